"""Windows all over a photograph, whose spectra are fitted together."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.estimation.blind.simple_shapes import softness_at
from tvrestore.estimation.luminance import Luminance, coarse_detail, scale_of, without_holes
from tvrestore.estimation.spectrum import Gain, Spectrum, taper
from tvrestore.estimation.taps import moved
from tvrestore.support.arrays import Array

SIDE = 120
FEW, MANY = 3, 6
"""How many lie along the shorter side, if they need not overlap by over a half."""
_AT_ONCE, _STEPS = 48, 5


def _middle_of_detail(window: Array) -> Array:
    """Of the finest, since a window's spectrum tells the blur of its sharpest part."""
    energy = np.square(ndimage.gaussian_laplace(window, 1) * np.outer(*[taper(len(window))] * 2))
    return np.array(ndimage.center_of_mass(energy + 1e-20))


class Sites:
    """At one level. `places` are in shares of the photograph's sides, and `details` sum to 1."""

    def __init__(self, picture: Luminance, level: int, along: int, pool: Executor) -> None:
        self.level, self._pool, factor = level, pool, round(scale_of(level))
        self.space = picture.space
        sides, reach = np.array(picture.space), SIDE * factor
        stride = max((min(sides) - reach) / (along - 1), reach / 2)
        starts = [
            np.linspace(0, n - reach, min(round((n - reach) / stride) + 1, 2 * along))
            for n in sides
        ]
        self.counts = tuple(map(len, starts))
        corners = np.array(list(itertools.product(*starts)), int)
        boxes = (tuple(slice(at, at + reach) for at in corner) for corner in corners)
        self.windows = [picture.read(box, factor) for box in boxes]
        are_seen = np.array([np.isnan(window).mean() < 0.3 for window in self.windows])
        filled = [
            without_holes(window) if is_seen else np.zeros_like(window)
            for window, is_seen in zip(self.windows, are_seen, strict=True)
        ]
        middles, details = (
            np.array(list(map(f, filled))) for f in (_middle_of_detail, coarse_detail)
        )
        self.places, self.details = (
            (corners + factor * middles) / (sides - 1),
            details / details.sum(),
        )
        self._first = Spectrum(filled[0])
        self.spectra = list(map(self._first.of_other, filled))

    def __len__(self) -> int:
        return len(self.windows)

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(self._pool.map(work, items))

    def fitted(self, gain: Gain, sites: Array, shapes: Array) -> tuple[Array, Array]:
        """The misfits and the shapes, of a fit for each of those sites from its row of shapes."""

        def some(rows: Array) -> list[tuple[float, Array]]:
            together = self._first.beside([self.spectra[site] for site in sites[rows]])
            fits = together.fits(gain, shapes[rows], softness_at(self.level), steps=_STEPS)
            return [fit[:2] for fit in fits]

        parts = np.array_split(np.arange(len(sites)), -(-len(sites) // _AT_ONCE))
        misfits, found = zip(*itertools.chain(*self.map(some, parts)), strict=True)
        return np.array(misfits), np.array(found)

    def misfits(self, psfs: list[Array]) -> Array:
        """Under one PSF of the photograph, or one for each site."""
        gains = np.array([self._first.gain_of(moved(psf, 0, self.level)) for psf in psfs])
        together, none = self._first.beside(self.spectra), np.zeros((len(self), 0))
        return np.array(
            [fit.misfit for fit in together.fits(lambda *_: gains, none, softness_at(self.level))]
        )
