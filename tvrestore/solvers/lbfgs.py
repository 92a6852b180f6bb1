"""Limited-memory BFGS, for an objective that is smooth throughout."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from tvrestore.solvers.base import Solver
from tvrestore.solvers.objective import TINY
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.smooth import Smooth
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import Iterate, StopRule
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array

# Not tuned.
_SHORTEST = 0.1
"""The least factor on a step that was too long."""


class _Pair(NamedTuple):
    step: Array
    change: Array
    """Of the gradient."""
    curvature: float


@dataclass
class Descent(State):
    smooth: Smooth
    u: Array
    gradient: Array
    values: list[float]
    spare: list[Array]
    pairs: list[_Pair] = field(default_factory=list)
    scale: float = 1.0
    iteration: int = 0

    @property
    def x(self) -> Array:
        return self.smooth.solution(self.u)

    def multipliers(self) -> dict[Term, Multiplier]:
        return {}


class _Stalling(StopRule):
    """The share of the objective that each of the last ten steps gained."""

    def error(self, iterate: Iterate) -> float:
        assert isinstance(iterate.state, Descent)
        values = iterate.state.values
        # Data without noise can be fitted ever more closely, to no purpose.
        return (
            (values[-11:][0] - values[-1]) / 10 / (abs(values[-1]) + 1e-5 * abs(values[0]) + TINY)
        )

    def next_test(self, iteration: int, error: float) -> int:
        return max(iteration + 1, 10)


class LBFGS(Solver[Descent]):
    name = "lbfgs"
    default_max_iter = 5000
    memory = 3

    def init(self, problem: Problem) -> Descent:
        u = (smooth := problem.smooth()).first()
        gradient, *spare = (
            problem.backend.empty(u.shape, u.dtype) for _ in range(2 * self.memory + 4)
        )
        return Descent(smooth, u, gradient, [smooth.evaluate(gradient, u)], spare)

    def stop_rule(self, problem: Problem, tol: float) -> StopRule:
        return _Stalling(tol)

    def _uphill(self, problem: Problem, state: Descent, out: Array, work: Array) -> None:
        """The two-loop recursion."""
        backend, shares, rest = problem.backend, list[float](), state.gradient
        for pair in reversed(state.pairs):
            shares.insert(0, float(backend.dot(pair.step, rest)) / pair.curvature)
            rest = backend.combine(work, (1.0, rest), (-shares[0], pair.change))
        state.smooth.precondition(out, rest)
        scale = state.scale
        for pair, share in zip(state.pairs, shares, strict=True):
            back = scale * float(backend.dot(pair.change, out)) / pair.curvature
            backend.combine(out, (scale, out), (share - back, pair.step))
            scale = 1.0
        if scale != 1:
            backend.combine(out, (scale, out))

    def advance(self, problem: Problem, state: Descent) -> None:
        backend, before = problem.backend, state.values[-1]
        uphill, u, gradient = state.spare[-3:]
        self._uphill(problem, state, uphill, u)
        slope, length = float(backend.dot(uphill, state.gradient)), 1.0
        for _ in range(12):
            value = state.smooth.evaluate(
                gradient, backend.combine(u, (1.0, state.u), (-length, uphill))
            )
            if value <= before - 1e-4 * length * max(slope, 0):
                break
            lowest = length * slope / (2 * (value - before + length * slope) + TINY)
            length *= min(lowest, 0.5) if lowest > _SHORTEST else _SHORTEST
        else:  # rounding hides any gain; the stopping rule will see that
            state.spare[:0] = [array for pair in state.pairs for array in pair[:2]]
            state.pairs.clear()
            state.values.append(before)
            return
        del state.spare[-2:]
        step = backend.combine(state.u, (-length, uphill))
        change = backend.combine(state.gradient, (1.0, gradient), (-1.0, state.gradient))
        state.u, state.gradient = u, gradient
        state.values.append(value)
        curvature = float(backend.dot(step, change))
        state.smooth.precondition(uphill, change)
        if curvature > 0 and (size := float(backend.dot(change, uphill))) > 0:
            state.scale = curvature / size
            state.pairs.append(_Pair(step, change, curvature))
        else:
            state.spare += [step, change]
        if len(state.pairs) > self.memory:
            state.spare += state.pairs.pop(0)[:2]

    def residuals(self, problem: Problem, state: Descent) -> tuple[float, float]:
        return 0.0, problem.norm(state.gradient)
