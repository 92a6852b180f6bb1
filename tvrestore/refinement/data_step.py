"""The refinement's step towards the data: exact in a transform, or by CG if the blur has none."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence

from tvrestore.backends.protocol import Diagonal
from tvrestore.functions.losses import SquaredDistance
from tvrestore.operators.base import Chain, Identity, Operator, Spectrum
from tvrestore.operators.convolution import DiagonalBlur, nearest_spectrum
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.refinement.channels import mixed
from tvrestore.refinement.schedule import Schedule
from tvrestore.solvers.linear import CGSettings, ConjugateGradients
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array

_ENOUGH = CGSettings(steps=int(os.environ.get("DS", 2)))

DataStep = Callable[[Array, float], None]
"""``(x, tie)``, for one channel. x holds ``tie anchor``, and becomes the x that minimises
``‖K x − target‖² + tie ‖x − anchor‖²``, where K is the blur followed by the noise's whitening."""


class _ByConjugateGradients(Objective):
    """For any K, with the spectrum of a convolution that is like it."""

    def __init__(self, operator: Operator, nearby: Spectrum, target: Array) -> None:
        misfit = SquaredDistance(target, operator.backend)
        self._tie = Term(misfit, Identity(operator.domain, backend=operator.backend))
        self._set_up([Term(misfit, operator), self._tie], target.dtype)

        def precondition(out: Array, residual: Array, ties: Sequence[float]) -> None:
            nearby.transform.solve(out, residual, Diagonal(ties[0], 1.0, 0.0, nearby.symbol))

        self._system = ConjugateGradients(self, [self._tie], _ENOUGH, precondition)

    def __call__(self, x: Array, tie: float) -> None:
        self._system.add(self._tie, x)
        self._system.solve(self.backend.combine(x, (1 / tie, x)), [tie])


class _Steps:
    """Makes each channel's step. They share one transform, which holds work arrays."""

    def __init__(self, problem: ImageTerms) -> None:
        self._backend, self._blur = problem.backend, problem.model.blur
        self._grid = dataclasses.replace(problem.grid, shape=(1, *problem.grid.space))
        self._setting = self._grid, problem.dtype, problem.backend
        self._transform = problem.backend.transform(self._grid, problem.dtype)
        self._made: dict[bytes, DiagonalBlur] = {}

    def _diagonal(self, kernel: Kernel) -> DiagonalBlur:
        blur = DiagonalBlur(kernel, *self._setting)
        blur.transform = self._transform
        return self._made.setdefault(repr(kernel.radius).encode() + kernel.taps.tobytes(), blur)

    def __call__(self, channel: int, target: Array, whitening: Kernel | None) -> DataStep:
        backend, transform = self._backend, self._transform
        blur = self._blur and self._blur.of_channel(channel)
        kernel = blur.psf() if blur else None
        if whitening:
            target = self._diagonal(whitening)(target)
            kernel = kernel.followed_by(whitening) if kernel else whitening
        if kernel is None:
            data = backend.copy(target)
            return lambda x, tie: backend.combine(x, (1 / (1 + tie), data), (1 / (1 + tie), x))
        if blur and not blur.is_uniform:
            operator = blur.operator(*self._setting)
            if whitening:
                operator = Chain(operator, self._diagonal(whitening), target.dtype)
            psfs = [psf.followed_by(whitening) if whitening else psf for psf in blur.psfs]
            nearby = nearest_spectrum(psfs, *self._setting)
            return _ByConjugateGradients(operator, nearby, backend.copy(target))
        symbol, data = self._diagonal(kernel).symbol, transform.spectrum(target)
        if whitening:
            self._made.clear()  # each channel has its own
        return lambda x, tie: transform.solve(x, x, Diagonal(tie, 1.0, 0.0, symbol), data)


def data_steps(problem: ImageTerms, x: Array, schedule: Schedule) -> tuple[list[DataStep], Array]:
    """For the filter's channels, and x in those. The problem's data are used up.

    What was not measured, or is saturated, is taken from x.
    """
    backend, function = problem.backend, problem.fidelity.function
    data, blurred = function.data, problem.fidelity.operator(x)
    backend.residual(data, blurred, data, function.ceiling)
    backend.combine(data, (1.0, blurred), (-1.0, data))
    targets = mixed(blurred, schedule.basis, data, backend)
    start = mixed(data, schedule.basis, x, backend)
    if len(x) == 3 and (settled := schedule.style.settled):
        backend.combine(targets[1:], (1 - settled, targets[1:]), (settled, start[1:]))
    make, taps = _Steps(problem), schedule.whitening
    steps = [
        make(c, targets[c : c + 1], None if taps is None else Kernel(taps[c : c + 1]))
        for c in range(len(x))
    ]
    return steps, start
