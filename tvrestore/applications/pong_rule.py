"""The stopping rule of the PPG paper."""

from __future__ import annotations

import math
from collections.abc import Callable

from tvrestore.solvers.stopping import Iterate, StopRule
from tvrestore.support.arrays import Array


class GapAndInfeasibility(StopRule):
    """The relative gap of the best objective so far, and five times the dual infeasibility.

    ``dual(x, y)`` gives the dual objective and its relative infeasibility, for the multiplier y
    of the problem's last term.
    """

    def __init__(
        self, tol: float, every: int, dual: Callable[[Array, Array], tuple[float, float]]
    ) -> None:
        super().__init__(tol)
        self._every, self._dual, self._best = every, dual, math.inf

    def error(self, iterate: Iterate) -> float:
        term = iterate.problem.terms[-1]
        value, infeasibility = self._dual(
            iterate.x, term.evaluate(iterate.state.multipliers()[term])
        )
        self._best = min(self._best, iterate.objective)
        return max(abs(self._best - value) / max(self._best, 1), 5 * infeasibility)

    def next_test(self, iteration: int, error: float) -> int:
        return iteration + self._every
