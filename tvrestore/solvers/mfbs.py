"""Tseng's modified forward-backward splitting."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tvrestore.solvers.ascent import Ascent
from tvrestore.solvers.base import Solver, require_between
from tvrestore.solvers.blocks import DualBlocks
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array


@dataclass
class MFBSState(State):
    parts: DualBlocks
    length: float
    z: Array
    y: list[Array]
    x: Array
    """The paper's u, which with v is what converges."""
    v: list[Array]
    iteration: int = 0

    def multipliers(self) -> dict[Term, Multiplier]:
        return {term: Multiplier([v]) for term, v in zip(self.parts.second, self.v, strict=True)}


class MFBS(Solver[MFBSState]):
    """The modified forward-backward splitting for ``h(z) + P(M z)``, the baseline for PPG::

        v = prox_{s P*}(y + s M z),  u = z − s (∇h(z) + M* y)
        y ← v − s M (z − u),         z ← z − s (∇h(u) + M* v)

    Parameters
    ----------
    sigma
        In (0, 1). The step is ``s = sigma / (L/2 + √(L²/4 + ‖M‖²))``, where ∇h is L-Lipschitz.
    """

    name = "mfbs"

    def __init__(self, sigma: float = 0.95) -> None:
        self.sigma = require_between("sigma", sigma, 0, 1)

    def init(self, problem: Problem) -> MFBSState:
        parts = DualBlocks(problem)
        half = 1 / parts.step_limit
        length = self.sigma / (half + math.hypot(half, *(t.operator.norm for t in parts.second)))
        y, v = ([term.zeros(problem.dtype) for term in parts.second] for _ in range(2))
        return MFBSState(parts, length, problem.start(), y, problem.start(), v)

    def advance(self, problem: Problem, state: MFBSState) -> None:
        combine, s, z, u = problem.backend.combine, state.length, state.z, state.x
        terms = list(zip(state.parts.second, state.y, state.v, strict=True))
        pulled = problem.backend.empty(z.shape, z.dtype)
        combine(u, (1.0, z), (-s, state.parts.gradient(z)))
        for term, y, _ in terms:
            combine(u, (1.0, u), (-s, term.operator.adjoint(y, pulled)))
        old = problem.backend.copy(z)
        combine(z, (1.0, z), (-s, state.parts.gradient(u)))
        for term, y, v in terms:
            term.move(Ascent)(pulled, combine(v, (1.0, y)), old, s)
            combine(z, (1.0, z), (-s, pulled))
            combine(y, (1.0, v), (-s, term.operator(combine(pulled, (1.0, old), (-1.0, u)))))
