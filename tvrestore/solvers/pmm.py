"""Pentón Machado's projective method of multipliers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from tvrestore.backends.protocol import Scalar
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.splitting import SplittingSolver, SplittingState
from tvrestore.solvers.term import Move, Multiplier, Term
from tvrestore.support.arrays import Array


class Projection(Move):
    def point(self, z: Array, w: Array, penalty: float) -> Array:
        """PMM's v."""
        return self.term.function.prox(self.term.combined((1.0, z), (1.0, w)), 1 / penalty)

    def pull(self, system: LinearStep, z: Array, w: Array, penalty: float) -> None:
        """Adds ``β K*(v − z)`` to the system."""
        self._v = self.point(z, w, penalty)
        system.add(self.term, self.term.combined((penalty, self._v), (-penalty, z)))

    def sums(
        self, system: LinearStep, z: Array, w: Array, x: Array, penalty: float
    ) -> tuple[Scalar, ...]:
        """``<r, r>``, ``<s, s>`` and ``<r, s>`` for ``r = K x − v`` and ``s = K x − w``."""
        image, dot = system.image(self.term, x), self.backend.dot
        self._r = r = self.backend.combine(self._v, (1.0, image), (-1.0, self._v))
        self._s = s = self.backend.combine(image, (1.0, image), (-1.0, w))
        return dot(r, r), dot(s, s), dot(r, s)

    def update(
        self, z: Array, w: Array, x: Array, penalty: float, length: Scalar, ratio: float
    ) -> None:
        """``z ← ratio (z + length r)`` and ``w ← w + length s``, right after the sums."""
        self.backend.add_scaled(z, z, length, self._r)
        self.backend.add_scaled(w, w, length, self._s)
        if ratio != 1:
            self.backend.combine(z, (ratio, z))


@dataclass
class Ergodic:
    """Averages weighted by ρ γ. The lists have an entry for each term that is split off."""

    x: Array
    v: list[Array]
    g_multiplier: list[Array]
    """The paper's x: a subgradient of g at v."""
    f_multiplier: list[Array]
    """The paper's y: ``−K* y`` is a subgradient of f at x."""
    total: Scalar = 0.0


@dataclass
class PMMState(SplittingState):
    z: list[Array] = field(default_factory=list)
    w: list[Array] = field(default_factory=list)
    last_sums: list[tuple[tuple[Scalar, ...], float]] | None = None
    """Each term's, with its penalty then."""
    ergodic: Ergodic | None = None

    @property
    def squared_residuals(self) -> tuple[Scalar, Scalar]:
        if self.last_sums is None:
            return math.nan, math.nan
        return sum(sums[0] for sums, _ in self.last_sums), sum(
            beta**2 * sums[1] for sums, beta in self.last_sums
        )

    def parts(self) -> Iterator[tuple[Term, Array, Array, float]]:
        return zip(self.system.terms, self.z, self.w, self.penalties, strict=True)

    def multipliers(self) -> dict[Term, Multiplier]:
        return {term: Multiplier([z, w], penalty) for term, z, w, penalty in self.parts()}


class PMM(SplittingSolver[PMMState]):
    """The projective method of multipliers for ``f(x) + g(v)`` subject to ``K x = v``.

    The paper's projection adds multipliers to values of K x, which only balances at penalty 1.
    So this is its method at penalty 1 on the constraint ``√β (K x − v) = 0``::

        v = prox_{g/β}(z + w)
        x = argmin f(x) + β/2 ‖K x − (v − z)‖²
        r = K x − v,  s = K x − w
        γ = (‖r‖² + ‖s‖² − <r, s>) / (‖r‖² + ‖s‖²)
        z ← z + ρ γ r,  w ← w + ρ γ s

    Parameters
    ----------
    penalty
        A constant β > 0; 1 gives the paper's iterates. By default the problem chooses it.
    relaxation
        ρ in (0, 2).
    ergodic
        Keep the weighted averages of the iterates in ``state.ergodic``.
    cg_tol, cg_steps
        Solve the x step by plain conjugate gradients, to this tolerance or for so many steps.
    """

    name = "pmm"

    def __init__(
        self,
        penalty: float | None = None,
        relaxation: float = 1.5,
        *,
        ergodic: bool = False,
        cg_tol: float | None = None,
        cg_steps: int | None = None,
    ) -> None:
        super().__init__(penalty, relaxation, cg_tol, cg_steps)
        self.ergodic = ergodic

    def init(self, problem: Problem) -> PMMState:
        state = PMMState(*self._common(problem))
        terms = state.system.terms
        state.z = [term.zeros(problem.dtype) for term in terms]
        state.w = [term.operator(state.x) for term in terms]
        if self.ergodic:
            lists = ([term.zeros(problem.dtype) for term in terms] for _ in range(3))
            state.ergodic = Ergodic(problem.start(), *lists)
        return state

    def advance(self, problem: Problem, state: PMMState) -> None:
        system, x = state.system, state.x
        for term, z, w, beta in state.parts():
            term.move(Projection).pull(system, z, w, beta)
        system.solve(x, state.penalties)
        sums = [
            term.move(Projection).sums(system, z, w, x, beta) for term, z, w, beta in state.parts()
        ]
        length = problem.backend.projection_length(sums, state.penalties, self.relaxation)
        state.last_sums = list(zip(sums, state.penalties, strict=True))
        if state.ergodic:
            self._average(problem, state, state.ergodic, length)
        penalties = state.schedule.at(state.iteration + 1)
        for (term, z, w, beta), new in zip(state.parts(), penalties, strict=True):
            term.move(Projection).update(z, w, x, beta, length, beta / new)
        state.penalties = penalties

    def _average(self, problem: Problem, state: PMMState, means: Ergodic, length: Scalar) -> None:
        backend = problem.backend
        means.total = means.total + length

        def include(mean: Array, *parts: tuple[float, Array]) -> None:
            change = backend.combine(backend.empty(mean.shape, mean.dtype), *parts)
            backend.combine(change, (1.0, change), (-1.0, mean))
            backend.add_scaled(mean, mean, length / means.total, change)

        include(means.x, (1.0, state.x))
        for i, (term, z, w, beta) in enumerate(state.parts()):
            v = term.move(Projection).point(z, w, beta)
            include(means.v[i], (1.0, v))
            include(means.g_multiplier[i], (beta, z), (beta, w), (-beta, v))
            include(means.f_multiplier[i], (beta, z), (beta, term.operator(state.x)), (-beta, v))

    def residuals(self, problem: Problem, state: PMMState) -> tuple[float, float]:
        """``‖K x − v‖``, and the distance between the two multipliers."""
        primal, dual = state.squared_residuals
        return math.sqrt(float(primal)), math.sqrt(float(dual))
