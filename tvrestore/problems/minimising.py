"""Which way an image problem is solved, and on which rule that stops."""

from __future__ import annotations

import dataclasses
from typing import Any

from tvrestore.operators.gradient import Gradient
from tvrestore.problems import rim_first
from tvrestore.problems.certificate import Certificate, NearBound, pace_for
from tvrestore.problems.inverse import InverseProblem
from tvrestore.problems.stop_rules import EstimatedGap, SecondOpinion
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Iterates, Limits, iterates, run
from tvrestore.solvers.registry import Method, solver_for

_ROUGH = 1e-3
"""The `tol` of a second opinion, which only has to tell near from far."""


def _certified(problem: InverseProblem, method: Method, limits: Limits, **how: Any) -> Iterates:
    term, model = problem.regulariser, problem.model
    if not (model.is_picture and isinstance(term.operator, Gradient) and not model.prior.method):
        raise ValueError("certify=True has a bound only for deblurring and denoising by TV")
    solver = (
        ADMM() if method == "auto" and not problem.is_denoising else solver_for(problem, method)
    )
    is_admm = isinstance(solver, ADMM) and solver.is_self_tuned
    tol = limits.tol if is_admm else (limits.tol or _ROUGH) / 2
    problem.tol = tol / pace_for(problem).planned

    def bound() -> float:
        own = dataclasses.replace(
            limits,
            tol=tol,
            max_iter=min(limits.max_iter or ADMM.default_max_iter, ADMM.default_max_iter),
        )
        return run(problem, ADMM(), own, rule=Certificate(problem, tol)).lower_bound or 0.0

    if is_admm or (problem.is_denoising and solver.has_multipliers):
        return iterates(problem, solver, limits, rule=Certificate(problem, limits.tol), **how)
    return iterates(problem, solver, limits, rule=NearBound(problem, limits.tol, bound), **how)


def minimised(
    problem: InverseProblem, method: Method, limits: Limits, certify: bool = False, **how: Any
) -> Iterates:
    """As `iterates`. The way that "auto" takes follows from the problem and the limits alone."""
    if certify:
        return _certified(problem, method, limits, **how)
    if method == "auto" and rim_first.suits(problem, limits):
        return rim_first.rim_first(problem, limits, **how)
    solver = solver_for(problem, method)
    rule = solver.stop_rule(problem, limits.tol)
    if isinstance(rule, EstimatedGap) and not solver.is_self_tuned:
        rough = Limits(max(limits.tol, _ROUGH), max_time=limits.max_time)
        rule = SecondOpinion(rule, lambda: run(problem, ADMM(), rough).objective)
    return iterates(problem, solver, limits, rule=rule, **how)
