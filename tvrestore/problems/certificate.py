"""Stopping on a proved bound, for `certify=True`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from tvrestore.problems.bound import Duals, Proof, approach
from tvrestore.problems.linear_steps import spectrum_for
from tvrestore.problems.stop_rules import DualityGap, EstimatedGap
from tvrestore.solvers.splitting import SplittingState
from tvrestore.solvers.stopping import Iterate, StopRule

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem


class Pace(NamedTuple):
    planned: float
    """The penalties are planned for so many times the accuracy, which settles the multipliers."""
    beta: float
    """On the weight by the mean gradient: how much more readily q moves than p."""
    rounds: float
    """Before the first proof."""


# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_FREE, _CONFINED, _INEXACT = Pace(5, 0.02, 12), Pace(12, 0.5, 20), Pace(12, 12, 30)
"""Where p may take any value; where it may not; and where the blur has no spectrum."""
_CLOSER = 2.2
"""A proof is tried when the objective is estimated to be so many times nearer than `tol`."""
_PULL, _FADED = 0.05, 1e-5
"""The first, on the weight by the mean gradient; and the share of it that is left at the first proof."""
_LATER, _MOST = 1.25, 3
"""The ratio between the rounds that are proved, and the most rounds, over those of the first."""
_RETRY, _LONGER = 0.6, 1.5
"""After a failure: the factors on the estimate that is waited for, and on the rounds."""


def pace_for(problem: InverseProblem) -> Pace:
    if not spectrum_for(problem)[1]:
        return _INEXACT
    return _FREE if problem.is_least_squares and not problem.box else _CONFINED


class Certificate(StopRule):
    """For ADMM, and for any method on plain denoising. An estimate tells when a proof is worth trying."""

    def __init__(self, problem: InverseProblem, tol: float) -> None:
        super().__init__(tol)
        self._problem, self._bound, self._tried_at = problem, 0.0, 0
        self._pace = pace_for(problem)
        self._estimate = EstimatedGap(problem.regulariser, tol / _CLOSER, problem.model.fit.noise)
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
        unit, (_, beta, rounds) = problem.weight_by_gradient(), self._pace
        pulls = (_PULL * unit * _FADED ** (done / rounds) for done in itertools.count())
        return enumerate(approach(problem, duals, state.x, nu, beta * unit, pulls), 1)

    def _try(self, iterate: Iterate, is_last: bool) -> None:
        self._tried_at, duals = iterate.iteration, Duals.of(self._problem, iterate.state)
        if self._problem.is_denoising:
            self._bound = max(self._bound, self._proof(duals))
            return
        due = first = self._pace.rounds
        for done, _ in self._rounds(iterate, duals):
            if done < due:
                continue
            # The bound cannot be above this, which falls as the rounds go on.
            reach = self._gap(iterate, self._proof.value(duals.p, duals.r))
            if reach > self.tol and not is_last:
                break
            self._bound, due = max(self._bound, self._proof(duals)), _LATER * done
            is_near = self._gap(iterate, self._bound) <= max(self.tol, 2 * reach * is_last)
            if is_near or due > _MOST * first:
                break
        self._hint.tol *= _RETRY
        self._pace = self._pace._replace(rounds=max(min(_LONGER * first, iterate.iteration), first))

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
