"""The linear step of image problems: exact in a transform, or CG preconditioned by one."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tvrestore.backends.protocol import Diagonal, Scalar
from tvrestore.operators.base import NormalSystem, NoSpectrum, Spectrum
from tvrestore.operators.convolution import envelope_of, nearest_spectrum
from tvrestore.operators.gradient import Gradient
from tvrestore.solvers.cg import System, conjugate_gradients
from tvrestore.solvers.linear import CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

_UNCHECKED = 30


class _Matrix:
    """The step's matrix in the transform, given the spectrum of A or of a blur that is like it."""

    def __init__(self, problem: InverseProblem, split: Sequence[Term], spectrum: Spectrum) -> None:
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

    def __init__(self, problem: InverseProblem, split: Sequence[Term], spectrum: Spectrum) -> None:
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


class PreconditionedStep(LinearStep):
    """For a blur that varies: one step from the last x, which costs one A and one A*.

    The matrix in the transform is about an upper bound, so this is ADMM with a proximal term. Where
    it is not, the step is shortened to the least of its line.
    """

    def __init__(self, problem: InverseProblem, split: Sequence[Term], nearby: _Matrix) -> None:
        super().__init__(problem, split)
        self._nearby, self._fidelity = nearby, problem.fidelity
        self._grid = dataclasses.replace(problem.grid, extent=None)
        self._target, self._is_known, self._steps = problem.fidelity.function.data, False, 0
        self._blurred, self._bends, self._move = (self._image_like() for _ in range(3))
        """``A x`` and ``L* L x`` move along with x."""

    def _know(self, x: Array) -> None:
        if not self._is_known:
            self._fidelity.operator.apply(x, self._blurred)
            self.backend.keep_edges(self._bends, self._grid, x, 0.0, 1.0)
        self._is_known = True

    def add(self, term: Term, weighted_target: Array) -> None:
        if term is self._fidelity:
            self._target = weighted_target
        else:
            super().add(term, weighted_target)

    def image(self, term: Term, x: Array) -> Array:
        if term is not self._fidelity:
            return super().image(term, x)
        self._know(x)
        return self.backend.combine(self._range_of(term), (1.0, self._blurred))

    def _solve(self, x: Array, penalties: Sequence[float]) -> None:
        backend, blur, matrix = self.backend, self._fidelity.operator, self._nearby.at(penalties)
        residual, move, image = self._rhs, self._move, self._range_of(self._fidelity)
        self._know(x)
        self._steps += 1
        backend.combine(image, (1.0, self._target), (-matrix.blur, self._blurred))
        blur.adjoint(image, move)
        backend.combine(residual, (1.0, residual), (1.0, move), (-matrix.laplacian, self._bends))
        if matrix.identity:
            backend.combine(residual, (1.0, residual), (-matrix.identity, x))
        bends = residual

        def curvature(move: Array, slope: Scalar) -> Scalar:
            backend.keep_edges(bends, self._grid, move, 0.0, 1.0)
            own = matrix.blur * backend.dot(blur.apply(move, image), image)
            own = own + matrix.laplacian * backend.dot(move, bends)
            if matrix.identity:
                own = own + matrix.identity * backend.dot(move, move)
            return (slope + own + abs(slope - own)) / 2  # the larger, with no word from a GPU

        system = System(lambda out, r: self._nearby.transform.solve(out, r, matrix), curvature)
        length = conjugate_gradients(backend, system, x, residual, (move, None), 1).length
        for value, change in ((self._blurred, image), (self._bends, bends)):
            backend.add_scaled(value, value, length, change)

    def review(self) -> None:
        if self._steps > _UNCHECKED:  # or rounding errors would pile up
            self._is_known, self._steps = False, 0


class _NormalStep(LinearStep):
    def __init__(self, problem: InverseProblem, system: NormalSystem) -> None:
        super().__init__(problem, [problem.regulariser])
        self._system = system

    def _solve(self, x: Array, penalties: Sequence[float]) -> None:
        self._system.solve(x, self._rhs, penalties[0], True)


def _for_any_operator(problem: InverseProblem, settings: CGSettings) -> LinearStep:
    """Squares stay in the step, whatever their mask."""
    fidelity, system = problem.fidelity, None
    split = problem.terms[1:] if fidelity.function.quadratic else problem.terms
    if len(split) == 1 and isinstance(split[0].operator, Gradient) and not any(settings):
        system = fidelity.operator.normal_system(problem.grid, fidelity.function.data)
    if system is None:
        return ConjugateGradients(problem, split, settings)
    if system.is_exact and problem.is_squares:
        return _NormalStep(problem, system)
    return ConjugateGradients(
        problem, split, settings, lambda out, r, betas: system.solve(out, r, betas[0], False)
    )


def spectrum_for(problem: InverseProblem) -> tuple[Spectrum, bool]:
    """Of a picture's blur, or of one that is like it; and whether it is its own."""
    try:
        return problem.fidelity.operator.spectrum(problem.grid, problem.dtype), True
    except NoSpectrum:
        assert problem.model.blur
        envelope = envelope_of(problem.model.blur.psfs, problem.grid)
        return nearest_spectrum(envelope, problem.grid, problem.dtype, problem.backend), False


def linear_step_for(problem: InverseProblem, settings: CGSettings) -> LinearStep:
    if not problem.model.is_picture:
        return _for_any_operator(problem, settings)
    split = problem.terms[1:] if problem.is_least_squares else problem.terms
    if any(settings):
        return ConjugateGradients(problem, split, settings)
    spectrum, is_exact = spectrum_for(problem)
    if is_exact and isinstance(problem.regulariser.operator, Gradient):
        return TransformStep(problem, split, spectrum)
    nearby = _Matrix(problem, split, spectrum)
    varies = problem.model.blur and len(problem.model.blur.psfs) > 1
    if varies and isinstance(problem.regulariser.operator, Gradient):
        return PreconditionedStep(problem, split, nearby)
    return ConjugateGradients(problem, split, settings, nearby.precondition)
