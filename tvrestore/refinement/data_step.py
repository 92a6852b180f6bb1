"""The refinement's step towards the data: exact in a transform, or by CG if the blur has none."""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore.backends.protocol import Diagonal
from tvrestore.functions.losses import SquaredDistance
from tvrestore.operators.base import Chain, Identity, NoSpectrum, Operator, Spectrum
from tvrestore.operators.convolution import DiagonalBlur, nearest_spectrum
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.refinement.channels import mixed
from tvrestore.refinement.schedule import Schedule
from tvrestore.solvers.linear import CGSettings, ConjugateGradients
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array

_ENOUGH = CGSettings(tol=1e-5, steps=50)


class _ByTransform:
    """Minimises ``‖K x − target‖² + tie ‖x − anchor‖²``, given ``tie anchor``."""

    def __init__(self, problem: ImageTerms, spectrum: Spectrum, target: Array) -> None:
        self._backend, self._spectrum, self._target = problem.backend, spectrum, target

    def __call__(self, x: Array, pull: Array, tie: float) -> None:
        transform, symbol, _ = self._spectrum
        if symbol is None:
            self._backend.combine(x, (1 / (1 + tie), self._target), (1 / (1 + tie), pull))
        else:
            transform.solve(x, pull, Diagonal(tie, 1.0, 0.0, symbol), target=self._target)


class _ByConjugateGradients(Objective):
    """The same for any K, with the spectrum of a convolution that is like it."""

    def __init__(self, operator: Operator, nearby: Spectrum, target: Array) -> None:
        misfit = SquaredDistance(target, operator.backend)
        self._tie = Term(misfit, Identity(operator.domain, backend=operator.backend))
        self._set_up([Term(misfit, operator), self._tie], target.dtype)

        def precondition(out: Array, residual: Array, ties: Sequence[float]) -> None:
            nearby.transform.solve(out, residual, Diagonal(ties[0], 1.0, 0.0, nearby.symbol))

        self._system = ConjugateGradients(self, [self._tie], _ENOUGH, precondition)

    def __call__(self, x: Array, pull: Array, tie: float) -> None:
        self.backend.combine(x, (1 / tie, pull))
        self._system.add(self._tie, pull)
        self._system.solve(x, [tie])


def _fit(
    problem: ImageTerms, whiten: DiagonalBlur | None, target: Array
) -> _ByTransform | _ByConjugateGradients:
    """For K, the blur followed by the whitening."""
    grid, dtype, backend = problem.grid, problem.dtype, problem.backend
    blur, psf = problem.fidelity.operator, problem.model.typical_psf
    if whiten:
        psf = psf.followed_by(whiten.kernel) if psf else whiten.kernel
    try:
        spectrum = blur.spectrum(grid, dtype)
    except NoSpectrum:
        assert psf
        operator = Chain(blur, whiten, dtype) if whiten else blur
        return _ByConjugateGradients(operator, nearest_spectrum(psf, grid, dtype, backend), target)
    if whiten and psf:
        both = DiagonalBlur(psf, grid, dtype, backend) if problem.model.blur else whiten
        both.transform = whiten.transform = spectrum.transform  # which holds work arrays
        spectrum = both.spectrum(grid, dtype)
    return _ByTransform(problem, spectrum, target)


class DataStep:
    """In the filter's channels, and with each frequency trusted as far as its noise allows."""

    def __init__(self, problem: ImageTerms, schedule: Schedule, start: Array) -> None:
        self._settled = schedule.style.settled if len(start) == 3 else 0.0
        self._colours = [start[1], start[2]] if self._settled else []
        self._problem, self._basis, backend = problem, schedule.basis, problem.backend
        self.spare, self._target = (backend.empty(problem.shape, problem.dtype) for _ in range(2))
        self._whiten = None
        if schedule.whitening is not None:
            whitening = Kernel(schedule.whitening)
            self._whiten = DiagonalBlur(whitening, problem.grid, problem.dtype, backend)
        self._fit = _fit(problem, self._whiten, self._target)

    def __call__(self, out: Array, z: Array, u: Array, tie: float) -> None:
        """It overwrites `spare`, which others may use between its calls."""
        backend, fidelity, spare = self._problem.backend, self._problem.fidelity, self.spare
        # What was not measured, or is saturated, is taken from the picture so far.
        blurred = fidelity.blurred(mixed(spare, self._basis.T, z, backend))
        backend.residual(out, blurred, fidelity.function.data, fidelity.function.ceiling)
        backend.combine(out, (1.0, blurred), (-1.0, out))
        data = mixed(spare if self._whiten else self._target, self._basis, out, backend)
        for channel, settled in enumerate(self._colours, start=1):
            backend.combine(
                data[channel], (1 - self._settled, data[channel]), (self._settled, settled)
            )
        if self._whiten:
            self._whiten.apply(data, self._target)
        self._fit(out, backend.combine(spare, (tie, z), (-tie, u)), tie)
        backend.combine(out, (1.0, out), (1.0, u))
