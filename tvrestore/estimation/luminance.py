"""A photograph in grey at any size, and its best windows. A level is √2 times smaller than the last."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.model.observation import Observation
from tvrestore.problems.holes import filled
from tvrestore.support.arrays import Array, Region, Shape, binned

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_CONTRAST = 0.36
"""Of a window's strongest detail, once it is standardised."""
_BRIGHT, _FEW = 0.8, 0.15
"""What may be a clipped light; unless more than that share is so bright."""
_DARK = 0.23
"""The most that the median of a night scene has."""
_WHOLE_UP_TO = 1_500_000
"""The most pixels that are kept of one size."""
_PART = 1024
"""Where a size of the photograph has more pixels than that, a part of this side stands for it."""
_AT_ONCE = 1 << 22
"""Pixels that are read together, to bound the memory."""
_MOST_MISSING = 0.3
"""The share of a window."""
_LEAST_ENERGY = 0.1
"""Of the mean energy: evening raises no part as if it had less."""
_STRONG, _OF_THE_LARGEST = 0.995, 0.1
"""The strongest detail is that quantile, or at least that share of the largest."""


def scale_of(level: float) -> float:
    return math.pow(2, level / 2)


def level_for(size: float, pixels: float) -> int:
    """Where something of that size is about so many pixels wide; 0 if it is narrower."""
    return max(round(2 * math.log2(size / pixels)), 0)


def shrunk(image: Array, factor: int) -> Array:
    """Means over squares, of the last two axes."""
    return image if factor == 1 else binned(image, (factor, factor)) / factor**2


def _resized(grey: Array, shape: Shape, part: Any = None) -> Array:
    from PIL import Image as Pillow

    picture = Pillow.fromarray(grey.astype(np.float32, copy=False))
    return np.asarray(picture.resize((shape[1], shape[0]), Pillow.Resampling.BILINEAR, part))


def _reduced(grey: Array, scale: float) -> Array:
    shape = tuple(max(int(n / scale), 1) for n in grey.shape)
    rows, columns = (min(m * scale, n) for m, n in zip(shape, grey.shape, strict=True))
    return grey if scale == 1 else _resized(grey, shape, (0, 0, columns, rows))


