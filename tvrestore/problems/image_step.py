"""The linear step of image problems: exact in a transform, or CG preconditioned by one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvrestore.backends.protocol import Diagonal
from tvrestore.operators.blur import DiagonalBlur, LopsidedBlur
from tvrestore.operators.gradient import Gradient
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.solvers.linear import CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


class _Matrix:
    """The step's matrix in the transform.

    It is only close to the true one for a lopsided blur, or a regulariser on another operator than L.
    """

    def __init__(self, problem: ImageTerms, split: Sequence[Term]) -> None:
        self._problem, self._split = problem, split
        blur = problem.fidelity.operator
        self.symbol = None
        if isinstance(blur, DiagonalBlur):
            self.transform, self.symbol = blur.transform, blur.symbol
            return
        self.transform = problem.backend.transform(problem.grid, problem.dtype)
        if isinstance(blur, LopsidedBlur):
            power = blur.kernel.autocorrelation().cosine_spectrum(problem.grid.space)
            self.symbol = self.transform.cosine_symbol(np.sqrt(np.maximum(power, 0)))

    def at(self, penalties: Sequence[float]) -> Diagonal:
        rest = dict(zip(self._split, penalties, strict=True))
        data, laplacian = rest.pop(self._problem.fidelity, 1.0), rest.pop(self._problem.regulariser)
        if self.symbol is None:
            return Diagonal(data + sum(rest.values()), 0.0, laplacian, None)
        return Diagonal(sum(rest.values()), data, laplacian, self.symbol)

    def precondition(self, out: Array, residual: Array, penalties: Sequence[float]) -> None:
        self.transform.solve(out, residual, self.at(penalties))


class TransformStep(LinearStep):
    """One pair of transforms, and a second pair only for a split term with a large PSF."""

    def __init__(self, problem: ImageTerms, split: Sequence[Term]) -> None:
        super().__init__(problem, split)
        self._matrix, self._fidelity = _Matrix(problem, split), problem.fidelity
        blur, data = problem.fidelity.operator, problem.fidelity.function.data
        absorbed, blurred = problem.fidelity not in split, isinstance(blur, DiagonalBlur)
        # Adding A* b to the spectrum, and not to the image, keeps its rounding errors from
        # being divided by a tiny penalty.
        self._data = self._matrix.transform.spectrum(data) if absorbed and blurred else None
        self._in_spectrum = isinstance(blur, DiagonalBlur) and not absorbed and not blur.direct
        self._target: Array | None = None
        self._constant = data if absorbed and not blurred else None

    def claim(self) -> tuple[Array, Array | None]:
        out, base = super().claim()
        return out, self._constant if base is None else base

    def add(self, term: Term, weighted_target: Array) -> None:
        if self._in_spectrum and term is self._fidelity:
            self._target = weighted_target
        else:
            super().add(term, weighted_target)

    def image(self, term: Term, x: Array) -> Array:
        if self._target is not None and term is self._fidelity:
            return self._target  # which the solve has overwritten with A x
        return super().image(term, x)

    def _solve(self, x: Array, penalties: Sequence[float]) -> None:
        matrix = self._matrix.at(penalties)
        self._matrix.transform.solve(x, self._rhs, matrix, self._data, self._target)


def image_step(problem: ImageTerms, settings: CGSettings) -> LinearStep:
    split = problem.terms[1:] if problem.is_least_squares else problem.terms
    if any(settings):
        return ConjugateGradients(problem, split, settings)
    lopsided = isinstance(problem.fidelity.operator, LopsidedBlur)
    if lopsided or not isinstance(problem.regulariser.operator, Gradient):
        return ConjugateGradients(problem, split, settings, _Matrix(problem, split).precondition)
    return TransformStep(problem, split)
