"""Pixels that are not data: hot, dead, filled in or saturated."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.operators.kernel import Kernel
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array, Shape, working_type

# Chosen on scikit-image's samples with simulated defects, and the real skies.
CLIPPED_FROM = 0.96
"""Of white. JPEG coding and a camera's tone curve leave clipped pixels a little below it."""
REACH = 2
"""How far a pixel's neighbours lie."""
_AT_ONCE = 1 << 18
"""Values that are searched together, to bound the memory."""
_SAMPLE = 6000
"""The pairs of neighbours that show an image's usual step."""
_ANY_STAR = 4.0
"""The `sharpness` of a defect, if the PSF is not known."""
_STROKE = 4
"""The fewest pixels that make one."""
_NEARLY_ONE = 1.05
"""Floats up to this have white at 1."""
_LIFT = 0.01
"""The least share of a spike's height by which a star lifts its neighbours."""
_LEAST_SHARPNESS, _OVER_THE_FALL = 0.7, 3
"""Under a known PSF, the `sharpness` is this, plus so many times the fall from its peak."""
_SPAN, _AREA, _MOST_INK = 0.6, 0.02, 0.2
"""A bar spans that share of a side, or covers that of the area. Strokes cover less than the last."""
_USUAL, _STEEP, _GENTLE = 0.75, 0.9, 0.2
"""The quantiles of a usual step, of a steep one, and of the gentlest steps up to a fill."""
_JUMP, _FEWEST_CLIPPED = 5, 9
"""A defect's least jump, in usual steps; and the fewest pixels that show a ceiling."""


def white_level(dtype: Any, largest: float) -> float:
    """The top of the type, or of the 10, 12 or 14 bits that a camera fills of it."""
    if dtype.kind not in "iu":
        return 1.0 if largest <= _NEARLY_ONE else largest
    top = int(np.iinfo(dtype).max)
    return float(next((2**bits - 1 for bits in (10, 12, 14, 16) if largest < 2**bits <= top), top))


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


def _pairs(parts: Sequence[Observation]) -> Array:
    """Measured neighbours along the last axis, from all over the image."""
    found = []
    for part in parts:
        step = math.ceil((part.values.size * len(parts) / _SAMPLE) ** (1 / len(part.space)))
        firsts, seconds = (
            (
                slice(None),
                *[slice(None, None, step)] * (len(part.space) - 1),
                slice(start, stop, step),
            )
            for start, stop in ((0, -1), (1, None))
        )
        pairs = np.array([part.values[firsts], part.values[seconds]], float)
        if part.mask is not None:
            pairs = np.where(part.mask[firsts] & part.mask[seconds], pairs, np.nan)
        found.append(pairs.reshape(2, -1))
    pairs = np.concatenate(found, axis=1)
    return pairs[:, np.isfinite(pairs).all(0)]


def _rim(parts: Sequence[Observation], value: float) -> tuple[int, Array]:
    """How many pixels have the value, and how much steeper the steps to it are than the next ones."""
    count, jumps = 0, []
    for part in parts:
        has = np.ascontiguousarray(part.values == value)
        if part.mask is not None:
            has &= part.mask
        count += int(np.count_nonzero(has))
        for axis in (a for a in range(1, has.ndim) if has.shape[a] > 1 and count > 1):
            marks, values = np.moveaxis(has, axis, 0), np.moveaxis(part.values, axis, 0)
            changes = np.diff(has, axis=axis)
            rest = list(np.unravel_index(np.flatnonzero(changes), changes.shape))
            at = rest.pop(axis)
            outwards = np.where(marks[at, *rest], 1, -1)
            first = at + (outwards > 0)
            near, far = (
                values[i.clip(0, len(values) - 1), *rest].astype(float)
                for i in (first, first + outwards)
            )
            jumps.append(np.abs(near - value) - 2 * np.abs(far - near) * (far != value))
    every = np.concatenate([np.zeros(0), *jumps])
    return count, every[np.isfinite(every)]


def _marks(parts: Sequence[Observation], value: float) -> tuple[bool, bool]:
    """Whether a value draws strokes in a 2-D image; and whether it makes bars or lines across it.

    Lost pixels lie singly, or all over.
    """
    from scipy import ndimage

    single = strokes = across = 0
    for part in parts if len(parts[0].space) == 2 else ():
        has = (part.values == value).any(0)
        labels = ndimage.label(has, np.ones((3, 3)))[0]
        sizes = np.bincount(labels.ravel())[1:]
        single += sizes[sizes < _STROKE].sum()
        for box, size in zip(ndimage.find_objects(labels), sizes, strict=True):
            if size >= _STROKE:
                spans = any(
                    s.stop - s.start > _SPAN * n for s, n in zip(box, has.shape, strict=True)
                )
                is_large = spans or size > _AREA * has.size
                across, strokes = across + size * is_large, strokes + size * (not is_large)
    everything = sum(math.prod(part.space) for part in parts)
    return bool(max(3 * single, 3 * _STROKE) < strokes < _MOST_INK * everything), bool(across)


def find_defects(parts: Sequence[Observation], ends: tuple[float, float]) -> Defects:
    """From host windows of an image, and its least and largest value; for no known PSF."""
    pairs = _pairs(parts)
    inner = pairs[:, ((pairs > ends[0]) & (pairs < ends[1])).all(0)]
    steps = np.abs(inner[1] - inner[0])
    if steps.size < 100 or not np.quantile(steps, _USUAL):  # too small to tell, or a drawing
        return Defects()
    usual, steep = np.quantile(steps, (_USUAL, _STEEP))
    fills, inks, ceiling = [], [], math.inf
    low, high = inner.min(), inner.max()
    for end in ends:
        count, jumps = _rim(parts, end)
        # A scene comes up to a clipping level by degrees, and to a fill value by a jump.
        if count > 1 and jumps.size and np.quantile(jumps, _GENTLE) > 2 * steep:
            is_near = max(low - end, end - high) < 2 * (high - low)
            is_ink, has_bars = _marks(parts, end) if is_near else (False, False)
            inks += [end] * is_ink
            fills += [end] * (has_bars or not is_ink)
        elif (
            end == ends[1]
            and count >= _FEWEST_CLIPPED
            and jumps.size < 3 * count * len(parts[0].space) / 2
        ):
            lossy = parts[0].values.dtype == np.uint8 and end == 255
            ceiling = CLIPPED_FROM * end if lossy else end
    return Defects(tuple(fills), ceiling, float(_JUMP * usual), _sharpness(None), tuple(inks))
