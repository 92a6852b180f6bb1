"""Light sources: Poisson's likelihood with Good's roughness, ``Σ |∇√x|²``.

x is the light above a floor. Over ``u = ±√x`` the objective needs no bound.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from tvrestore.model.forward import Convolution
from tvrestore.model.prior import Roughness
from tvrestore.operators.kernel import Kernel
from tvrestore.solvers.smooth import Smooth
from tvrestore.support.arrays import Array

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on simulated stacks and skies, and the real ones.
_AROUND, _MOST_MENDED = 5.0, 0.2
"""In the PSF's standard deviations; and of a source's light."""
_WINDOW, _BARELY_SEEN = 1.5, 0.05
"""How far the window reaches, in its own widths; and the least share of a source that counts as seen."""


def _window(psf: Kernel) -> Kernel:
    """It is level over a source, so that the shape of the fit does not count."""
    reaches = (max(_AROUND * spread, 0.5) for spread in psf.spread)
    sides = [
        np.exp(-((np.arange(-int(_WINDOW * r), int(_WINDOW * r) + 1) / r) ** 4)) for r in reaches
    ]
    return Kernel.centred(functools.reduce(np.multiply.outer, sides)[None])


class SquareRoots(Smooth):
    """The model's low bound is the level without light."""

    def __init__(self, problem: InverseProblem) -> None:
        model, function, self._blur = (
            problem.model,
            problem.fidelity.function,
            problem.fidelity.operator,
        )
        if function.weights is not None:
            raise ValueError("prior='sources' takes no weights for its samples; give a mask")
        self.backend, self.dtype = backend, _ = problem.backend, problem.dtype
        self.grid = grid = problem.grid
        self.shape, self._begin = grid.shape, problem.first
        self._weight, self._ceiling = problem.regulariser.weight, function.ceiling
        self._floor = model.bounds[0] if model.bounds else 0.0
        xp, self._data = backend.xp, function.data
        # Read noise can take a value below the offset, but a count cannot be negative.
        self._data[...] = xp.maximum(self._data, 0)
        self._light, self._slope = (backend.empty(self.shape, self.dtype) for _ in range(2))
        seen = backend.asarray(~xp.isnan(self._data), self.dtype)
        self._mean = max(float(xp.nansum(self._data, dtype=float) / seen.sum(dtype=float)), 1e-12)
        self._raised = self._raised_blurred = None
        if model.floor:
            corner = tuple(c - m for c, m in zip(model.floor.corner, problem.margins, strict=True))
            raised = dataclasses.replace(model.floor, corner=corner).at_pixels(grid.space)
            self._raised = backend.empty(self.shape, self.dtype)
            self._raised[...] = backend.asarray(raised - self._floor, self.dtype)
            self._raised_blurred = self._blur(self._raised)
        assert isinstance(model.prior, Roughness)
        self._around = None
        if model.prior.mends_flux and (psf := model.typical_psf):
            self._around = Convolution(_window(psf)).operator(grid, self.dtype, backend)
        # A source that the frame sees little of takes long steps.
        self._scales = backend.empty(self.shape, self.dtype)
        self._blur.adjoint(seen, self._scales)
        self._scales[...] = 0.25 / (xp.maximum(self._scales, 0) + _BARELY_SEEN)

    def first(self) -> Array:
        if self._begin is not None:
            above = self._begin - self._floor - (0 if self._raised is None else self._raised)
            return self.backend.xp.maximum(above, 1e-6 * self._mean) ** 0.5
        u = self.backend.empty(self.shape, self.dtype)
        u.fill(math.sqrt(max(self._mean - self._floor, self._mean / 100)))
        return u

    def evaluate(self, gradient: Array, u: Array) -> float:
        backend, light, slope = self.backend, self._light, self._slope
        backend.product(light, u, u)
        self._blur.apply(light, slope)
        if self._raised_blurred is not None:
            backend.combine(slope, (1.0, slope), (1.0, self._raised_blurred))
        # A transform's rounding error must not pass for a mean of zero.
        misfit = backend.poisson_slope(
            light, slope, self._data, self._floor + 1e-5 * self._mean, self._ceiling
        )
        self._blur.adjoint(light, slope)
        # Of u itself, a change of sign would be a stable crack through the picture.
        sizes = backend.xp.abs(u, out=light)
        roughness = backend.roughness(gradient, self.grid, sizes, slope, self._weight)
        backend.product(gradient, gradient, backend.xp.sign(u, out=light))
        return float(misfit) + self._weight * float(roughness)

    def precondition(self, out: Array, gradient: Array) -> None:
        self.backend.product(out, gradient, self._scales)

    def solution(self, u: Array) -> Array:
        light, floor = u**2, self._floor + (0 if self._raised is None else self._raised)
        return light * self._shortfall(light, floor) + floor if self._around else light + floor

    def _shortfall(self, light: Array, floor: Any) -> Array:
        """The light that was measured around each pixel, over that which the fit has there."""
        assert self._around
        xp, is_exact = self.backend.xp, self._data < self._ceiling  # which NaN is not
        zero = self.dtype.type(0)
        missing = self._around(xp.where(is_exact, self._data - self._blur(light + floor), zero))
        fitted = self._around(self._blur(light))
        share = missing / xp.maximum(fitted, 1e-5 * self._mean)
        return 1 + share.clip(-_MOST_MENDED, _MOST_MENDED)
