"""What a run returns, and what that says about it."""
