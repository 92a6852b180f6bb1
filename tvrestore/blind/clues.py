"""What a window of the photograph says is wrong with a PSF, tap by tap.

Each clue is the change that one plain estimate would make. All are biased, each in its own way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from tvrestore.backends.reference import Backend
from tvrestore.estimation.canvas import Canvas
from tvrestore.estimation.luminance import Luminance, standardised, without_lights
from tvrestore.estimation.taps import widths
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array, Shape

# Not tuned.
_WINDOW, _PRICE, _FIRMEST, _STEPS = 320, 1.5e-3, 2.0, 3
"""Of the two rough solves: their side, an edge's price, the last penalty for L0, and TV's steps."""
_AROUND, _FLOOR = 9, 0.05
"""The side of a neighbourhood; and the share of a mean that is added before dividing by it."""
_QUIET, _SCALE = 0.3, 3
"""The quantile of the spectrum that is noise; and a factor that brings a clue near 1."""


def _slopes(image: Array) -> Array:
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def _squared(field: Array) -> Array:
    return np.einsum("aij,aij->ij", field, field)


def _around(energy: Array, side: int = _AROUND) -> Array:
    return ndimage.uniform_filter(energy, side) + np.float32(_FLOOR * energy.mean() + 1e-12)


def _symbol(taps: Array, space: Shape) -> Array:
    return fft.rfft2(Kernel(taps[None]).wrapped(space, np.float32)[0])


class _View:
    """A window on its canvas, under some taps. Spectra are smoothed to what such taps can have."""

    def __init__(self, canvas: Canvas, taps: Array) -> None:
        self._canvas, self._taps, self._space = canvas, taps, canvas.grid.space
        self._small = tuple(fast_size(2 * n) for n in taps.shape)
        canvas.deblurred(taps, _PRICE, _STEPS)
        energy = _squared(slopes := _slopes(canvas.scene[0]))
        standing_out = slopes * (energy**2 / (energy**2 + 4 * _around(energy) ** 2))
        few = _slopes(canvas.few_edges(taps, _PRICE, _FIRMEST)[0])
        self._data, self._seen = _slopes(canvas.data[0]), ~canvas.unseen[0]
        by_power, self.noise = self._by_power()
        symbol = _symbol(taps, self._space)
        self.steps = [*(self._by_edges(edges, symbol) for edges in (few, standing_out)), by_power]

    def _lags(self, spectrum: Array, shape: Shape) -> Array:
        return self._canvas.near(fft.irfft2(spectrum, self._space), tuple(n // 2 for n in shape))

    def _power(self, spectra: Array) -> Array:
        shape = tuple(2 * n - 1 for n in self._taps.shape)
        lags = self._lags(_squared(spectra.real) + _squared(spectra.imag), shape)
        fading = np.outer(*(np.bartlett(n + 2)[1:-1] for n in shape))
        return _symbol(lags * fading, self._small).real.clip(0) + 1e-12

    def _as_taps(self, spectrum: Array) -> Array:
        lags = (np.arange(n) - n // 2 for n in self._taps.shape)
        return fft.irfft2(spectrum, self._small)[np.ix_(*lags)]

    def _by_edges(self, edges: Array, symbol: Array) -> Array:
        """A step of least squares, in which edges on a plain ground count most."""
        spectra, energy, taps = fft.rfft2(edges), _squared(edges), self._taps
        residual = self._data - fft.irfft2(spectra * symbol, self._space)
        weights = self._seen / _around(_squared(residual))
        weights /= np.float32(np.mean(weights * energy) / (energy.mean() + 1e-20) + 1e-20)
        pull = self._lags(np.sum(fft.rfft2(weights * residual) * spectra.conj(), 0), taps.shape)
        power = self._power(spectra)
        step = self._as_taps(_symbol(pull, self._small) / (power + _FLOOR * power.mean()))
        share = np.sum(step * taps) / np.sum(taps**2)
        return (step - share * taps) / max(1 + share, 1)

    def _by_power(self) -> tuple[Array, float]:
        """Towards a scene whose slopes are white; and the log of the noise over that scene."""
        evening = self._seen / np.sqrt(_around(_squared(self._data), 3 * _AROUND))
        power = self._power(fft.rfft2(self._data * evening))
        symbol = _symbol(self._taps, self._small)
        down, across = (np.sin(np.pi * np.fft.fftfreq(n)) ** 2 for n in self._small)
        rise, gain = down[:, None] + across[: power.shape[1]] + 1e-6, abs(symbol) ** 2 + 1e-3
        noise = np.quantile(power / rise, _QUIET)
        scene = np.exp(np.average(np.log(power / gain), weights=gain))
        expected = scene * gain + noise * rise
        step = symbol * np.log(power / expected) * scene * gain / expected / 2
        return self._as_taps(step), float(np.log(noise / scene))


class Witness:
    """For PSFs of about that shape. It looks at the stored values and at light, as either may be blurred."""

    def __init__(self, picture: Luminance, shape: Shape, backend: Backend) -> None:
        stored = picture.window(0, max(_WINDOW, 4 * max(shape)))
        black, radius = max(picture.offset, 0) / picture.unit, tuple(n // 2 for n in shape)
        light = np.maximum(without_lights(stored) + np.float32(black), 0) ** 2
        self._canvases = [Canvas(standardised(w, True), radius, backend) for w in (stored, light)]
        self._pixels = stored.size

    def clues(self, taps: Array, each: Callable[..., Any] = map) -> Array:
        """``(row, column, clue)``, the taps first, in usual taps. Those that are even tell what to trust."""
        stored, light = each(_View, self._canvases, [taps] * 2)
        usual, width = np.sum(taps**2), widths(taps)[1] + 1
        steps = np.arcsinh(np.nan_to_num([*stored.steps, *light.steps]) * _SCALE / usual)
        distances = np.hypot(*np.ix_(*(np.arange(n) - n // 2 for n in taps.shape)))
        planes = (
            *(taps / usual, np.sqrt(taps / usual), *steps),
            *(np.log(np.median(abs(steps), (1, 2)) + 1e-3) / 2 + 1),
            *(np.log(usual) / 2 + 1, np.clip(stored.noise / 3 + 1, -3, 3)),
            *(np.clip(np.log(self._pixels) - 11, -1, 1), np.arcsinh(distances / width) - 1),
            *(np.log(width) - 1, 4 * taps[taps < usual / 4].sum()),
        )
        return np.stack(np.broadcast_arrays(*planes), -1).astype(np.float32)
