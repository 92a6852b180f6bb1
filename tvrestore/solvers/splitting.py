"""What ADMM and PMM share: their settings, the linear step and the penalties."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from tvrestore.solvers.base import Solver, require_between
from tvrestore.solvers.linear import CGSettings, LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_count


@dataclass
class SplittingState(State):
    x: Array
    system: LinearStep
    schedule: Penalties
    penalties: tuple[float, ...]
    iteration: int


S = TypeVar("S", bound=SplittingState)


class SplittingSolver(Solver[S]):
    default_max_iter = 5000

    def __init__(
        self, penalty: float | None, relaxation: float, cg_tol: float | None, cg_steps: int | None
    ) -> None:
        self.penalty = None if penalty is None else require_between("penalty", penalty, 0, math.inf)
        self.relaxation = require_between("relaxation", relaxation, 0, 2)
        self.cg_tol = None if cg_tol is None else require_between("cg_tol", cg_tol, 0, 1)
        self.cg_steps = None if cg_steps is None else require_count("cg_steps", cg_steps)

    @property
    def is_self_tuned(self) -> bool:
        usual = inspect.signature(type(self)).parameters
        return all(value == usual[name].default for name, value in self.settings.items())

    def _common(self, problem: Problem) -> tuple[Any, ...]:
        """The fields of a `SplittingState` before the first step."""
        system, x = problem.linear_step(CGSettings(self.cg_tol, self.cg_steps)), problem.start()
        if self.penalty is None:
            schedule = problem.penalties(system, x)
        else:
            schedule = Penalties([problem.own_penalty(self.penalty)] * len(system.terms))
        return x, system, schedule, schedule.at(0), 0

    def tune(self, problem: Problem, state: S) -> None:
        state.schedule.observe(state)
        state.system.review()
