"""Stopping rules that aim at ``(F − F*) / F* ≤ tol``."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tvrestore.solvers.stopping import Iterate, StopRule, forecast
from tvrestore.terms.regulariser import Regulariser

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_FASTEST = 3.3
"""The power of the iteration by which a duality gap falls at most."""
_OVER_SLACK, _TESTED_EVERY = 1.5, 1.2
"""The gap, over TV's part of it; and the ratio between the iterations that are tested."""


def _rounding(iterate: Iterate, noise: str) -> float:
    """The gap that rounding alone leaves, for data of a range near 1."""
    epsilon = float(np.finfo(iterate.problem.dtype).eps)
    return math.prod(iterate.problem.shape) * (epsilon**2 if noise == "gaussian" else epsilon / 16)


def _relative(gap: float, objective: float, rounding: float) -> float:
    if gap <= rounding:
        return 0.0
    return gap / (objective - gap) if objective > gap else math.inf


class DualityGap(StopRule):
    """For denoising. The dual objective is a lower bound on F*, so the stop is certified."""

    def __init__(self, problem: InverseProblem, tol: float) -> None:
        super().__init__(tol)
        self._problem = problem
        self._pulled = problem.backend.empty(problem.shape, problem.dtype)

    def error(self, iterate: Iterate) -> float:
        problem, x = self._problem, iterate.x
        multiplier = iterate.state.multipliers()[problem.regulariser]
        value, slack = problem.regulariser.assess(x, multiplier, self._pulled)
        bounds = problem.model.bounds or (-math.inf, math.inf)
        data = problem.fidelity.function.data
        fit, excess = map(float, problem.backend.denoising_gap(x, data, self._pulled, bounds))
        iterate.objective = fit + value
        return _relative(slack + excess, iterate.objective, _rounding(iterate, "gaussian"))

    def next_test(self, iteration: int, error: float) -> int:
        return forecast(iteration, error, self.tol, power=_FASTEST) if iteration else 8


class EstimatedGap(StopRule):
    """Where a dual bound would cost too much, the larger of two estimates of ``F − F*``.

    One extrapolates the objective's fall over two windows, each 1.4 times as long as the last,
    as a geometric series. The other is the part of the duality gap that can be computed, TV's
    slack; it keeps a pause in the objective from passing for convergence.
    """

    _WINDOW = 1.35  # two tests back, whatever their rounding
    _RATIO_RANGE = (0.55, 0.85)

    def __init__(self, regulariser: Regulariser, tol: float, noise: str = "gaussian") -> None:
        super().__init__(tol)
        self._regulariser, self._noise = regulariser, noise
        self._seen: list[tuple[int, float]] = []

    def _before(self, iteration: int) -> tuple[int, float]:
        earlier = [entry for entry in self._seen if entry[0] * self._WINDOW <= iteration]
        return earlier[-1] if earlier else (0, math.nan)

    def error(self, iterate: Iterate) -> float:
        objective = iterate.objective
        self._seen.append((iterate.iteration, objective))
        middle, then = self._before(iterate.iteration)
        # The range, since a swinging objective can pass through an earlier value.
        fall = float(np.ptp([value for k, value in self._seen if k >= middle]))
        older_fall = self._before(middle)[1] - then
        if math.isnan(older_fall):
            return math.inf
        ratio = np.clip(fall / older_fall if older_fall > 0 else 1, *self._RATIO_RANGE)
        gap = float(fall * ratio / (1 - ratio))
        multiplier = iterate.state.multipliers().get(self._regulariser)
        if multiplier and self.relative(gap, iterate) <= self.tol:
            gap = max(gap, _OVER_SLACK * self._regulariser.assess(iterate.x, multiplier, None)[1])
        return self.relative(gap, iterate)

    def relative(self, gap: float, iterate: Iterate) -> float:
        # With no weight F* may be zero, and no relative gap to that can be met.
        least = 1e-6 * math.prod(iterate.problem.shape) * (self._regulariser.weight == 0)
        return _relative(gap, iterate.objective + least, _rounding(iterate, self._noise))

    def next_test(self, iteration: int, error: float) -> int:
        return max(round(_TESTED_EVERY * iteration), iteration + 2, 6)


class SecondOpinion(StopRule):
    """An objective may stand still only because the steps are tiny. So it must also be near that of
    another run, which is made when it is first needed.
    """

    def __init__(self, own: EstimatedGap, other: Callable[[], float]) -> None:
        super().__init__(own.tol)
        self._own, self._other = own, functools.cache(other)

    def error(self, iterate: Iterate) -> float:
        if (error := self._own.error(iterate)) > self.tol:
            return error
        return max(error, self._own.relative(iterate.objective - self._other(), iterate))

    def next_test(self, iteration: int, error: float) -> int:
        return self._own.next_test(iteration, error)
