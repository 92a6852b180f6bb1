"""A window of the photograph on a periodic canvas, and the rough solves that the search makes of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Diagonal, Grid, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.estimation.luminance import ramped, without_holes
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array, Shape

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_SETTLING = (0.1, 0.02, 0.005)
"""The smoothness of each linear filter that settles the margins."""
_PENALTY, _RISE, _RELAXATION = 25, 1.2, 1.8
"""ADMM's first penalty, over the weight; its rise at each step; and its relaxation."""


class Canvas:
    """With margins for a PSF of that radius. What was not seen is refilled from the latest fit."""

    def __init__(self, window: Array, radius: Shape, backend: Backend) -> None:
        space = tuple(fast_size(n + 2 * r + 6) for n, r in zip(window.shape, radius, strict=True))
        self.grid, self.backend = Grid((1, *space), periodic=True), backend
        self._transform = backend.transform(self.grid, np.float32)
        data = ramped(without_holes(window), space)
        self.data, self.unseen = backend.asarray(data[None], np.float32), np.ones((1, *space), bool)
        self._frame: Any = (0, *map(slice, window.shape))
        self.unseen[self._frame] = np.isnan(window)
        self.scene, self._work, self._out = (
            backend.empty(self.grid.shape, np.float32) for _ in range(3)
        )

    def _symbol(self, taps: Array) -> Array:
        return self._transform.spectrum(Kernel(taps[None]).wrapped(self.grid.space, np.float32))

    def few_edges(self, taps: Array, weight: float, firmest: float) -> Array:
        """Minimises ``‖k ∗ x − data‖² + weight ‖∇x‖₀`` by half-quadratic splitting, up to that penalty.

        Raising the penalty any faster leaves ghosts in x, and then the PSF shrinks to a dot.
        """
        transform, x, symbol = self._transform, self.scene, self._symbol(taps)
        data, penalty = transform.spectrum(self.data), 2 * weight
        x[...] = self.data
        while penalty < firmest:
            self.backend.keep_edges(self._work, self.grid, x, math.sqrt(weight / penalty), penalty)
            transform.solve(x, self._work, Diagonal(0.0, 1.0, penalty, symbol), data)
            penalty *= 2
        transform.convolve(self._out, x, symbol, False)
        np.copyto(self.data, self._out, where=self.unseen)
        return x

    def deblurred(self, taps: Array, weight: float, steps: int) -> Array:
        """The window by TV, after so many steps of ADMM."""
        backend, x, pull, symbol = self.backend, self.scene, self._work, self._symbol(taps)

        def solve(penalty: float) -> None:
            self._out[...] = self.data
            self._transform.solve(x, pull, Diagonal(0.0, 1.0, penalty, symbol), target=self._out)
            np.copyto(self.data, self._out, where=self.unseen)

        pull.fill(0)
        for smoothness in _SETTLING:
            solve(smoothness)
        point, penalty = backend.empty(self.grid.field_shape, np.float32), _PENALTY * weight
        backend.gradient(point, self.grid, x)
        for step in range(steps):
            split = SplitStep(penalty, _RISE * penalty, _RELAXATION if step else 0.0)
            backend.split(pull, self.grid, point, x, weight, split, None)
            solve(penalty := split.next_penalty)
        return x[self._frame]

    def blurred(self, taps: Array, of: Callable[[Array], Array]) -> Array:
        """A function of the latest result, blurred and cut to the window."""
        self._transform.convolve(self._out, of(self.scene), self._symbol(taps), False)
        return self._out[self._frame].copy()

    def near(self, correlation: Array, radius: Shape) -> Array:
        """The lags up to a radius."""
        lags = (np.arange(-r, r + 1) % n for r, n in zip(radius, self.grid.space, strict=True))
        return correlation[np.ix_(*lags)].astype(float)

    def edge_correlations(self, x: Array, radius: Shape) -> tuple[Array, Array]:
        """Of x's gradient with itself, to twice the radius, and with the data's."""
        symbol, found = self._transform.spectrum(x), []
        for image, times in ((x, 2), (self.data, 1)):
            self.backend.keep_edges(self._work, self.grid, image, 0.0, 1.0)
            self._transform.convolve(self._out, self._work, symbol, True)
            found.append(self.near(self._out[0], tuple(times * r for r in radius)))
        return found[0], found[1]
