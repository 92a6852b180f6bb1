"""PSF models, and the preparation of measured PSFs."""
