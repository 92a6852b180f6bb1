"""The relaxed alternating direction method of multipliers."""

from __future__ import annotations

from dataclasses import dataclass

from tvrestore.backends.protocol import SplitStep
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.splitting import SplittingSolver, SplittingState
from tvrestore.solvers.term import Move, Multiplier, Term
from tvrestore.support.arrays import Array


class Split(Move):
    def __call__(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        """ADMM's update of ``point = v + u``. Adds ``β K*(v − u)``, for the next β, to the system."""
        combine, prox, rho = self.backend.combine, self.term.function.prox, step.relaxation
        image = system.image(self.term, x)
        combine(point, (1.0, point), (rho, image), (-rho, prox(point, 1 / step.penalty)))
        v = prox(point, 1 / step.penalty)
        u = combine(image, (1.0, point), (-1.0, v))
        combine(point, (1.0, v), (step.penalty / step.next_penalty, u))
        system.add(self.term, combine(image, (step.next_penalty, v), (-step.penalty, u)))


@dataclass
class ADMMState(SplittingState):
    points: list[Array]

    def multipliers(self) -> dict[Term, Multiplier]:
        return {
            term: Multiplier([point], penalty)
            for term, point, penalty in zip(
                self.system.terms, self.points, self.penalties, strict=True
            )
        }


class ADMM(SplittingSolver[ADMMState]):
    """Relaxed ADMM for ``f(x) + g(v)`` subject to ``K x = v``.

    It stores one array ``t = v + u`` for each term, where u is the multiplier over β::

        v = prox_{g/β}(t),  u = t − v
        x = argmin f(x) + β/2 ‖K x − (v − u)‖²
        t ← t + ρ (K x − v)

    Parameters
    ----------
    penalty
        A constant β > 0. By default the problem chooses it, and adjusts it early in the run.
    relaxation
        ρ in (0, 2).
    cg_tol, cg_steps
        Solve the x step by plain conjugate gradients, to this tolerance or for so many steps.
    """

    name = "admm"

    def __init__(
        self,
        penalty: float | None = None,
        relaxation: float = 1.8,
        *,
        cg_tol: float | None = None,
        cg_steps: int | None = None,
    ) -> None:
        super().__init__(penalty, relaxation, cg_tol, cg_steps)

    def init(self, problem: Problem) -> ADMMState:
        state = ADMMState(*self._common(problem), points=[])  # type: ignore[misc]
        state.points = [term.operator(state.x) for term in state.system.terms]
        self._split(state, state.penalties, relaxation=0.0)
        return state

    def advance(self, problem: Problem, state: ADMMState) -> None:
        state.system.solve(state.x, state.penalties)
        self._split(state, state.schedule.at(state.iteration + 1), self.relaxation)

    def _split(self, state: ADMMState, penalties: tuple[float, ...], relaxation: float) -> None:
        for term, point, old, new in zip(
            state.system.terms, state.points, state.penalties, penalties, strict=True
        ):
            term.move(Split)(state.system, point, state.x, SplitStep(old, new, relaxation))
        state.penalties = penalties

    def residuals(self, problem: Problem, state: ADMMState) -> tuple[float, float]:
        """``‖K x − v‖``, and the residual of ``∇f(x) + K* p = 0``."""
        squares = 0.0
        for term, point, penalty in zip(
            state.system.terms, state.points, state.penalties, strict=True
        ):
            gap = term.operator.apply(state.x, problem.spare(point.shape))
            problem.backend.combine(gap, (1.0, gap), (-1.0, term.function.prox(point, 1 / penalty)))
            squares += problem.norm(gap) ** 2
        return squares**0.5, problem.dual_residual(state)
