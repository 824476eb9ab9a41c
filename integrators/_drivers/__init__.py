"""The two ways to run a kernel: as machine code, and as the Python that it is."""
