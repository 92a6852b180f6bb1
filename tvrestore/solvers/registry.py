"""Solvers by name."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.ama import AMA
from tvrestore.solvers.base import Solver
from tvrestore.solvers.chambolle_pock import ChambollePock
from tvrestore.solvers.fista import FISTA
from tvrestore.solvers.lbfgs import LBFGS
from tvrestore.solvers.mfbs import MFBS
from tvrestore.solvers.own import OwnSolver
from tvrestore.solvers.pmm import PMM
from tvrestore.solvers.ppg import PPG
from tvrestore.solvers.primal_dual import PrimalDual
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import ProximalAMA

Method: TypeAlias = str | Solver[Any] | Callable[[Any], Iterator[Any]]
SOLVERS: dict[str, type[Solver[Any]]] = {
    kind.name: kind
    for kind in (ProximalAMA, AMA, PMM, ADMM, PPG, MFBS, PrimalDual, FISTA, ChambollePock)
}


def require_method(method: object) -> None:
    is_own = callable(method) and not isinstance(method, type)
    if not (is_own or isinstance(method, Solver) or method in ("auto", *SOLVERS)):
        names = ", ".join(map(repr, ("auto", *SOLVERS)))
        raise ValueError(
            f"method={method!r} is unknown; use {names}, a solver such as PMM(), "
            "or your own generator"
        )


def solver_for(problem: Problem, method: Method) -> Solver[Any]:
    require_method(method)
    if callable(method):
        method = OwnSolver(method, problem, problem.own_x)
    if not isinstance(method, Solver):
        name = problem.fastest_method() if method == "auto" else method
        method = LBFGS() if name == LBFGS.name else SOLVERS[name]()
    problem.require(method.name)
    return method
