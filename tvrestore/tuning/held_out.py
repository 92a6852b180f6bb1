"""The hold-out search: the weight that best predicts samples which the solve has not seen."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Forward
from tvrestore.model.model import Model
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.loop import Limits, run
from tvrestore.solvers.registry import solver_for
from tvrestore.support.arrays import Array, to_host
from tvrestore.tuning.ladder import Ladder

FEWEST = 8
"""Of the samples that are held out, for there to be a search."""
# Chosen on simulated k-space.
_USUAL = Ladder(3e-3, 3.0, 1e-5, 1.0), Limits(3e-3, 150)
"""The weights that are tried, and the limits of a trial."""
# Chosen on scikit-image's samples, under simulated blur and noise.
_IMPULSE_WITH_BLUR = Ladder(0.05, 2.0, 1e-3, 3.0), Limits(3e-3, 60)
_STEP, _LEAST, _MOST, _LIMITS = 1.25, 0.8, 5.0, Limits(3e-4, 60)
"""With no blur: the weights' ratio; the least, over that which removes an outlier; and the most."""


class HeldOut:
    """Host data in the solvers' units, less some of its samples."""

    def __init__(self, data: Array, held: Array, model: Model) -> None:
        self.held = held & (data < model.fit.ceiling)  # which NaN is not
        self.seen = np.where(self.held, data.dtype.type("nan"), data)
        self._truth, self._model = data[self.held], model
        self.last: Array | None = None

    def deviances(self, weight: float, backend: Backend, limits: Limits, goes_on: bool) -> Array:
        """Of those samples, from a solve without them. It may go on from the last."""
        from scipy.special import kl_div

        problem, noise = (
            InverseProblem(self.seen, weight, self._model, backend),
            self._model.fit.noise,
        )
        problem.first = self.last if goes_on else None
        solver = solver_for(problem, "auto" if self._model.prior.method else "admm")
        self.last, self.frame = run(problem, solver, limits).x, problem.frame
        predicted = problem.fidelity.blurred(self.last)
        predicted = to_host(predicted[self.frame] if any(problem.margins) else predicted)[self.held]
        if noise != "poisson":
            return np.abs(predicted - self._truth) ** (2 if noise == "gaussian" else 1)
        counts = np.maximum(self._truth, 0).astype(float)
        return kl_div(counts, np.maximum(predicted, 1e-4 * counts.mean() + 1e-20))


def _trials(model: Model, dims: int) -> tuple[Ladder, Limits]:
    if model.fit.noise != "impulse":
        return _USUAL
    if model.forward:
        return _IMPULSE_WITH_BLUR
    # An outlier of height 1 adds this much to TV, and goes if that costs more than its misfit.
    least = 2 / (2 * dims if model.prior.norm == "anisotropic" else dims + math.sqrt(dims))
    return Ladder(least * _STEP, _STEP, least * _LEAST, _MOST), _LIMITS


def held_out_weight(crops: Sequence[Array], model: Model, backend: Backend) -> float:
    """For any model. All is in the solvers' units."""
    ladder, limits = _trials(model, sum(n > 1 for n in crops[0].shape[1:]) or 1)
    chosen = (model.forward or Forward).held_out([crop.shape for crop in crops])
    parts = [HeldOut(crop, held, model) for crop, held in zip(crops, chosen, strict=True)]
    parts = [part for part in parts if part.held.any() and not np.isnan(part.seen).all()]
    if sum(np.count_nonzero(part.held) for part in parts) < FEWEST:
        return ladder.start

    @functools.cache
    def score(weight: float) -> float:
        each = (part.deviances(weight, backend, limits, goes_on=False) for part in parts)
        return math.log(sum(float(np.sum(one, dtype=float)) for one in each) + 1e-30)

    return ladder.descend(score)
