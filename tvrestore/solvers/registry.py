"""Solvers by name."""

from __future__ import annotations

from typing import Any

from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.ama import AMA
from tvrestore.solvers.base import Solver
from tvrestore.solvers.lbfgs import LBFGS
from tvrestore.solvers.mfbs import MFBS
from tvrestore.solvers.pmm import PMM
from tvrestore.solvers.ppg import PPG
from tvrestore.solvers.primal_dual import PrimalDual
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import ProximalAMA

SOLVERS: dict[str, type[Solver[Any]]] = {
    kind.name: kind for kind in (ProximalAMA, AMA, PMM, ADMM, PPG, MFBS, PrimalDual)
}


def require_method(method: object) -> None:
    if not isinstance(method, Solver) and method not in ("auto", *SOLVERS):
        names = ", ".join(map(repr, ("auto", *SOLVERS)))
        raise ValueError(f"method={method!r} is unknown; use {names} or a solver such as PMM()")


def solver_for(problem: Problem, method: str | Solver[Any]) -> Solver[Any]:
    require_method(method)
    if not isinstance(method, Solver):
        name = problem.fastest_method() if method == "auto" else method
        method = LBFGS() if name == LBFGS.name else SOLVERS[name]()
    problem.require(method.name)
    return method
