"""Windows all over a photograph, whose spectra are fitted together."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.blind.simple_shapes import softness_at
from tvrestore.estimation.luminance import (
    Luminance,
    coarse_detail,
    is_measured,
    scale_of,
    shrunk,
    without_holes,
)
from tvrestore.estimation.spectrum import Gain, Spectrum, taper
from tvrestore.estimation.taps import SHARP, moved
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Region

# Chosen on simulated blur that varies, and the real and the sharp photographs.
SIDE, _SMALL_SIDE = 128, 96
"""Of a window; and in a picture that is under five of those high, where blur changes faster."""
FEW, MANY = 3, 5
"""How many lie along the shorter side, if they need not overlap by over a half."""
_AT_ONCE, _STEPS = 48, 5
"""The sites that are fitted together, and the steps of a fit."""
SOFT_SCENE = 2.0
"""The most that a scene which is itself soft may have, as the sigma of a Gaussian."""


def _middle_of_detail(window: Array) -> Array:
    """Of the finest, since a window's spectrum tells the blur of its sharpest part."""
    energy = np.square(ndimage.gaussian_laplace(window, 1) * np.outer(*[taper(len(window))] * 2))
    return np.array(ndimage.center_of_mass(energy + 1e-20))


def _quarters(window: Array) -> tuple[Array, Array]:
    """The middle of each one's detail, and its share of that, at a size that blur hardly changes."""
    small = shrunk(window, 4)
    energy = np.square(np.hypot(*np.gradient(small)) * np.outer(*[taper(len(small))] * 2)) + 1e-20
    places, half = 4 * np.indices(energy.shape) + 3 / 2, len(small) // 2
    sums = shrunk(energy, half).ravel()
    return (shrunk(places * energy, half).reshape(2, 4) / sums).T, sums / sums.sum()


class Sites:
    """At one level. Places are in shares of the photograph's sides, and `details` sum to 1.

    Blur changes within a window too, so its spectrum is that of its `quarters`, by their `shares`.
    """

    def __init__(self, picture: Luminance, level: int, along: int, pool: Executor) -> None:
        self.level, self._pool, factor = level, pool, round(scale_of(level))
        self.sides = sides = np.array(picture.space)
        reach = factor * (SIDE if min(sides) >= 5 * SIDE * factor else _SMALL_SIDE)
        stride = max((min(sides) - reach) / (along - 1), reach / 2)
        self.counts = tuple(min(round((n - reach) / stride) + 1, 2 * along) for n in sides)
        starts = map(np.linspace, (0, 0), sides - reach, self.counts)
        corners = np.array(list(itertools.product(*starts)), int)
        boxes = (tuple(slice(at, at + reach) for at in corner) for corner in corners)
        self.windows = [picture.read(box, factor) for box in boxes]
        filled = [
            without_holes(window) if is_measured(window) else np.zeros_like(window)
            for window in self.windows
        ]
        middles, details = (
            np.array(list(map(f, filled))) for f in (_middle_of_detail, coarse_detail)
        )
        quarters, self.shares = map(np.array, zip(*map(_quarters, filled), strict=True))
        self.places = (corners + factor * middles) / (sides - 1)
        self.quarters = (corners[:, None] + factor * quarters) / (sides - 1)
        self.details = details / details.sum()
        self._first, self._softness = Spectrum(filled[0]), softness_at(level)
        self.spectra = list(map(self._first.of_other, filled))
        self.plain = self.misfits(SHARP)
        """The misfits with no blur."""

    def __len__(self) -> int:
        return len(self.windows)

    def around(self, site: int) -> Region:
        side = min(SIDE * round(scale_of(self.level)), *self.sides)
        corner = np.clip(self.places[site] * self.sides - side / 2, 0, self.sides - side)
        return tuple(slice(int(at), int(at + side)) for at in corner)

    def of_a_soft_scene(self) -> Sites:
        """Each may have a softness of its own, for which no blur gets credit."""
        soft = copy.copy(self)
        soft._softness = SOFT_SCENE
        soft.plain = soft.misfits(SHARP)
        return soft

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(self._pool.map(work, items))

    def fitted(
        self, gain_at: Callable[[Array], Gain], sites: Array, shapes: Array
    ) -> tuple[Array, Array]:
        """The misfits and the shapes, of a fit for each of those sites from its row of shapes.

        `gain_at` gives the gain for some of the sites.
        """

        def some(rows: Array) -> list[tuple[float, Array]]:
            together = self._first.beside([self.spectra[site] for site in sites[rows]])
            fits = together.fits(gain_at(sites[rows]), shapes[rows], self._softness, steps=_STEPS)
            return [fit[:2] for fit in fits]

        parts = np.array_split(np.arange(len(sites)), -(-len(sites) // _AT_ONCE))
        misfits, found = zip(*itertools.chain(*self.map(some, parts)), strict=True)
        return np.array(misfits), np.array(found)

    def misfits_of(self, gain: Gain) -> Array:
        """For a gain with a row for each site, and no shape."""
        together, fixed = (
            self._first.beside(self.spectra),
            gain(np.zeros(0), self._first.down, self._first.across),
        )
        fits = together.fits(lambda *_: fixed, np.zeros((len(self), 0)), self._softness)
        return np.array([fit.misfit for fit in fits])

    def _gain_of(self, psf: Array) -> Array:
        return self._first.gain_of(moved(psf, 0, self.level))

    def misfits(self, psf: Array | Grid) -> Array:
        if not isinstance(psf, Grid):
            return self.misfits_of(lambda *_: self._gain_of(psf)[None])
        gains = [[self._gain_of(psf.at(*place)) for place in own] for own in self.quarters]
        return self.misfits_of(lambda *_: np.einsum("sq,sqf->sf", self.shares, gains))
