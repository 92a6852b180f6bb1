"""The weight of Good's roughness that keeps an empty sky quiet.

Near any constant level, the method is a linear filter on the square root of the counts.
"""

from __future__ import annotations

import functools

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.problems.model import Model
from tvrestore.support.arrays import Shape

# Not tuned.
_WEIGHTS = np.geomspace(1e-6, 10, 71)
"""Those that are tried."""


def quiet_weight(model: Model, space: Shape) -> float:
    """The least at which white noise does not grow."""
    space = tuple(min(n, 64) for n in space)
    along = Grid((1, *space), spacing=model.spacing).eigenvalues()
    slopes, passed = functools.reduce(np.add.outer, along), np.ones(space)
    if psf := model.typical_psf:
        passed = psf.autocorrelation().cosine_spectrum(space).mean(0)
    passed, slopes = np.maximum(passed.ravel()[1:], 1e-14), slopes.ravel()[1:]
    amplified = np.mean(passed / (passed + _WEIGHTS[:, None] * slopes / 2) ** 2, axis=1)
    return float(_WEIGHTS[np.count_nonzero(amplified[:-1] > 1)])
