"""What the loop asks of a solver."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import StopRule

S = TypeVar("S", bound=State)


class Exhausted(Exception):
    """A solver has no further step to take."""


class Solver(ABC, Generic[S]):
    """Settings, with the two functions that make a method. It keeps no state of its own."""

    name: ClassVar[str]
    default_max_iter: ClassVar[int] = 100_000
    has_multipliers: ClassVar[bool] = True

    @abstractmethod
    def init(self, problem: Problem) -> S: ...

    @abstractmethod
    def advance(self, problem: Problem, state: S) -> None:
        """One iteration, in place and without waiting for a device."""

    def step(self, problem: Problem, state: S) -> S:
        self.advance(problem, state)
        state.iteration += 1
        return state

    def stop_rule(self, problem: Problem, tol: float) -> StopRule:
        return problem.stop_rule(tol)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make one like it."""
        own = {name.lstrip("_"): value for name, value in vars(self).items()}
        return {name: own.get(name) for name in inspect.signature(type(self)).parameters}

    @property
    def is_self_tuned(self) -> bool:
        """Whether the problem sets its pace, so that an objective that stands still means the end."""
        return False

    def tune(self, problem: Problem, state: S) -> None:
        """Called between steps, at growing intervals; it may wait for the device."""

    def residuals(self, problem: Problem, state: S) -> tuple[float, float]:
        """The norms of the primal and the dual residual."""
        return problem.optimality(state)[:2]

    def __repr__(self) -> str:
        given = (f"{k}={v!r}" for k, v in self.settings.items() if v is not None)
        return f"{type(self).__name__}({', '.join(given)})"


def require_between(name: str, value: Any, low: float, high: float, why: str = "") -> float:
    """Refuse a setting outside the open interval in which the method is proved to converge."""
    if not low < value < high:
        bound = (
            f"be greater than {low:.9g}" if high == math.inf else f"lie in ({low:.9g}, {high:.9g})"
        )
        raise ValueError(f"{name}={value!r} must {bound} for convergence{why}")
    return float(value)


def at_iteration(setting: Any, iteration: int) -> Any:
    """A setting's value: itself, a function's of the iteration, or a list's, whose last stays."""
    if callable(setting):
        return setting(iteration)
    if isinstance(setting, Sequence) or getattr(setting, "ndim", 0) == 1:
        if not len(setting):
            raise ValueError("a solver's setting is an empty list; give at least one value")
        return setting[min(iteration, len(setting) - 1)]
    return setting
