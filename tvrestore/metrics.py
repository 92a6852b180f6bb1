"""Measures of quality."""

from tvrestore.api.metrics import isnr

__all__ = ["isnr"]
