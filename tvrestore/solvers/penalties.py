"""The penalties of ADMM and PMM, one for each term that is split off.

They settle after finitely many steps, so the theorems for a constant penalty apply.
"""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.state import State


class Penalties:
    """Constant penalties."""

    def __init__(self, values: Sequence[float]) -> None:
        self.values = tuple(values)

    def at(self, iteration: int) -> tuple[float, ...]:
        """The penalties for a step. It is called once for each, in order."""
        return self.values

    def observe(self, state: State) -> None:
        """Look at the iterate, between steps."""


class BalancedPenalties(Penalties):
    """Each penalty follows ``‖multiplier‖ / ‖K x‖``, which weighs both alike in any units."""

    LAST_CHANGE = 2000

    def __init__(self, problem: Objective, system: LinearStep) -> None:
        curvature = sum(term.lipschitz for term in system.absorbed) or 1.0
        super().__init__([curvature / (10 * term.operator.norm**2 or 1) for term in system.terms])
        self._problem, self._terms, self._first = problem, system.terms, self.values

    def observe(self, state: State) -> None:
        if state.iteration > self.LAST_CHANGE:
            return
        norm, multipliers, values = self._problem.norm, state.multipliers(), []
        for term, value, first in zip(self._terms, self.values, self._first, strict=True):
            dual, primal = norm(term.evaluate(multipliers[term])), norm(term.operator(state.x))
            goal = dual / primal if min(dual, primal) > 0 else value
            values.append(min(max(goal, value / 4, first * 1e-6), value * 4, first * 1e4))
        self.values = tuple(values)
