"""The x step of ADMM and PMM: minimise the quadratic terms plus ``Σ β/2 ‖K x − target‖²``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from tvrestore.backends.protocol import Scalar
from tvrestore.solvers.cg import System, conjugate_gradients
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array

Preconditioner = Callable[[Array, Array, Sequence[float]], None]

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_TOO_LITTLE, _TOO_MUCH = 0.05, 0.002
"""The fall of the squared residual above which CG gets more steps, and below which it gets fewer."""


class CGSettings(NamedTuple):
    """A user's wish for conjugate gradients, in place of the problem's own linear step."""

    tol: float | None = None
    steps: int | None = None


class LinearStep(ABC):
    """Terms `add` their targets to the right-hand side, and `solve` uses it up."""

    def __init__(self, problem: Objective, split: Sequence[Term]) -> None:
        self.backend, self.terms = problem.backend, list(split)
        self.absorbed = [term for term in problem.terms if term not in self.terms]
        self._shape, self._dtype = problem.shape, problem.dtype
        self._rhs = self._image_like()
        self._started = False
        self._ranges: dict[Term, Array] = {}

    def _image_like(self) -> Array:
        return self.backend.empty(self._shape, self._dtype)

    @cached_property
    def _spare(self) -> Array:
        return self._image_like()

    def _range_of(self, term: Term) -> Array:
        if term not in self._ranges:
            self._ranges[term] = self.backend.empty(term.operator.range, self._dtype)
        return self._ranges[term]

    def image(self, term: Term, x: Array) -> Array:
        """``K x`` for the latest x, in a buffer that the term may overwrite."""
        return term.operator.apply(x, self._range_of(term))

    def claim(self) -> tuple[Array, Array | None]:
        """Where a term writes the right-hand side, and what it must add to its own part."""
        started, self._started = self._started, True
        return self._rhs, self._rhs if started else None

    def add(self, term: Term, weighted_target: Array) -> None:
        out, base = self.claim()
        if base is None:
            term.operator.adjoint(weighted_target, out)
        else:
            pulled = term.operator.adjoint(weighted_target, self._spare)
            self.backend.combine(out, (1.0, base), (1.0, pulled))

    def solve(self, x: Array, penalties: Sequence[float]) -> None:
        if not self._started:
            self._rhs.fill(0)
        self._solve(x, penalties)
        self._started = False

    @abstractmethod
    def _solve(self, x: Array, penalties: Sequence[float]) -> None: ...

    def review(self) -> None:  # noqa: B027 - exact steps have nothing to adjust
        """Called between steps, when it may wait for the device."""


class ConjugateGradients(LinearStep):
    """Warm-started CG.

    Given a tolerance, it tests its residual at every step. Without one it takes a set number of
    steps, which needs no word from a GPU, and `review` adjusts that number.
    """

    def __init__(
        self,
        problem: Objective,
        split: Sequence[Term],
        settings: CGSettings,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        super().__init__(problem, split)
        self._settings, self._preconditioner = settings, preconditioner
        self._budget = settings.steps or (2 if settings.tol is None else 1000)
        self._residual, self._direction, self._product = (self._image_like() for _ in range(3))
        self._reduction: Scalar = 0.0
        self.total_steps = 0

    def _multiply(self, out: Array, x: Array, penalties: Sequence[float], affine: bool) -> Array:
        """The system's matrix times x; if `affine`, less the absorbed terms' constant part."""
        out.fill(0)
        for term in self.absorbed:
            part = term.gradient(x, self._spare) if affine else term.hessian(x, self._spare)
            self.backend.combine(out, (1.0, out), (1.0, part))
        for term, penalty in zip(self.terms, penalties, strict=True):
            image = term.operator.apply(x, self._range_of(term))
            self.backend.combine(
                out, (1.0, out), (penalty, term.operator.adjoint(image, self._spare))
            )
        return out

    def _enough(self, x: Array, penalties: Sequence[float]) -> float:
        """The squared residual that meets the tolerance, relative to the right-hand side."""
        whole = self._multiply(self._product, self.backend.zeros(x.shape, x.dtype), penalties, True)
        self.backend.combine(whole, (1.0, self._rhs), (-1.0, whole))
        return (self._settings.tol or 0.0) ** 2 * float(self.backend.dot(whole, whole))

    def _solve(self, x: Array, penalties: Sequence[float]) -> None:
        backend, r, product = self.backend, self._residual, self._product
        enough = None if self._settings.tol is None else self._enough(x, penalties)
        backend.combine(r, (1.0, self._rhs), (-1.0, self._multiply(r, x, penalties, affine=True)))

        def precondition(out: Array, residual: Array) -> None:
            if self._preconditioner:
                self._preconditioner(out, residual, penalties)
            else:
                backend.combine(out, (1.0, residual))

        def curvature(d: Array, _: Scalar) -> Scalar:
            return backend.dot(d, self._multiply(product, d, penalties, affine=False))

        system, work = (
            System(precondition, curvature, lambda _: product),
            (self._direction, product),
        )
        progress = conjugate_gradients(backend, system, x, r, work, self._budget, enough)
        self._reduction = progress.reduction
        self.total_steps += progress.steps

    def review(self) -> None:
        if self._settings == CGSettings():
            reduction = float(self._reduction)
            change = 1 if reduction > _TOO_LITTLE else -1 if reduction < _TOO_MUCH else 0
            self._budget = min(max(self._budget + change * (1 + self._budget // 3), 2), 100)
