"""Questions about a formula: what it reads, its degree and terms, its kinks and its rounding."""
