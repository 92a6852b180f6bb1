"""How likely a photograph's spectrum is under a blur.

The model is ``scene |H|² + noise``. The scene is a smooth function of frequency and direction that
may also be soft, so a blur gains only by what is its own, such as its zeros.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from tvrestore.backends.protocol import Grid
from tvrestore.operators.kernel import fast_size
from tvrestore.support.arrays import Array

_FINE_UP_TO, _USED_UP_TO = 0.11, 0.42
"""In cycles a pixel. Between them, the periodogram is averaged in squares of three."""

Gain = Callable[[Array, Array, Array], Array]
"""``|H|²`` from a blur's parameters, and the frequencies along rows and columns."""


class Fit(NamedTuple):
    misfit: float
    """The negative log-likelihood for each frequency."""
    shape: Array
    """The blur's parameters."""
    smooth: Array
    """The scene's and the noise's."""

    @property
    def softness(self) -> float:
        """Of the scene, as the sigma of a Gaussian."""
        return 10 * math.sqrt(self.smooth[2]) / (2 * math.pi)


class Spectrum:
    def __init__(
        self, down: Array, across: Array, power: Array, counts: Array, directional: bool
    ) -> None:
        self.down, self.across, self._power, self._counts = (
            down,
            across,
            power + 1e-9 * np.median(power) + 1e-30,
            counts,
        )
        self.size = float(counts.sum())
        radius, angle = np.hypot(down, across), np.arctan2(down, across)
        waves = (
            [wave(k * angle) for k in (2, 4) for wave in (np.cos, np.sin)] if directional else []
        )
        self._scene = np.array([radius**0, np.log(10 * radius), -((10 * radius) ** 2), *waves])
        self._noise = np.array([radius**0, -((4 * radius) ** 2)])

    def radial(self) -> Spectrum:
        """Averaged over directions, which is far quicker to fit and enough for a round blur."""
        radius = np.hypot(self.down, self.across)
        ring = np.unique(
            np.rint(np.interp(radius, (0, _FINE_UP_TO, _USED_UP_TO), (0, 56, 130))),
            return_inverse=True,
        )[1]
        counts = np.bincount(ring, self._counts)
        means = [
            np.bincount(ring, self._counts * v) / counts for v in (radius, np.log(self._power))
        ]
        return Spectrum(0 * counts, means[0], np.exp(means[1]), counts, directional=False)

    def _first_guess(self, gain: Array, softness: float = 0.0) -> Array:
        radius = np.hypot(self.down, self.across)
        low, high = radius <= np.quantile(radius, 0.05), radius >= np.quantile(radius, 0.8)
        smooth = np.zeros(len(self._scene) + len(self._noise))
        smooth[0] = np.median(np.log(self._power / (gain + 0.02))[low] + 2.5 * self._scene[1, low])
        smooth[1], smooth[-2] = -2.5, np.log(np.median(self._power[high]))
        smooth[2] = (2 * np.pi * softness / 10) ** 2
        return smooth

    def plain(self) -> Fit:
        """With no blur but the scene's own softness."""
        radial = self.radial()
        ones = np.ones(len(radial.down))
        fits = (
            radial.fit(ones, smooth=radial._first_guess(ones, s), steps=15) for s in (0, 1, 2.5, 6)
        )
        soft, ones = min(fits, key=lambda fit: fit.misfit), np.ones(len(self.down))
        return min(self.lifted(ones, soft), self.fit(ones), key=lambda fit: fit.misfit)

    def lifted(self, gain: Gain | Array, radial: Fit) -> Fit:
        """Goes on from a fit to the `radial` spectrum."""
        return self.fit(gain, radial.shape.tolist(), np.insert(radial.smooth, 3, np.zeros(4)))

    def fit(
        self,
        gain: Gain | Array,
        shape: Sequence[float] = (),
        smooth: Array | None = None,
        steps: int = 8,
    ) -> Fit:
        """By Fisher scoring. `gain` is a function of the `shape` that is fitted too, or its values."""
        split, free = len(self._scene), len(shape)

        def gain_at(shape: Array) -> Array:
            return gain(shape, self.down, self.across) if callable(gain) else gain

        def model(values: Array) -> tuple[float, Array, Array, Array]:
            scene, noise = (
                np.exp(np.einsum("p,pf->f", v, basis).clip(-60, 60))
                for v, basis in (
                    (values[free : free + split], self._scene),
                    (values[free + split :], self._noise),
                )
            )
            passed = gain_at(values[:free])
            ratio = self._power / (scene * passed + noise)
            # A pattern in the scene makes a spike, which must not count for much.
            cost = np.where(ratio < 6, ratio, 6 + 6 * np.log(ratio / 6)) - np.log(ratio)
            return float(np.average(cost, weights=self._counts)), scene, passed, noise

        values = np.r_[
            shape, self._first_guess(gain_at(np.array(shape))) if smooth is None else smooth
        ]
        misfit, scene, passed, noise = model(values)
        for _ in range(steps):
            total = scene * passed + noise
            slopes = [
                (gain_at(values[:free] + 1e-3 * row) - passed) * scene * 1e3 for row in np.eye(free)
            ]
            rows = np.vstack([*slopes, self._scene * (scene * passed), self._noise * noise]) / total
            weighted = rows * self._counts
            curvature = np.einsum("pf,qf->pq", weighted, rows)
            curvature += np.diag(1e-4 * np.diag(curvature) + 1e-3)
            pull = np.einsum("pf,f->p", weighted, np.minimum(self._power / total, 6) - 1)
            move = np.linalg.solve(curvature, pull)
            # No scene is sharper than a power law, and no noise grows with frequency.
            bounded = [free + 2, len(values) - 1]
            if held := [i for i in bounded if values[i] <= 0 and move[i] < 0]:
                curvature[held, held] *= 1e12
                move = np.linalg.solve(curvature, pull)
            for length in (1.0, 0.4, 0.1):
                tried = values + length * move
                tried[bounded] = np.maximum(tried[bounded], 0)
                if (found := model(tried))[0] < misfit:
                    break
            else:
                break
            gained, values, (misfit, scene, passed, noise) = misfit - found[0], tried, found
            if gained < 2e-5:
                break
        return Fit(misfit, values[:free], values[free:])

    def gain_of(self, taps: Array) -> Array:
        down, across = (np.unique(f, return_inverse=True) for f in (self.down, self.across))
        waves = [
            np.exp(-2j * np.pi * np.outer(f, np.arange(n)))
            for (f, _), n in zip((down, across), taps.shape, strict=True)
        ]
        return (
            np.abs(np.einsum("ix,jx->ij", np.einsum("iy,yx->ix", waves[0], taps), waves[1]))[
                down[1], across[1]
            ]
            ** 2
        )