def _best_corner(edges: Array, shape: Shape, cell: int) -> Shape:
    """`edges` has each cell's strength along both axes; a good window has much of either."""
    cells = [min(max(side // cell, 1), n) for side, n in zip(shape, edges.shape[1:], strict=True)]
    sums = np.pad(edges, ((0, 0), (1, 0), (1, 0))).cumsum(1).cumsum(2)
    rows, columns = cells
    inside = (
        sums[:, rows:, columns:]
        - sums[:, :-rows, columns:]
        - sums[:, rows:, :-columns]
        + sums[:, :-rows, :-columns]
    )
    best = np.unravel_index(inside.prod(0).argmax(), inside.shape[1:])
    return tuple(int(i) * cell for i in best)


def best_window(grey: Array, side: int) -> Region:
    """NaN is no edge."""
    shape = tuple(min(side, n) for n in grey.shape)
    corner: Shape = (0, 0)
    if max(grey.shape) > side and min(grey.shape) > 16:
        smooth = shrunk(grey, 2)
        steps = np.stack([np.diff(smooth, axis=0)[:, :-1], np.diff(smooth, axis=1)[:-1]])
        corner = _best_corner(shrunk(np.nan_to_num(steps) ** 2, 4).astype(float), shape, 8)
    starts = (max(min(c, n - s), 0) for c, n, s in zip(corner, grey.shape, shape, strict=True))
    return tuple(slice(start, start + s) for start, s in zip(starts, shape, strict=True))


def spread_windows(grey: Array, side: int, most: int) -> list[Array]:
    """All over it, and up to `most` along an axis. The side must fit."""
    starts = (np.linspace(0, n - side, min(round(n / side), most)).astype(int) for n in grey.shape)
    return [grey[r : r + side, c : c + side] for r, c in itertools.product(*starts)]


def slopes_by_way(grey: Array, way: Array) -> tuple[float, float]:
    """The mean squared slope along a direction, and across it."""
    down, across = np.gradient(grey)
    along, sideways = (np.mean((a * down + b * across) ** 2) for a, b in (way, (-way[1], way[0])))
    return float(along), float(sideways)


def coarse_detail(grey: Array) -> float:
    """The mean slope of a reduced copy, which noise and blur hardly change. Never quite 0."""
    slopes = np.hypot(*np.gradient(shrunk(grey, 4)))
    return float(np.nan_to_num(slopes).mean()) + 1e-12


def is_measured(window: Array) -> bool:
    """Fully enough for its spectrum to be told."""
    return bool(np.isnan(window).mean() < _MOST_MISSING)


def without_holes(grey: Array) -> Array:
    return filled(grey[None])[0]


def ramped(grey: Array, space: Shape) -> Array:
    """Continued to that size by ramps back to its first row and column, so that it wraps with no edge."""
    rows, columns = grey.shape
    out = np.empty(space, np.float32)
    out[:rows, :columns] = grey
    for lines, n in ((out[:, :columns], rows), (out.T, columns)):
        ramp = np.linspace(0, 1, len(lines) - n, dtype=np.float32)[:, None]
        lines[n:] = (1 - ramp) * lines[n - 1] + ramp * lines[0]
    return out


def without_lights(grey: Array) -> Array:
    """With NaN around what is nearly white, and so perhaps clipped; unless that is much, as paper is."""
    bright = grey > _BRIGHT
    if bright.mean() > _FEW:
        return grey
    return np.where(ndimage.maximum_filter(bright, 5), np.float32("nan"), grey)


def standardised(window: Array, evenly: bool = False) -> Array:
    """With edges of a standard contrast; `evenly`, in each part, so that no lamp outweighs the rest."""
    small = shrunk(without_holes(window), max(min(window.shape) // 64, 1))
    side, gain = min(small.shape), np.ones_like(small)
    background = ndimage.gaussian_filter(small, side / 8)
    if evenly:
        energy = ndimage.gaussian_filter(np.hypot(*np.gradient(small)) ** 2, side / 12)
        gain = (energy / (energy.mean() + 1e-30) + _LEAST_ENERGY) ** -0.5
    small = (small - background) * gain
    detail = np.abs(small - ndimage.uniform_filter(small, max(side // 5, 3)))
    gain = gain * (
        _CONTRAST / max(np.quantile(detail, _STRONG), _OF_THE_LARGEST * detail.max(), 1e-12)
    )
    return (window - _resized(background, window.shape)) * _resized(gain, window.shape)


class Luminance:
    """The mean of the channels, from 0 at `ends[0]` to 1 at `ends[1]`, and NaN where unmeasured.

    The image may be lazy or on a device. It is read in strips, and only small arrays are kept.
    """

    def __init__(
        self, observation: Observation, ends: tuple[float, float], is_clipped: bool = False
    ) -> None:
        self.is_clipped = is_clipped
        self._observation, self.space = observation, observation.space
        self.offset, self.unit = ends[0], (ends[1] - ends[0]) or 1.0
        shrinking = math.sqrt(math.prod(self.space) / _WHOLE_UP_TO)
        octaves = min(math.ceil(math.log2(shrinking)), int(math.log2(min(self.space) / 16)))
        self.whole_from = 2 * max(octaves, 0)
        """The first level that shows all of the photograph."""
        self._levels: dict[int, Array] = {}
        self._windows: dict[tuple[int, int], Region] = {}

    def part(self, region: Region) -> Luminance:
        return Luminance(self._observation.part(region), (self.offset, self.white), self.is_clipped)

    @property
    def white(self) -> float:
        return self.offset + self.unit

    @cached_property
    def is_night(self) -> bool:
        """Mostly dark, with clipped lights."""
        return self.is_clipped and bool(np.nanmedian(self.at(self.whole_from + 2)) < _DARK)

    def read(self, region: Region, factor: int) -> Array:
        """Of means over squares of that side."""
        rows, columns = region
        step = max(_AT_ONCE // (columns.stop - columns.start) // factor, 1) * factor
        strips = []
        for top in range(rows.start, rows.stop - factor + 1, step):
            strip = (slice(top, min(top + step, rows.stop)), columns)
            part = self._observation.part(strip).on_host()
            with np.errstate(invalid="ignore", over="ignore"):  # of values under the mask
                total = part.values[0].astype(part.dtype)
                for plane in part.values[1:]:
                    total += plane
                grey = np.asarray((total / len(part.values) - self.offset) / self.unit, np.float32)
                good = np.isfinite(grey)
                for measured in () if part.mask is None else part.mask:
                    good &= measured
                if good.all():
                    strips.append(shrunk(grey, factor))
                else:
                    grey[~good] = 0
                    strips.append(shrunk(grey, factor) / shrunk(good.astype(np.float32), factor))
        return np.concatenate(strips)

    def _made(self, level: int) -> Array:
        base = min(level // 2 * 2, self.whole_from)
        if level > base:
            grey, scale = self.at(base), scale_of(level - base)
            unseen = np.isnan(grey)
            if not unseen.any():
                return _reduced(grey, scale)
            reduced = _reduced(without_holes(grey), scale)
            return np.where(_reduced(unseen, scale) > 0.5, np.float32("nan"), reduced)
        region: Region = tuple(slice(0, n) for n in self.space)
        if level < self.whole_from:
            step = 2 ** (self.whole_from // 2)
            part = best_window(self.at(self.whole_from), (_PART << level // 2) // step)
            region = tuple(slice(s.start * step, s.stop * step) for s in part)
        return self.read(region, 2 ** (level // 2))

    def at(self, level: int) -> Array:
        if level not in self._levels:
            self._levels[level] = self._made(level)
        return self._levels[level]

    def window(self, level: int, side: int) -> Array:
        if (level, side) not in self._windows:
            self._windows[level, side] = best_window(self.at(level), side)
        return self.at(level)[self._windows[level, side]]
