"""A plan carried out: whole, by channel, in tiles or on Dask. It decides nothing of the picture."""
