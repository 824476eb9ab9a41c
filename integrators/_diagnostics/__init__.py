"""What says whether to trust a run."""
