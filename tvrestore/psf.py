"""Point spread functions. Each sums to 1 and has its origin at ``size // 2``."""

from tvrestore.api.blind import estimate
from tvrestore.optics.measured import prepare
from tvrestore.optics.shapes import disk, gaussian, motion

__all__ = ["disk", "estimate", "gaussian", "motion", "prepare"]
