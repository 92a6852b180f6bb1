"""The refinement's step towards the data: exact in a transform, or by CG if the blur has none."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from tvrestore.backends.protocol import Diagonal
from tvrestore.model.forward import Blur
from tvrestore.model.stages import Refine
from tvrestore.operators.base import Chain, Operator, Spectrum
from tvrestore.operators.convolution import DiagonalBlur, envelope_of, nearest_spectrum
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.refinement.channels import mixed
from tvrestore.solvers.cg import System, conjugate_gradients
from tvrestore.support.arrays import Array

# Chosen on simulated blur that varies, and the real and the sharp photographs.
_EXACT, _ROUGH = 3, 1
"""Steps of CG, by how well the PSF fits. The anchor, where they start, is right where little passes."""

DataStep = Callable[[Array, float], None]
"""``(x, penalty)``, for one channel. x holds ``penalty anchor``, and becomes the x that minimises
``‖K x − target‖² + penalty ‖x − anchor‖²``, where K is the blur followed by the noise's whitening."""


def _by_conjugate_gradients(
    blur: Operator, nearby: Spectrum, target: Array, steps: int, x: Array, penalty: float
) -> None:
    """For any K, with the spectrum of a convolution that is like it."""
    backend, matrix = blur.backend, Diagonal(penalty, 1.0, 0.0, nearby.symbol)
    image = blur(backend.combine(x, (1 / penalty, x)))
    direction, spare = (backend.empty(x.shape, x.dtype) for _ in range(2))
    residual = blur.T(backend.combine(image, (1.0, target), (-1.0, image)))
    system = System(
        lambda out, r: nearby.transform.solve(out, r, matrix),
        lambda d, _: backend.dot(blur.apply(d, image), image) + penalty * backend.dot(d, d),
        lambda d: backend.combine(spare, (1.0, blur.adjoint(image, spare)), (penalty, d)),
    )
    conjugate_gradients(backend, system, x, residual, (direction, spare), steps)


class _Steps:
    """Makes each channel's step. They share one transform, which holds work arrays."""

    def __init__(self, problem: InverseProblem) -> None:
        self._backend, self._blur = problem.backend, problem.model.blur
        self._grid = dataclasses.replace(problem.grid, shape=(1, *problem.grid.space))
        self._setting = self._grid, problem.dtype, problem.backend
        self._transform = problem.backend.transform(self._grid, problem.dtype)
        self._steps = _ROUGH if problem.model.fit.is_rough else _EXACT
        self._varying: dict[Blur, Operator] = {}
        self._made: dict[bytes, DiagonalBlur] = {}

    def _diagonal(self, kernel: Kernel) -> DiagonalBlur:
        blur = DiagonalBlur(kernel, *self._setting)
        blur.transform = self._transform
        return self._made.setdefault(repr(kernel.radius).encode() + kernel.taps.tobytes(), blur)

    def _varying_blur(
        self, blur: Blur, whitening: Kernel | None, dtype: Any
    ) -> tuple[Operator, Spectrum]:
        """Channels with one blur share its operator."""
        if blur not in self._varying:
            self._varying[blur] = blur.operator(*self._setting)
        operator, envelope = self._varying[blur], envelope_of(blur.psfs, self._grid)
        if whitening:
            operator, envelope = (
                Chain(operator, self._diagonal(whitening), dtype),
                envelope.followed_by(whitening),
            )
        return operator, nearest_spectrum(envelope, *self._setting)

    def __call__(self, channel: int, target: Array, whitening: Kernel | None) -> DataStep:
        backend, transform = self._backend, self._transform
        blur = self._blur and self._blur.of_channel(channel)
        kernel = blur.psf() if blur else None
        if whitening:
            target = self._diagonal(whitening)(target)
            kernel = kernel.followed_by(whitening) if kernel else whitening
        if kernel is None:
            data = backend.copy(target)
            return lambda x, penalty: backend.combine(
                x, (1 / (1 + penalty), data), (1 / (1 + penalty), x)
            )
        if blur and not blur.is_uniform:
            operator, nearby = self._varying_blur(blur, whitening, target.dtype)
            return functools.partial(
                _by_conjugate_gradients, operator, nearby, backend.copy(target), self._steps
            )
        symbol, data = self._diagonal(kernel).symbol, transform.spectrum(target)
        if whitening:
            self._made.clear()  # each channel has its own
        return lambda x, penalty: transform.solve(x, x, Diagonal(penalty, 1.0, 0.0, symbol), data)


def data_steps(problem: InverseProblem, x: Array, schedule: Refine) -> tuple[list[DataStep], Array]:
    """For the filter's channels, and x in those. The problem's data are used up.

    What was not measured, or is saturated, is taken from x.
    """
    backend, function = problem.backend, problem.fidelity.function
    data, blurred = function.data, problem.fidelity.operator(x)
    backend.residual(data, blurred, data, function.ceiling)
    backend.combine(data, (1.0, blurred), (-1.0, data))
    targets = mixed(blurred, schedule.basis, data, backend)
    start = mixed(data, schedule.basis, x, backend)
    if len(x) == 3 and schedule.style.settled:
        targets[1:] = start[1:]
    make, taps = _Steps(problem), schedule.whitening
    steps = [
        make(c, targets[c : c + 1], None if taps is None else Kernel(taps[c : c + 1]))
        for c in range(len(x))
    ]
    return steps, start
