"""Beck and Teboulle's fast iterative shrinkage-thresholding algorithm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from tvrestore.solvers.ama import AMA
from tvrestore.solvers.ascent import momenta
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import AMAState
from tvrestore.support.arrays import Array


def rising(iteration: int) -> int:
    return 10 + iteration // 25


@dataclass
class FISTAState(AMAState):
    before: Array = None
    momenta: Iterator[float] = field(default_factory=momenta)


class FISTA(AMA):
    """FISTA for ``h(x) + g(K x)``, where ∇h is L-Lipschitz. It is a step of AMA from a point ahead::

        y = x + momentum × (the last change in x)
        x ← prox_{c g∘K}(y − c ∇h(y))

    Parameters
    ----------
    step
        c, at most 1/L, which is the default.
    inner_steps
        Of the same method on the prox's dual, as in `AMA`. With too few the run stalls, so by
        default they rise from 10, by one in 25 iterations.
    """

    name = "fista"

    def __init__(self, step: Any = None, *, inner_steps: Any = rising) -> None:
        super().__init__(step, inner_steps=inner_steps)

    def init(self, problem: Problem) -> FISTAState:
        state = super().init(problem)
        if state.step > (most := state.blocks.step_limit / 2):
            raise ValueError(f"step={state.step!r} must be at most {most:.9g} for convergence")
        return FISTAState(**vars(state), before=problem.backend.copy(state.p))

    def advance(self, problem: Problem, state: AMAState) -> None:
        assert isinstance(state, FISTAState)
        momentum = next(state.momenta) if state.iteration else 0.0
        ahead = problem.backend.combine(
            state.before, (1 + momentum, state.p), (-momentum, state.before)
        )
        state.p, state.before = ahead, state.p
        super().advance(problem, state)

    def _default_share(self) -> float:
        return 0.5
