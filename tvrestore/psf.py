"""Point spread functions. Each sums to 1 and has its origin at ``size // 2``."""

from tvrestore.api.estimate_psf import estimate
from tvrestore.api.psf_from_points import from_points
from tvrestore.optics.grid import Grid
from tvrestore.optics.measured import prepare
from tvrestore.optics.microscope import confocal, lightsheet, widefield
from tvrestore.optics.shapes import airy, disk, gaussian, moffat, motion

__all__ = [
    "Grid",
    "airy",
    "confocal",
    "disk",
    "estimate",
    "from_points",
    "gaussian",
    "lightsheet",
    "moffat",
    "motion",
    "prepare",
    "widefield",
]
