"""The small models that choose a photograph's settings. `make fit` writes their one file."""
