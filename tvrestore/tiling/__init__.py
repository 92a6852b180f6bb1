"""Cutting an image into overlapping tiles, and the Dask graph over them."""
