"""The one judge of a proposed PSF, against leaving the photograph alone.

It asks two things, at each octave of size. Does undoing the blur give the spectrum of a natural
scene? And does it gather the edges, where a wrong PSF would add echoes? The first is cheap but
blind to the PSF's phase, so it screens proposals for the second.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvrestore.backends.reference import Backend
from tvrestore.blind.simple_shapes import softness_at
from tvrestore.estimation.canvas import Canvas
from tvrestore.estimation.luminance import (
    Luminance,
    level_for,
    scale_of,
    shrunk,
    slopes_by_way,
    standardised,
    without_holes,
    without_lights,
)
from tvrestore.estimation.spectrum import WINDOW, Spectrum
from tvrestore.estimation.taps import SHARP, centred, longest_way, moved
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_SMALLEST, _SECOND = 90, 48
"""The shorter side of the smallest size that is judged; less for the second, so that there are two."""
_OCTAVES = 4
"""Sums over the sizes are divided by this, which is how many a usual photograph has."""
_WEIGHT, _STEPS, _WIDEST = 1.5e-3, 6, 100
"""Of a trial solve; and the widest PSF, in a window's pixels, that one is made for."""
SHARPENING = 0.6
"""What the second question is worth beside the first. It leans to a PSF that is too thick."""
_CELL, _FLAT = 16, 1e-3
"""The side of a cell in which edges are summed; and the gradient that counts as none."""
_RESOLVED = 40
"""The widest PSF whose zeros a window resolves."""
_SIGMA = 1.5
"""Of the smoothing in `crossing_edges`, in the pixels that are used."""


def _edge_sparsity(image: Array) -> tuple[Array, Array]:
    """For each neighbourhood: the log of the gradient's L3 over its L1 norm, and its L1 norm.

    Directions are taken apart. Together, a streak that wipes out one of them would seem to gather.
    """
    here = image[:-1, :-1]
    sizes = np.abs(
        [
            image[1:, :-1] - here,
            image[:-1, 1:] - here,
            (image[1:, 1:] - here) * np.float32(0.5**0.5),
            (image[1:, :-1] - image[:-1, 1:]) * np.float32(0.5**0.5),
        ]
    )
    first, third = (
        ndimage.uniform_filter(shrunk(power, _CELL), (1, 5, 5)).clip(0)
        for power in (sizes, sizes * sizes * sizes)
    )
    return np.mean(np.log(third + _FLAT**3) / 3 - np.log(first + _FLAT), axis=0), first.mean(0)


def _tried(window: Array, taps: Array, backend: Backend) -> tuple[Array, Array]:
    canvas = Canvas(window, tuple(n // 2 for n in taps.shape), backend)
    return _edge_sparsity(canvas.deblurred(taps, _WEIGHT, _STEPS))


class Judge:
    def __init__(self, picture: Luminance, backend: Backend) -> None:
        self._backend, side = backend, min(picture.space)
        levels = [
            n
            for n in range(0, 40, 2)
            if not n or side / scale_of(n) >= (_SECOND if n == 2 else _SMALLEST)
        ]
        windows = {n: picture.window(n, WINDOW) for n in levels}
        self.spectra = {n: Spectrum(window) for n, window in windows.items()}
        self._windows = {
            n: standardised(without_lights(w), evenly=True) for n, w in windows.items()
        }
        self.plain = {n: self._misfit(SHARP, n) for n in levels}
        """By level: the spectrum's misfit with no blur."""
        self._untouched: dict[int, tuple[Array, Array]] = {}

    def _misfit(self, psf: Array, level: int) -> float:
        spectrum = self.spectra[level]
        return spectrum.fit(spectrum.gain_of(moved(psf, 0, level)), softness_at(level)).misfit

    def evidence(self, psf: Array) -> dict[int, float]:
        """What the spectrum's log-likelihood gains, for each frequency, level by level."""
        return {n: (plain - self._misfit(psf, n)) / _OCTAVES for n, plain in self.plain.items()}

    def error(self, psf: Array) -> float:
        """As `SpectrumFit` has it, at the first size that resolves the PSF's zeros."""
        level = next(
            (n for n in self.spectra if max(psf.shape) <= _RESOLVED * scale_of(n)),
            max(self.spectra),
        )
        spectrum = self.spectra[level]
        return spectrum.fit(
            spectrum.gain_of(moved(psf, 0, level)), softness_at(level), error=1
        ).error

    def sharpening(self, psf: Array, finest: int = 0) -> dict[int, float]:
        """How far deblurring gathers the edges, level by level. One that is too fine counts as the next."""
        gains, gain = {}, 0.0
        for level in (n for n in reversed(self._windows) if n >= finest):
            if max((taps := centred(moved(psf, 0, level))).shape) <= _WIDEST:
                if level not in self._untouched:
                    self._untouched[level] = _tried(self._windows[level], SHARP, self._backend)
                before, detail = self._untouched[level]
                after, _ = _tried(self._windows[level], taps, self._backend)
                gain = np.average(after - before, weights=detail + 1e-9)
            gains[level] = float(gain) / _OCTAVES
        return gains


def crossing_edges(picture: Luminance, psf: Array) -> float:
    """The scene's coarse edges that cross the PSF's length, over those that run along it.

    Blur takes little from so coarse a view. If that is nearly all lines that run along the PSF, a
    streak would explain the picture as well as no blur does.
    """
    length, way = longest_way(psf)
    sigma = max(length, 1)
    level = max(
        min(level_for(sigma, _SIGMA), level_for(min(picture.space), 16)), picture.whole_from
    )
    smooth = ndimage.gaussian_filter(without_holes(picture.at(level)), sigma / scale_of(level))
    along, sideways = slopes_by_way(smooth, way)
    return along / (sideways + 1e-30)
