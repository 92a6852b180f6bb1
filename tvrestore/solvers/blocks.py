"""``f(x) + h1(x) + g(z) + h2(z)`` subject to ``A x + B z = b``, as AMA needs it."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tvrestore.functions.base import Function
from tvrestore.solvers.metric import Metric
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


class Blocks(ABC):
    """One run's first block, with the terms of the second."""

    second: list[Term]
    """``g*(B* ·)`` for each part of z, whose `Ascent` is the prox step on g."""
    step_limit: float
    """``2 γ / ‖A‖²``, for a γ-strongly convex f."""
    preferred_step: float = float("inf")
    convexity: float = 0.0
    h1: Function | None = None
    h2: Function | None = None

    @property
    def squared_norm(self) -> float:
        """Of B."""
        return sum(term.operator.norm**2 for term in self.second)

    def precondition(self, image: Array) -> None:  # noqa: B027 - most constraints are not rescaled
        """If the constraint is multiplied by ``P^½``, replaces ``B z`` by ``P B z``."""

    @abstractmethod
    def first_multiplier(self) -> Array: ...

    @abstractmethod
    def update_first(self, p: Array, metric: Metric, tau: float) -> Array:
        """Take the x step under ``M1 = metric + tau ∇²f``, and return ``A x − b``."""

    @abstractmethod
    def primal(self, p: Array) -> Array:
        """The unknown of the problem that was posed."""


class DualBlocks(Blocks):
    """The Fenchel dual of ``h(x) + Σ g(K x)``: ``h*(y) + Σ g*(q)`` with ``y + Σ K* q = 0``.

    h, the sum of the smooth terms, has a strongly convex conjugate. The multiplier is x.
    """

    def __init__(self, problem: Objective) -> None:
        self._problem = problem
        self.smooth = [term for term in problem.terms if term.function.lipschitz is not None]
        self.second = [term for term in problem.terms if term not in self.smooth]
        lipschitz = sum(term.lipschitz for term in self.smooth)
        if lipschitz == 0:
            raise ValueError(
                "this method needs a smooth term, such as the data term of noise='gaussian', and "
                "the problem has none; method='admm' and method='pmm' can solve it"
            )
        self.step_limit = 2 / lipschitz
        self._gradient = problem.backend.empty(problem.shape, problem.dtype)
        self._damped: Array | None = None

    def first_multiplier(self) -> Array:
        return self._problem.start()

    def gradient(self, x: Array) -> Array:
        """∇h(x), in a buffer that the next call overwrites."""
        total = self.smooth[0].gradient(x, self._gradient)
        for term in self.smooth[1:]:
            part = term.gradient(x, self._problem.backend.empty(x.shape, x.dtype))
            self._problem.backend.combine(total, (1.0, total), (1.0, part))
        self.precondition(total)
        return total

    def update_first(self, p: Array, metric: Metric, tau: float) -> Array:
        if metric.largest == 0 and tau == 0:
            return self.gradient(p)
        if not all(hasattr(term.function, "data") for term in self.smooth):
            raise ValueError(
                "a sum of terms takes metric1 or tau only if its smooth terms are squared "
                "distances; state the problem as a TwoBlock for more"
            )
        if not metric.is_number:
            return self._under_a_matrix(p, metric, tau)
        backend, damping = self._problem.backend, metric.largest + tau
        if self._damped is None:
            self._damped = backend.zeros(p.shape, p.dtype)
        parts = (1 / (1 + damping), self.gradient(p)), (damping / (1 + damping), self._damped)
        return backend.combine(self._damped, *parts)

    def _under_a_matrix(self, p: Array, metric: Metric, tau: float) -> Array:
        """`_damped` is then the data term's multiplier."""
        term, *others = self.smooth
        if others or tau or not (metric.is_diagonal or term.function.convexity == 1):
            raise ValueError(
                "metric1 can be a matrix only with one smooth term and no tau, and must be diagonal "
                "if samples are missing, as they are beyond the frame with boundary='unknown'"
            )
        if self._damped is None:
            self._damped = term.zeros(p.dtype)
        self._damped += metric.damped(term.function.gradient(term.operator(p)) - self._damped)
        self.precondition(term.operator.adjoint(self._damped, self._gradient))
        return self._gradient

    def primal(self, p: Array) -> Array:
        return p
