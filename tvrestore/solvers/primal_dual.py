"""Chambolle and Pock's accelerated primal-dual method."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tvrestore.backends.protocol import PrimalDualStep
from tvrestore.functions.base import Function
from tvrestore.operators.base import Identity
from tvrestore.solvers.ascent import Ascent
from tvrestore.solvers.base import Solver
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Move, Multiplier, Term
from tvrestore.support.arrays import Array


class PrimalDualMove(Move):
    def __call__(
        self, x: Array, lead: Array, dual: Array, other: Function, step: PrimalDualStep
    ) -> None:
        """An `Ascent` at the lead, then a prox step on `other`, then a new lead."""
        pulled = self.backend.empty(x.shape, x.dtype)
        self.term.move(Ascent)(pulled, dual, lead, step.dual)
        new = other.prox(self.term.combined((1.0, x), (-step.primal, pulled)), step.primal)
        self.backend.combine(lead, (1 + step.momentum, new), (-step.momentum, x))
        self.backend.combine(x, (1.0, new))


@dataclass
class PrimalDualState(State):
    f: Function
    term: Term
    x: Array
    lead: Array
    dual: Array
    primal_step: float
    iteration: int = 0

    def multipliers(self) -> dict[Term, Multiplier]:
        return {self.term: Multiplier([self.dual])}


class PrimalDual(Solver[PrimalDualState]):
    """For ``f(x) + g(K x)`` with f γ-strongly convex. It needs no linear solve::

    q ← prox_{σ g*}(q + σ K x̄),  σ = 1 / (τ ‖K‖²)
    x ← prox_{τ f}(x − τ K* q),  θ = 1 / √(1 + γ τ)
    x̄ = x + θ (the change in x),  τ ← θ τ
    """

    name = "primal-dual"

    def init(self, problem: Problem) -> PrimalDualState:
        first, *others = problem.terms
        plain = isinstance(first.operator, Identity) and first.operator.factor == 1
        if not (plain and len(others) == 1 and first.function.convexity > 0):
            raise ValueError(
                "method='primal-dual' takes one strongly convex term and one more, as in Gaussian "
                "denoising with no mask, weights or bounds; method='admm' and method='pmm' take anything"
            )
        f, term = first.function, others[0]
        dual = term.zeros(problem.dtype)
        return PrimalDualState(f, term, problem.start(), problem.start(), dual, 1 / f.convexity)

    def advance(self, problem: Problem, state: PrimalDualState) -> None:
        tau = state.primal_step
        theta = 1 / math.sqrt(1 + state.f.convexity * tau)
        step = PrimalDualStep(1 / (tau * state.term.operator.norm**2), tau, theta)
        state.term.move(PrimalDualMove)(state.x, state.lead, state.dual, state.f, step)
        state.primal_step *= theta
