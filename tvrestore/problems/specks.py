"""Denoising by its fastest method, though a few pixels are missing.

The primal-dual method needs a strongly convex data term, and its stop a duality gap. Both hold
everywhere but in the holes, and small ones are settled by their neighbours as fast as the rest.
"""

from __future__ import annotations

import functools
import math
import operator

from tvrestore.problems.image import ImageProblem
from tvrestore.problems.image_stop import DualityGap
from tvrestore.problems.model import Model
from tvrestore.solvers.stopping import StopRule
from tvrestore.support.arrays import Array

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_FEW, _BLOCK = 0.01, 8
"""The most that may be missing; and the side of the squares of which none may be missing whole."""
_LEAST_TOL = 1e-3
"""With holes, the duality gap is only an estimate."""


def has_only_specks(model: Model, mask: Array, tol: float) -> bool:
    is_plain = model.noise == "gaussian" and model.ceiling == math.inf and not model.bounds
    if not (is_plain and model.blur is None and model.prior == "tv" and tol >= _LEAST_TOL):
        return False
    missing = ~mask
    if int(missing.sum()) > _FEW * missing.size:
        return False
    for axis, n in enumerate(missing.shape[1:], start=1):
        side, before = min(_BLOCK, n), (slice(None),) * axis
        layers = (missing[*before, i : n - n % side : side] for i in range(side))
        missing = functools.reduce(operator.and_, layers)
    return not missing.any()


class SpeckledProblem(ImageProblem):
    """For the method "auto" alone."""

    def fastest_method(self) -> str:
        if not self.is_light:
            return "admm"
        self.fidelity.function.convexity = 1.0
        return "primal-dual"

    def stop_rule(self, tol: float) -> StopRule:
        return DualityGap(self, tol) if self.is_light else super().stop_rule(tol)
