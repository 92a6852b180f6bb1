"""Point spread functions. Each sums to 1 and has its origin at ``size // 2``."""

from tvrestore.api.estimate_psf import estimate
from tvrestore.optics.measured import prepare
from tvrestore.optics.microscope import confocal, widefield
from tvrestore.optics.shapes import airy, disk, gaussian, moffat, motion

__all__ = [
    "airy",
    "confocal",
    "disk",
    "estimate",
    "gaussian",
    "moffat",
    "motion",
    "prepare",
    "widefield",
]