def _taper(count: int) -> Array:
    """Tukey's window. Importing scipy.signal for it would double the command's time to start."""
    inwards = np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.15 * (count - 1))
    return (1 - np.cos(np.pi * np.minimum(inwards, 1))) / 2


def periodogram(grey: Array) -> Array:
    """Of the gradient, and then undone, so that strong low frequencies do not leak."""
    window = np.outer(*(_taper(n - 1) for n in grey.shape)).astype(np.float32)
    steps = np.diff(grey, axis=0)[:, :-1], np.diff(grey, axis=1)[:-1]
    shape = [fast_size(n) for n in window.shape]
    power = sum(np.abs(fft.rfft2(window * step, shape)) ** 2 for step in steps)
    along = Grid((1, *shape), periodic=True).eigenvalues()
    return (
        power / (np.add.outer(along[0], along[1][: shape[1] // 2 + 1]) + 1e-9) / np.sum(window**2)
    )


def spectrum_of(power: Array) -> Spectrum:
    rows, columns = power.shape
    grids = np.broadcast_arrays(
        np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(2 * columns - 2), power
    )
    fine = np.fft.fftshift(np.array(grids), 1)
    coarse = (
        fine[:, : rows // 3 * 3, : columns // 3 * 3].reshape(3, rows // 3, 3, -1, 3).mean((2, 4))
    )
    kept = []
    for points, count, low, high in (
        (fine, 1, 3 / min(rows, 2 * columns), _FINE_UP_TO),
        (coarse, 9, _FINE_UP_TO, _USED_UP_TO),
    ):
        radius = np.hypot(points[0], points[1])
        points = points[:, (radius >= low) & (radius < high)]
        kept.append(np.vstack([points, np.full(points.shape[1], count)]))
    down, across, values, counts = np.hstack(kept)
    return Spectrum(down, across, values, counts, directional=True)
