"""Stopping on a proved bound, for `certify=True`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

from tvrestore.problems.bound import Duals, Proof, approach
from tvrestore.problems.preconditioner import Preconditioner
from tvrestore.problems.stop_rules import DualityGap, EstimatedGap
from tvrestore.solvers.splitting import SplittingState
from tvrestore.solvers.stopping import Iterate, StopRule

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
CLOSER = 6.0
"""The bound lies about so many times as far below the optimum as the objective is estimated above it."""
_BETA = 2.0
"""On the weight by the mean gradient: how much more readily q moves than p."""
_GLANCE, _FIRST_PROOF, _LATER = 4, 14, 1.7
"""The round that shows what the bound can reach; that of its first proof; and the ratio to the next."""
_HOPE = 0.6
"""The share of `tol` that may be gone at that glance."""


class Certificate(StopRule):
    """For ADMM, and for any method on plain denoising. An estimate tells when a proof is worth trying."""

    def __init__(self, problem: InverseProblem, tol: float) -> None:
        super().__init__(tol)
        self._problem, self._bound, self._tried_at = problem, 0.0, 0
        self._estimate = EstimatedGap(problem.regulariser, tol / CLOSER, problem.model.fit.noise)
        self._hint = DualityGap(problem, tol) if problem.is_denoising else self._estimate

    @functools.cached_property
    def _proof(self) -> Proof:
        return Proof(self._problem)

    def _gap(self, iterate: Iterate, bound: float) -> float:
        return self._estimate.relative(iterate.objective - bound, iterate)

    def _rounds(self, iterate: Iterate, duals: Duals) -> enumerate[None]:
        problem, state, nu = self._problem, iterate.state, 1.0
        if problem.model.fit.noise != "gaussian" and isinstance(state, SplittingState):
            nu = state.penalties[0]
        beta = _BETA * problem.weight_by_gradient()
        return enumerate(approach(problem, duals, Preconditioner(problem, nu, beta), nu, beta), 1)

    def _try(self, iterate: Iterate, is_last: bool) -> None:
        self._tried_at, duals = iterate.iteration, Duals.of(self._problem, iterate.state)
        if self._problem.is_denoising:
            self._bound = max(self._bound, self._proof(duals))
            return
        due, most = _FIRST_PROOF, max(iterate.iteration * _LATER, _FIRST_PROOF)
        for done, _ in self._rounds(iterate, duals):
            if done not in (_GLANCE, due):
                continue
            reach = self._gap(iterate, self._proof.value(duals.p, duals.r))
            if reach > self.tol * (_HOPE if done == _GLANCE else 1) and not is_last:
                # The objective must come nearer by about as much as this falls short.
                self._hint.tol *= min(max(_HOPE * self.tol / reach, 0.25), 0.75)
                return
            if done == due:
                self._bound, due = max(self._bound, self._proof(duals)), round(_LATER * due)
                if (
                    self._gap(iterate, self._bound) <= max(self.tol, 2 * reach * is_last)
                    or due > most
                ):
                    return

    def error(self, iterate: Iterate) -> float:
        hint, k = self._hint.error(iterate), iterate.iteration
        if self._gap(iterate, self._bound) > self.tol and (
            hint <= self._hint.tol or (self._tried_at and k >= 2 * self._tried_at)
        ):
            self._try(iterate, is_last=False)
        gap = self._gap(iterate, self._bound)
        # Until there is a bound, the hint moves the progress bar and times the tests.
        return (
            gap
            if gap <= self.tol
            else min(gap, max(hint * self.tol / self._hint.tol, 2 * self.tol))
        )

    def next_test(self, iteration: int, error: float) -> int:
        return self._hint.next_test(iteration, error)

    def lower_bound(self, last: Iterate) -> float:
        if self._gap(last, self._bound) > self.tol:
            self._try(last, is_last=True)
        return self._bound


class NearBound(StopRule):
    """For the other methods, whose multipliers lag far behind. `bound` gets one from a run of ADMM."""

    def __init__(self, problem: InverseProblem, tol: float, bound: Callable[[], float]) -> None:
        super().__init__(tol)
        self._estimate = EstimatedGap(problem.regulariser, tol, problem.model.fit.noise)
        self._bound = functools.cache(bound)

    def error(self, iterate: Iterate) -> float:
        return self._estimate.relative(iterate.objective - self._bound(), iterate)

    def lower_bound(self, last: Iterate) -> float:
        return self._bound()
