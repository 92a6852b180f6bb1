"""The problem ``minimise Σ g(K x)``, and how each family of solvers sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tvrestore.backends.protocol import Array, Backend, Shape
from tvrestore.functions.base import Function
from tvrestore.operators.base import as_operator
from tvrestore.solvers.base import State
from tvrestore.solvers.blocks import Blocks, DualBlocks
from tvrestore.solvers.linear import TINY, CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.penalties import BalancedPenalties, Penalties
from tvrestore.solvers.term import Term

if TYPE_CHECKING:
    from tvrestore.solvers.stopping import StopRule


class Optimality(NamedTuple):
    """The norms of the two residuals, and of the largest of what each is a sum of."""

    primal: float
    dual: float
    primal_scale: float
    dual_scale: float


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


class Problem:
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

    def _set_up(self, terms: Sequence[Term], dtype: Any) -> None:
        self.terms, self.dtype = list(terms), np.dtype(dtype)
        self.backend: Backend = terms[0].backend
        self.shape: Shape = terms[0].operator.domain

    def start(self) -> Array:
        """A new array with the first x."""
        return self.backend.copy(self._start)

    def solution(self, state: State) -> Array:
        return state.x

    def objective(self, state: State) -> float:
        x = self.solution(state)
        return sum(float(term.value(x)) for term in self.terms)

    def norm(self, array: Array) -> float:
        return math.sqrt(float(self.backend.dot(array, array)))

    def optimality(self, state: State) -> Optimality:
        """How far x and the multipliers p are from ``p ∈ ∂g(K x)`` and ``Σ K* p = 0``."""
        backend, x, multipliers = self.backend, state.x, state.multipliers()
        total, pulled = backend.zeros(x.shape, x.dtype), backend.empty(x.shape, x.dtype)
        primal = primal_scale = dual_scale = 0.0
        for term in self.terms:
            if term in multipliers:
                p, image = term.evaluate(multipliers[term]), term.operator(x)
                sizes = self.norm(image), self.norm(p)
                step = sizes[0] / sizes[1] if min(sizes) > 0 else 1.0
                step = 1 / (multipliers[term].penalty or 1 / step)
                shifted = backend.combine(backend.copy(image), (1.0, image), (step, p))
                v = term.function.prox(shifted, step)
                primal = math.hypot(primal, self.norm(backend.combine(v, (1.0, image), (-1.0, v))))
                primal_scale = max(primal_scale, sizes[0], term.operator.norm * self.norm(x) / 100)
                term.operator.adjoint(p, pulled)
            else:
                term.gradient(x, pulled)
            dual_scale = max(dual_scale, self.norm(pulled))
            backend.combine(total, (1.0, total), (1.0, pulled))
        return Optimality(primal, self.norm(total), primal_scale + TINY, dual_scale + TINY)

    def stop_rule(self, tol: float) -> StopRule:
        from tvrestore.solvers.stopping import SmallResiduals

        return SmallResiduals(tol)

    def fastest_method(self) -> str:
        smooth = [term.function for term in self.terms if term.function.lipschitz is not None]
        return "admm" if all(function.quadratic for function in smooth) else "proximal-ama"

    def blocks(self) -> Blocks:
        """The two-block form that AMA and Proximal AMA solve."""
        return DualBlocks(self)

    def linear_step(self, settings: CGSettings) -> LinearStep:
        """The x step of ADMM and PMM. Quadratic terms stay in it, and the rest are split off."""
        split = [term for term in self.terms if not term.function.quadratic]
        return ConjugateGradients(self, split, settings if any(settings) else CGSettings(1e-11))

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        return BalancedPenalties(self, system)

    def own_penalty(self, penalty: float) -> float:
        """A user's penalty in the units that the problem computes in."""
        return penalty
