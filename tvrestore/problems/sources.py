"""Light sources: Poisson's likelihood with Good's roughness, ``Σ |∇√x|²``.

x is the light above a floor. Over ``u = ±√x`` the objective needs no bound.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.operators.blur import Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.model import Model
from tvrestore.solvers.lbfgs import SmoothProblem
from tvrestore.solvers.state import State
from tvrestore.support.arrays import Array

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


class SourceProblem(SmoothProblem):
    """It is built like an `ImageProblem`. The model's low bound is the level without light."""

    def __init__(
        self, data: Array, weight: float, model: Model, backend: Backend, *_: float
    ) -> None:
        self.backend, self.dtype, self._weight, self._ceiling = (
            backend,
            data.dtype,
            weight,
            model.ceiling,
        )
        self.grid = grid = model.grid(data.shape)
        self.shape, self._margins = grid.shape, model.margins(data.shape[1:])
        self.frame = (
            slice(None),
            *(slice(m, m + n) for m, n in zip(self._margins, data.shape[1:], strict=True)),
        )
        self._floor = model.bounds[0] if model.bounds else 0.0
        xp = backend.xp
        self._data, self._light, self._slope = (
            backend.empty(self.shape, self.dtype) for _ in range(3)
        )
        self._data.fill(math.nan)
        # Read noise can take a value below the offset, but a count cannot be negative.
        self._data[self.frame] = xp.maximum(backend.asarray(data), 0)
        self._blur = model.operator(grid, self.dtype, backend)
        seen = backend.asarray(~xp.isnan(self._data), self.dtype)
        self._mean = max(float(xp.nansum(self._data, dtype=float) / seen.sum(dtype=float)), 1e-12)
        self._raised = self._raised_blurred = None
        self._begin: Array | None = None
        if model.floor:
            self._raised, self._raised_blurred = (
                backend.empty(self.shape, self.dtype) for _ in range(2)
            )
            raised = model.floor.on_canvas(grid.space, self._margins) - self._floor
            self._raised[...] = backend.asarray(raised, self.dtype)
            self._blur.apply(self._raised, self._raised_blurred)
        self._around = None
        if model.mends_flux and (psf := model.typical_psf):
            self._around = Convolution(_window(psf)).operator(grid, self.dtype, backend)
        # A source that the frame sees little of takes long steps.
        self._scales = backend.empty(self.shape, self.dtype)
        self._blur.adjoint(seen, self._scales)
        self._scales[...] = 0.25 / (xp.maximum(self._scales, 0) + _BARELY_SEEN)

    def begin_at(self, x: Array | None) -> None:
        """The solution of a problem that differs only in its weight."""
        self._begin = x

    def first(self) -> Array:
        if self._begin is not None:
            above = self._begin - self._floor - (0 if self._raised is None else self._raised)
            return self.backend.xp.maximum(above, 1e-6 * self._mean) ** 0.5
        u = self.backend.empty(self.shape, self.dtype)
        u.fill(math.sqrt(max(self._mean - self._floor, self._mean / 100)))
        return u

    def start(self) -> Array:
        """The data, which a result is measured against."""
        return self.backend.xp.nan_to_num(self._data, nan=self._mean)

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

    def blurred(self, x: Array) -> Array:
        return self._blur(x)

    def precondition(self, out: Array, gradient: Array) -> None:
        self.backend.product(out, gradient, self._scales)

    def solution(self, state: State) -> Array:
        light, floor = state.x**2, self._floor + (0 if self._raised is None else self._raised)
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
