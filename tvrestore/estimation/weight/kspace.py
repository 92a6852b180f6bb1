"""The automatic weight for MRI."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from tvrestore.estimation.weight.ladder import Ladder
from tvrestore.problems.mri import MRIProblem
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, to_host

# Chosen on simulated k-space.
_LADDER, _LIMITS = Ladder(3e-3, 3.0, 1e-5, 1.0), Limits(3e-3, 150)
"""The weights that are tried, and the limits of a trial."""
_LOWEST, _HELD = 0.04, 0.1
"""The lowest frequency that is held out, in cycles a pixel; and the share of those above it."""


def held_out_weight(
    build: Callable[[Array, float], MRIProblem], kspace: Array, mask: Array
) -> float:
    """The weight that best predicts a tenth of the samples from the rest.

    The lowest frequencies are never held out: they are few and large, and would decide alone.
    """
    ladder = _LADDER
    frequency = functools.reduce(np.add.outer, [np.fft.fftfreq(n) ** 2 for n in mask.shape]) ** 0.5
    held = mask & (frequency > _LOWEST) & (np.random.default_rng(0).random(mask.shape) < _HELD)
    if np.count_nonzero(held) < 8:
        return ladder.start

    @functools.cache
    def score(weight: float) -> float:
        problem = build(mask & ~held, weight)
        real, imaginary = to_host(problem.encoding(run(problem, ADMM(), _LIMITS).x))
        return math.log(
            float(np.sum(abs(real + 1j * imaginary - kspace)[:, held] ** 2, dtype=float)) + 1e-30
        )

    return ladder.descend(score)
