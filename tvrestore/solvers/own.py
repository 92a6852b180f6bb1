"""A solver of the user's, which is a generator."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tvrestore.solvers.base import Exhausted, Solver
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import StopRule
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array


@dataclass
class Yielded(State):
    steps: Iterator[Any]
    to_x: Callable[[Any], Array]
    start: Array
    latest: Any = None
    iteration: int = 0

    @cached_property
    def x(self) -> Array:
        """Made when it is measured, which is off a race's clock."""
        return self.to_x(self.latest) if self.iteration else self.start

    def multipliers(self) -> dict[Term, Multiplier]:
        return {}


class OwnSolver(Solver[Yielded]):
    """`generator` is given `posed`, and `to_x` turns what it yields into the problem's x."""

    name = "own"
    has_multipliers = False

    def __init__(self, generator: Any, posed: Any, to_x: Callable[[Any], Array]) -> None:
        self.generator, self.posed, self.to_x = generator, posed, to_x

    def init(self, problem: Problem) -> Yielded:
        steps = self.generator(self.posed)
        if not isinstance(steps, Iterator):
            raise TypeError(
                f"a solver of your own must yield one x a step, but it returned {type(steps).__name__}"
            )
        return Yielded(steps, self.to_x, problem.start())

    def stop_rule(self, problem: Problem, tol: float) -> StopRule:
        return problem.rule_without_multipliers(tol)

    def advance(self, problem: Problem, state: Yielded) -> None:
        try:
            state.latest = next(state.steps)
        except StopIteration:
            if not state.iteration:
                raise ValueError("your solver ended before it had yielded anything") from None
            raise Exhausted from None
        vars(state).pop("x", None)
