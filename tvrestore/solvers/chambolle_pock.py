"""Chambolle and Pock's first primal-dual method, with every term on the dual side."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tvrestore.solvers.ascent import Ascent
from tvrestore.solvers.base import Solver, require_between
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import OF_A_BOUND
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array


@dataclass
class ChambollePockState(State):
    x: Array
    lead: Array
    pulled: Array
    duals: dict[Term, Array]
    tau: float
    sigma: float
    iteration: int = 0

    def multipliers(self) -> dict[Term, Multiplier]:
        return {term: Multiplier([dual]) for term, dual in self.duals.items()}


class ChambollePock(Solver[ChambollePockState]):
    """The primal-dual hybrid gradient method for ``Σ g(K x)``. It needs no linear solve::

        y ← prox_{σ g*}(y + σ K x̄), for each term
        x ← x − τ Σ K* y,  x̄ = x + (the change in x)

    Parameters
    ----------
    tau, sigma
        The primal and the dual step, with ``τ σ Σ ‖K‖² < 1``. One that is left out goes near that
        bound. By default the problem chooses τ.
    """

    name = "chambolle-pock"

    def __init__(self, tau: float | None = None, sigma: float | None = None) -> None:
        self.tau = None if tau is None else require_between("tau", tau, 0, math.inf)
        self.sigma = None if sigma is None else require_between("sigma", sigma, 0, math.inf)

    def init(self, problem: Problem) -> ChambollePockState:
        most = 1 / (sum(term.operator.norm**2 for term in problem.terms) or 1)
        tau, sigma = self.tau, self.sigma
        if tau is None and sigma is None:
            tau = problem.step_ratio() * math.sqrt(most)
        else:  # a user's is in the user's units
            unit = problem.own_penalty(1.0)
            tau, sigma = tau and tau / unit, sigma and sigma * unit
        tau = tau or OF_A_BOUND * most / (sigma or 1)
        sigma = sigma or OF_A_BOUND * most / tau
        require_between("tau × sigma", tau * sigma, 0, most)
        duals = {term: term.zeros(problem.dtype) for term in problem.terms}
        x, lead, pulled = (problem.start() for _ in range(3))
        return ChambollePockState(x, lead, pulled, duals, tau, sigma)

    def advance(self, problem: Problem, state: ChambollePockState) -> None:
        combine, old = problem.backend.combine, problem.backend.copy(state.x)
        for term, dual in state.duals.items():
            term.move(Ascent)(state.pulled, dual, state.lead, state.sigma)
            combine(state.x, (1.0, state.x), (-state.tau, state.pulled))
        combine(state.lead, (2.0, state.x), (-1.0, old))
