"""Runs on disk, as Zarr stores."""
