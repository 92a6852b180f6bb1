"""Finding what marks an image's bad pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tvrestore.model.defects import Defects
from tvrestore.model.observation import Observation
from tvrestore.support.arrays import Array

# Chosen on scikit-image's samples with simulated defects, and the real skies.
CLIPPED_FROM = 0.96
"""Of white. JPEG coding and a camera's tone curve leave clipped pixels a little below it."""
_SAMPLE = 6000
"""The pairs of neighbours that show an image's usual step."""
_STROKE = 4
"""The fewest pixels that make one."""
_SPAN, _AREA, _MOST_INK = 0.6, 0.02, 0.2
"""A bar spans that share of a side, or covers that of the area. Strokes cover less than the last."""
_USUAL, _STEEP, _GENTLE = 0.75, 0.9, 0.2
"""The quantiles of a usual step, of a steep one, and of the gentlest steps up to a fill."""
_JUMP, _FEWEST_CLIPPED = 5, 9
"""A defect's least jump, in usual steps; and the fewest pixels that show a ceiling."""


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
    return Defects(tuple(fills), ceiling, float(_JUMP * usual), inks=tuple(inks)).under(None)
