"""Compressed-sensing MRI: ``½‖mask (F S x − kspace)‖² + weight TV(x)``, with periodic TV."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.functions.losses import SquaredDistance
from tvrestore.operators.fourier import Encoding, joined, parted
from tvrestore.problems.image_penalties import Ramp, VariationPenalty, ramp_for
from tvrestore.problems.image_stop import EstimatedGap
from tvrestore.problems.variation import TotalVariation
from tvrestore.solvers.linear import CGSettings, ConjugateGradients, LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import StopRule
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


def _opposite(spectrum: Array) -> Array:
    """Each frequency's negative, for a host array."""
    return np.roll(np.flip(spectrum), 1, tuple(range(spectrum.ndim)))


class MRIProblem(Problem):
    """`kspace` is a host array ``(coil, *space)``, with the zero frequency at index 0.

    The grid has two joint channels for a complex image, and one for a real image.
    """

    def __init__(
        self,
        kspace: Array,
        mask: Array,
        sensitivities: Array | None,
        weight: float,
        grid: Grid,
        backend: Backend,
        tol: float = 1e-3,
    ) -> None:
        self._tol = tol
        self.grid, self.mask, self.filled = grid, mask, np.where(mask, kspace, 0)
        self.encoding = Encoding(grid.shape, sensitivities, kspace.dtype, backend)
        data = np.where(mask, np.stack([kspace.real, kspace.imag]), np.nan)
        self.fit = Term(SquaredDistance(backend.asarray(data), backend), self.encoding)
        self.regulariser = TotalVariation(weight, grid, backend)
        self._set_up([self.fit, self.regulariser], data.dtype)
        self._start = backend.zeros(grid.shape, self.dtype)
        pulled = self.fit.gradient(self._start, backend.empty(grid.shape, self.dtype))
        backend.combine(self._start, (-1 / self.encoding.norm**2, pulled))

    def stop_rule(self, tol: float) -> StopRule:
        return EstimatedGap(self.regulariser, tol)

    def fastest_method(self) -> str:
        return "admm"

    def linear_step(self, settings: CGSettings) -> LinearStep:
        if any(settings):
            return ConjugateGradients(self, [self.regulariser], settings)
        if self.encoding.is_unitary:
            return _FourierStep(self)
        return ConjugateGradients(self, [self.regulariser], settings, _FourierSystem(self).solve)

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        # Aliasing makes the start's gradient far larger than the solution's, so β must be higher.
        usual, last = ramp_for(self._tol), 8 if self.grid.joint_axes else 12
        ramp = Ramp(3 * usual.first, last, usual.steps, power=0.5)
        return _Penalty(VariationPenalty(self.regulariser, start, ramp))


class _Penalty(Penalties):
    def __init__(self, penalty: VariationPenalty) -> None:
        self._penalty = penalty

    def at(self, iteration: int) -> tuple[float, ...]:
        return (self._penalty.at(iteration),)

    def observe(self, state: State) -> None:
        self._penalty.observe(state)


class _FourierSystem:
    """``gain mask + β L* L`` in the FFT: the matrix itself for one coil, and near it for several."""

    def __init__(self, problem: MRIProblem) -> None:
        self._backend, self._axes = problem.backend, problem.encoding.axes
        sampled = problem.mask.astype(float)
        if problem.grid.shape[0] == 1:
            sampled = (sampled + _opposite(sampled)) / 2  # a real image ties the two together
        # Nothing determines the mean without the zero frequency; this leaves it at zero.
        sampled.flat[0] = sampled.flat[0] or 1
        laplacian = functools.reduce(np.add.outer, problem.grid.eigenvalues())
        self._sampled = self._backend.asarray(problem.encoding.gain * sampled, problem.dtype)
        self._laplacian = self._backend.asarray(laplacian, problem.dtype)
        self._diagonal = self._backend.empty(laplacian.shape, problem.dtype)

    def solve(
        self, out: Array, rhs: Array, penalties: Sequence[float], data: Array | None = None
    ) -> None:
        backend = self._backend
        spectrum = backend.fftn(joined(rhs, backend), self._axes)
        if data is not None:
            spectrum += data
        spectrum *= 1 / backend.combine(
            self._diagonal, (1.0, self._sampled), (penalties[0], self._laplacian)
        )
        parted(backend.fftn(spectrum, self._axes, inverse=True), out)


class _FourierStep(LinearStep):
    def __init__(self, problem: MRIProblem) -> None:
        super().__init__(problem, [problem.regulariser])
        self._system, self._data = (
            _FourierSystem(problem),
            problem.backend.asarray(problem.filled[0]),
        )

    def _solve(self, x: Array, penalties: Sequence[float]) -> None:
        self._system.solve(x, self._rhs, penalties, self._data)
