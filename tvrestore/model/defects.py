"""Pixels that are not data: hot, dead, filled in or saturated."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array, Shape, working_type

# Chosen on scikit-image's samples with simulated defects, and the real skies.
REACH = 2
"""How far a pixel's neighbours lie."""
_AT_ONCE = 1 << 18
"""Values that are searched together, to bound the memory."""
_ANY_STAR = 4.0
"""The `sharpness` of a defect, if the PSF is not known."""
_LIFT = 0.01
"""The least share of a spike's height by which a star lifts its neighbours."""
_LEAST_SHARPNESS, _OVER_THE_FALL = 0.7, 3
"""Under a known PSF, the `sharpness` is this, plus so many times the fall from its peak."""


@dataclass(frozen=True)
class Defects:
    """What marks a bad pixel anywhere in one image."""

    fills: tuple[float, ...] = ()
    ceiling: float = math.inf
    """From here up a value is saturated."""
    jump: float = math.inf
    """The least by which a hot or dead pixel stands out of its neighbours."""
    sharpness: float = math.inf
    """And the least multiple of the range among those neighbours."""
    inks: tuple[float, ...] = ()
    """Values that draw strokes, as in lettering. Of one that is a fill too, only areas are bad."""

    def under(self, psf: Kernel | None) -> Defects:
        """A known blur tells more exactly how sharp the scene can be."""
        return dataclasses.replace(self, sharpness=_sharpness(psf))

    def good(self, values: Array) -> Array:
        """For a host array, channel first. Saturated pixels count as good, since they say something."""
        good = np.isfinite(values)
        for fill in self.fills:
            good &= ~_areas(values == fill) if fill in self.inks else values != fill
        good[*self.spikes(values, good)] = False
        return good

    def areas(self, values: Array) -> Array:
        """Where a fill value covers more than a speck, as a letterbox's bars do."""
        return _areas(np.isin(values, self.fills))

    def spikes(self, values: Array, usable: Array) -> Array:
        """The indices of hot and dead pixels."""
        found = [np.zeros((values.ndim, 0), int)]
        if self.jump < math.inf and self.sharpness < math.inf:
            step = (
                max(_AT_ONCE * values.shape[1] // values.size, 1)
                if values.ndim > 2
                else values.size
            )
            for start in range(0, values.shape[1], step):
                places = _row_spikes(values[:, start : start + step], self.jump)
                places[1] += start
                found.append(places[:, self._stand_alone(values, usable, places)])
        return np.concatenate(found, axis=1)

    def _stand_alone(self, values: Array, usable: Array, places: Array) -> Array:
        moves = _moves(values.ndim - 1, values.shape[1:])
        around = _neighbours(places, moves, values.shape)
        others, own = values[*around].astype(float), values[*places].astype(float)
        if (gappy := ~(seen := usable[*around]).all(1)).any():
            middles = np.nanmedian(others[gappy], axis=1, keepdims=True)
            others[gappy] = np.where(seen[gappy], others[gappy], middles)
        near = others[:, np.abs(moves).max(0) == 1]
        excess = np.maximum(own - near.max(1), near.min(1) - own)
        alone = excess > self.jump + self.sharpness * np.ptp(others, axis=1)
        if self.sharpness >= _ANY_STAR:
            alone &= ~self._lights_its_neighbours(own, others, np.abs(moves).sum(0))
        return alone & usable[*places] & ~np.isin(own, self.inks)

    def _lights_its_neighbours(self, own: Array, others: Array, distances: Array) -> Array:
        """As the narrowest star does, and no hot pixel."""
        if not (far := others[:, distances > 1]).size:
            return np.zeros(len(own), bool)
        background = np.median(far, axis=1)
        lift = (others[:, distances == 1].mean(1) - background) * np.sign(own - background)
        return lift > np.maximum(_LIFT * np.abs(own - background), self.jump / 5 + 2 * far.std(1))


def _areas(marked: Array) -> Array:
    from scipy.ndimage import binary_opening

    return binary_opening(marked, np.ones((1, *(min(n, 3) for n in marked.shape[1:])), bool))


def _row_spikes(values: Array, jump: float) -> Array:
    """A cheap first test, along the last axis alone. An end has one neighbour."""
    values = values.astype(working_type(values.dtype), copy=False)
    with np.errstate(invalid="ignore"):
        steps = values[..., 1:] - values[..., :-1]
    up, down = steps > jump, steps < -jump
    marked = np.zeros(values.shape, bool)
    marked[..., 1:-1] = (up[..., :-1] & down[..., 1:]) | (down[..., :-1] & up[..., 1:])
    marked[..., [0, -1]] = up[..., [0, -1]] | down[..., [0, -1]]
    return np.array(np.unravel_index(np.flatnonzero(marked), marked.shape))


def _moves(dims: int, space: Shape) -> Array:
    reach = [range(-REACH, REACH + 1) if n > REACH else [0] for n in space]
    return (
        np.array([move for move in itertools.product([0], *reach) if any(move)])
        .reshape(-1, dims + 1)
        .T
    )


def _neighbours(places: Array, moves: Array, shape: Shape) -> Array:
    """Beyond an edge, the one on the opposite side stands in."""
    ahead, behind = (places[:, :, None] + sign * moves[:, None] for sign in (1, -1))
    last = np.array(shape)[:, None, None] - 1
    return np.where((ahead < 0) | (ahead > last), behind, ahead).clip(0, last)


def _sharpness(kernel: Kernel | None) -> float:
    """Well above what a star reaches. Without a PSF, a star's neighbours have a fifth of its light."""
    if kernel is None:
        return _ANY_STAR
    taps = np.pad(kernel.taps.mean(0), 1)
    peak = np.unravel_index(taps.argmax(), taps.shape)
    second, first = np.sort(taps[tuple(slice(i - 1, i + 2) for i in peak)], axis=None)[-2:]
    return (
        float(_LEAST_SHARPNESS + _OVER_THE_FALL * (first / second - 1)) if second > 0 else math.inf
    )
