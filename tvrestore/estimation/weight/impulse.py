"""The weight for impulse noise, which has no variance to go by."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.weight.ladder import Ladder
from tvrestore.estimation.weight.trials import fitted
from tvrestore.problems.model import Model
from tvrestore.solvers.loop import Limits
from tvrestore.support.arrays import Array

# Chosen on scikit-image's samples, under simulated blur and noise.
_TOO_FEW_SAMPLES = 100
"""To hold any out."""
_DEBLURRING = Ladder(0.05, 2.0, 1e-3, 3.0)
"""The weights that are tried in deblurring."""
_STEP, _LEAST, _MOST = 1.25, 0.8, 5.0
"""In denoising: their ratio; the least, over that which removes an outlier; and the most."""
_BLURRED_TOL, _TOL, _HELD = 3e-3, 3e-4, 0.1
"""The tolerances of the trials, with blur and without; and the share that is held out."""


def impulse_weight(crops: Sequence[Array], model: Model, backend: Backend) -> float:
    """The one that best predicts a tenth of the pixels from the rest, in the solvers' units."""
    dims = sum(n > 1 for n in crops[0].shape[1:]) or 1
    # An outlier of height 1 adds this much to TV, and goes if that costs more than its misfit.
    perimeter = 2 * dims if model.tv == "anisotropic" else dims + math.sqrt(dims)
    least = 2 / perimeter
    ladder = _DEBLURRING if model.blur else Ladder(least * _STEP, _STEP, least * _LEAST, _MOST)
    values = np.concatenate([crop[~np.isnan(crop)] for crop in crops])
    if values.size < _TOO_FEW_SAMPLES or not np.ptp(values):
        return ladder.start
    rng, limits = np.random.default_rng(20_260), Limits(_BLURRED_TOL if model.blur else _TOL, 60)
    hidden = [(rng.random(crop.shape, np.float32) < _HELD) & ~np.isnan(crop) for crop in crops]

    @functools.cache
    def score(weight: float) -> float:
        total = 1e-30
        for crop, held in zip(crops, hidden, strict=True):
            if held.any() and not (held | np.isnan(crop)).all():
                fit = fitted(
                    np.where(held, np.float32("nan"), crop), weight, model, backend, limits
                )[0]
                total += float(np.sum(np.abs(fit - crop)[held], dtype=float))
        return math.log(total)

    return ladder.descend(score)
