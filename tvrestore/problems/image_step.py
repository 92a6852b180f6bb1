"""The linear step of image problems: exact in a transform, or CG preconditioned by one."""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore.backends.protocol import Diagonal
from tvrestore.operators.base import NoSpectrum, Spectrum
from tvrestore.operators.convolution import nearest_spectrum
from tvrestore.operators.gradient import Gradient
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.solvers.linear import CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


class _Matrix:
    """The step's matrix in the transform, given the spectrum of A or of a blur that is like it."""

    def __init__(self, problem: ImageTerms, split: Sequence[Term], spectrum: Spectrum) -> None:
        self._problem, self._split = problem, split
        self.transform, self.symbol = spectrum.transform, spectrum.symbol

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

    def __init__(self, problem: ImageTerms, split: Sequence[Term], spectrum: Spectrum) -> None:
        super().__init__(problem, split)
        self._matrix, self._fidelity = _Matrix(problem, split, spectrum), problem.fidelity
        data = problem.fidelity.function.data if problem.stand_ins is None else problem.stand_ins
        absorbed, blurred = problem.fidelity not in split, spectrum.symbol is not None
        # Adding A* b to the spectrum, and not to the image, keeps its rounding errors from
        # being divided by a tiny penalty.
        self._data = self._matrix.transform.spectrum(data) if absorbed and blurred else None
        self._in_spectrum = not absorbed and not spectrum.direct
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
    try:
        spectrum = problem.fidelity.operator.spectrum(problem.grid, problem.dtype)
    except NoSpectrum:
        assert problem.model.blur
        psf = problem.model.blur.psf()
        spectrum = nearest_spectrum(psf, problem.grid, problem.dtype, problem.backend)
    else:
        if isinstance(problem.regulariser.operator, Gradient):
            return TransformStep(problem, split, spectrum)
    nearby = _Matrix(problem, split, spectrum)
    return ConjugateGradients(problem, split, settings, nearby.precondition)
