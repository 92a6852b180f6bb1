"""A file that is larger than memory, restored tile by tile into a Zarr store."""
