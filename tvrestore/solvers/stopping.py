"""When to test, and when to stop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

from tvrestore.solvers.objective import Objective
from tvrestore.solvers.state import State
from tvrestore.support.arrays import Array

# Not tuned.
PROGRESS = 0.4
"""The power of `tol` over the error by which a progress bar moves about evenly."""


class Iterate:
    """What a callback gets. Its values are computed when first read, and hold for this call only.

    Attributes
    ----------
    iteration, time
        Steps taken, and the solver's seconds so far.
    x, objective, residuals
        The current solution, its objective, and the norms of the primal and dual residuals.
    state
        The solver's own state.
    """

    is_last = False

    def __init__(
        self,
        problem: Objective,
        state: State,
        time: float,
        residuals: Callable[[], tuple[float, float]],
    ) -> None:
        self.problem, self.state, self._residuals = problem, state, residuals
        self.iteration, self.time = state.iteration, time

    @cached_property
    def x(self) -> Array:
        return self.problem.solution(self.state)

    @cached_property
    def objective(self) -> float:
        return self.problem.objective(self.state)

    @cached_property
    def residuals(self) -> tuple[float, float]:
        return self._residuals()


class StopRule(ABC):
    reason = "converged"

    def __init__(self, tol: float) -> None:
        self.tol = tol

    @abstractmethod
    def error(self, iterate: Iterate) -> float:
        """What must fall to `tol`."""

    def next_test(self, iteration: int, error: float) -> int:
        return iteration + max(5, iteration // 10)

    def lower_bound(self, last: Iterate) -> float | None:
        """On the optimum, if the rule proves one."""
        return None


class NearOptimum(StopRule):
    """For a race, which knows its optimum."""

    def __init__(self, optimum: float, tol: float) -> None:
        super().__init__(tol)
        self._optimum = optimum

    def error(self, iterate: Iterate) -> float:
        excess = abs(iterate.objective - self._optimum) / (abs(self._optimum) or 1)
        if excess > self.tol:
            return excess
        # An x that breaks a constraint can pass through the optimum's value.
        return max(excess, iterate.problem.infeasibility(iterate.state))

    def next_test(self, iteration: int, error: float) -> int:
        return iteration + 1


class SmallResiduals(StopRule):
    """Both residuals are small beside the terms that they are sums of."""

    _first_dual_scale: float | None = None

    def error(self, iterate: Iterate) -> float:
        primal, dual, primal_scale, dual_scale = iterate.problem.optimality(iterate.state)
        # Where every term's gradient vanishes at the solution, only the start gives a scale.
        self._first_dual_scale = self._first_dual_scale or dual_scale
        return max(primal / primal_scale, dual / max(dual_scale, 1e-3 * self._first_dual_scale))


class AfterSteps(StopRule):
    """For an objective that changes on the way, and so has no gap to measure."""

    reason = "planned_steps"

    def __init__(self, steps: int, tol: float) -> None:
        super().__init__(tol)
        self._steps = steps

    def error(self, iterate: Iterate) -> float:
        """Such that a progress bar moves evenly."""
        return self.tol * math.pow(self._steps / iterate.iteration, 1 / PROGRESS)

    def next_test(self, iteration: int, error: float) -> int:
        return min(iteration + 6, self._steps)


def forecast(iteration: int, error: float, tol: float, power: float) -> int:
    """When to test next, if the error falls no faster than this power of the iteration."""
    longest = max(4, iteration // 2)
    if tol == 0 or not math.isfinite(error):
        return iteration + longest
    wait: int = round(iteration * ((error / tol) ** (1 / power) - 1))
    return iteration + min(max(wait, 2, iteration // 20), longest)
