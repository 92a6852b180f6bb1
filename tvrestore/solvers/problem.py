"""The problem ``minimise Σ g(K x)``, and how each family of solvers sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.functions.base import Function
from tvrestore.operators.base import as_operator
from tvrestore.solvers.blocks import Blocks, DualBlocks
from tvrestore.solvers.linear import CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.penalties import BalancedPenalties, Penalties
from tvrestore.solvers.smooth import Smooth
from tvrestore.solvers.stopping import SmallResiduals, StopRule
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array, Shape


def common_shape(pairs: Sequence[tuple[Function, Any]], shape: int | Shape | None) -> Shape | None:
    """The shape of the unknown, from the first operator or data that shows it."""
    if shape is not None:
        return (shape,) if isinstance(shape, int) else tuple(shape)
    for function, operator in pairs:
        if hasattr(operator, "domain"):
            return tuple(operator.domain)
        if len(getattr(operator, "shape", ())) == 2:
            return (operator.shape[1],)
        if operator is None or np.isscalar(operator):
            if hasattr(function, "data"):
                return tuple(function.data.shape)
            if hasattr(function, "matrix"):
                return (len(function.matrix),)
    return None


class Problem(Objective):
    """Minimise a sum of terms ``g(K x)``.

    Parameters
    ----------
    *terms
        Each is a function g, or a pair ``(g, K)``. K is a dense or sparse matrix, a SciPy
        LinearOperator, a `LinearMap`, a pair of functions ``(apply, adjoint)``, or a number.
    shape
        The shape of x, where no operator shows it.
    start
        The first x; zero by default.

    Examples
    --------
    >>> from tvrestore.toolkit import L1Norm, Problem, SquaredDistance, solve
    >>> lasso = Problem(SquaredDistance([3.0, -0.5]), L1Norm(1.0))
    >>> abs(solve(lasso).x).round(3)
    array([2., 0.])
    """

    def __init__(self, *terms: Any, shape: int | Shape | None = None, start: Any = None) -> None:
        pairs = [term if isinstance(term, tuple) else (term, None) for term in terms]
        if not pairs or not all(len(p) == 2 and isinstance(p[0], Function) for p in pairs):
            raise TypeError("each term must be a function such as Convex(...), or (function, K)")
        known = common_shape(pairs, np.shape(start) if start is not None else shape)
        made = [Term(function, as_operator(operator, known)) for function, operator in pairs]
        domain = known or made[0].operator.domain
        for number, term in enumerate(made, start=1):
            data = getattr(term.function, "data", None)
            if term.operator.domain != domain:
                raise ValueError(
                    f"term {number} takes x of shape {term.operator.domain}, not {domain}"
                )
            if data is not None and data.shape != term.operator.range:
                raise ValueError(
                    f"term {number} has data of shape {data.shape}, but its operator gives "
                    f"{term.operator.range}"
                )
        self._set_up(made, np.float64)
        self._start = np.zeros(domain) if start is None else np.array(start, float)

    def stop_rule(self, tol: float) -> StopRule:
        return SmallResiduals(tol)

    def rule_without_multipliers(self, tol: float) -> StopRule:
        if tol:
            raise ValueError(
                "a solver of your own shows no residuals to stop on; give tol=0, or race it in compare"
            )
        return SmallResiduals(tol)

    def fastest_method(self) -> str:
        smooth = [term.function for term in self.terms if term.function.lipschitz is not None]
        return "admm" if all(function.quadratic for function in smooth) else "proximal-ama"

    def require(self, method: str) -> None:
        """Refuses a method that would minimise something else."""

    def smooth(self) -> Smooth:
        """The form that L-BFGS solves."""
        raise NotImplementedError

    def blocks(self) -> Blocks:
        """The two-block form that AMA and Proximal AMA solve."""
        return DualBlocks(self)

    def preconditioned_blocks(self) -> Blocks:
        raise ValueError("precondition=True is for deblurring and denoising by TV")

    def step_ratio(self) -> float:
        """``√(τ/σ)`` for a primal-dual method: about the size of x over that of the multipliers."""
        return 1.0

    def own_x(self, yielded: Any) -> Array:
        """From what a user's solver yields."""
        x = np.array(yielded, self.dtype)
        if x.shape != self.shape:
            raise ValueError(f"your solver yields the shape {x.shape}, but x has {self.shape}")
        return x

    def linear_step(self, settings: CGSettings) -> LinearStep:
        """The x step of ADMM and PMM. Quadratic terms stay in it, and the rest are split off."""
        split = [term for term in self.terms if not term.function.quadratic]
        return ConjugateGradients(self, split, settings if any(settings) else CGSettings(1e-11))

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        return BalancedPenalties(self, system)

    def own_penalty(self, penalty: float) -> float:
        """A user's penalty in the units that the problem computes in."""
        return penalty
