"""The sky of a frame, or the background of a stack, as a floor one standard deviation below it."""

from __future__ import annotations

import itertools
import math

import numpy as np

from tvrestore.model.cells import CellMap
from tvrestore.model.observation import Observation
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated fields of stars, and the real skies.
_SIDES = {1: 128, 2: 32, 3: 12}
"""Of a cell, by the number of axes."""
_MOST_VALUES = 1_000_000
"""A larger image is thinned."""
_LAG = 3
"""Beyond the grain that resampling gives to noise."""
_EVEN = 1.3
"""The most that the darker half of a cell of sky spreads, in standard deviations of its noise."""
_BY_CHANCE, _DEEPENED = 4.5, 3
"""Noise alone makes no dip of so many standard deviations. Deblurring deepens a true one so much."""
_LEAST_SHARE = 0.3
"""Of the cells, that must be sky for a floor that follows it."""
_FEWEST = 3
"""Cells of sky, for any floor."""
_DIM, _OF_THE_GROUND = 0.1, 0.8
"""A stack's background is dim below this share of its top; and the floor lies at that share of it."""
_PER_STEP, _ONE_BELOW = 1.05, 0.16
"""Of normal noise: its standard deviation over its median step, and the share that lies one below its
mean."""
_DEEPEST, _GROUND, _TOP = 0.01, 0.4, 0.99
"""The quantiles of the deepest dip that counts, and of a stack's background and top."""


def _thinned(pixels: Observation) -> tuple[Array, Shape]:
    """On the host, with NaN where nothing was measured; and the step along each axis."""
    across = min(len(pixels.space), 2)
    step = math.ceil((math.prod(pixels.space) / _MOST_VALUES) ** (1 / across))
    steps = (1,) * (len(pixels.space) - across) + (step,) * across
    part = pixels.part(tuple(slice(None, None, s) for s in steps)).on_host()
    values = part.values.astype(float)
    return values if part.mask is None else np.where(part.mask, values, np.nan), steps


def _noise_in(values: Array) -> float:
    steps = np.abs(values[..., _LAG:] - values[..., :-_LAG])
    return _PER_STEP * float(np.nanmedian(steps)) if np.isfinite(steps).any() else math.nan


def _of_cell(values: Array, smooth: Array) -> tuple[float, float, float]:
    """Its level if it is sky, or else NaN; its noise; and its lowest dip, as far as noise is not that."""
    if np.isfinite(smooth).sum() <= smooth.size / 3 or math.isnan(chance := _noise_in(smooth)):
        return math.nan, math.nan, math.inf
    noise, (low, middle) = _noise_in(values), np.nanquantile(values, (_ONE_BELOW, 0.5))
    level = middle if middle - low <= _EVEN * noise else math.nan
    return level, noise, np.nanmin(smooth) + _BY_CHANCE * chance


def _under_all(cells: Array) -> Array | None:
    """One level, where a galaxy or a cell leaves little sky. Light only adds to the darkest of that."""
    levels, noises, dips = cells
    if np.isfinite(levels).sum() < _FEWEST:
        return None
    darkest = np.nanargmin(levels)
    level, noise = levels.flat[darkest], noises.flat[darkest]
    dip = np.quantile(dips, _DEEPEST, method="nearest")  # the very lowest may be a bad column
    return np.full(levels.shape, level - noise - _DEEPENED * max(level - dip, 0))


def _floor_of(values: Array, counts: Shape) -> Array | None:
    from scipy import ndimage

    seen = np.isfinite(values)
    smooth = ndimage.uniform_filter(np.where(seen, values, 0), 3, mode="mirror")
    smooth[~ndimage.minimum_filter(seen, 3)] = np.nan
    edges = (
        np.linspace(0, n, k + 1).astype(int) for n, k in zip(values.shape, counts, strict=True)
    )
    boxes = itertools.product(*(map(slice, at[:-1], at[1:]) for at in edges))
    found = np.transpose([_of_cell(values[box], smooth[box]) for box in boxes])
    levels, noises, dips = found.reshape(3, *counts)
    is_sky = np.isfinite(levels)
    if is_sky.sum() <= _LEAST_SHARE * np.isfinite(noises).sum():
        return _under_all(found.reshape(3, *counts)) if values.ndim == 2 else None
    nearest = ndimage.distance_transform_edt(~is_sky, return_distances=False, return_indices=True)
    levels, noises = levels[*nearest], noises[*nearest]
    floors = levels - noises - _DEEPENED * np.maximum(levels - dips, 0)
    if values.ndim == 3:  # what is smooth in a stack may be haze, so only one level counts
        is_background = is_sky & (levels <= levels.min() + noises / 2)
        return np.full(counts, floors.min()) if is_background.mean() > 0.5 else None
    # Between the cells' middles, it must stay under each of them.
    return ndimage.minimum_filter(floors, 3)


def measure_sky(pixels: Observation, lowest: float) -> CellMap | None:
    """None if no channel has one. It is nowhere below `lowest`."""
    values, steps = _thinned(pixels)
    space = values.shape[1:]
    counts = tuple(max(round(n / _SIDES[len(space)]), 1) for n in space)
    floors = (_floor_of(plane, counts) for plane in values)
    cells = np.maximum([np.full(counts, lowest) if one is None else one for one in floors], lowest)
    if cells.max() <= lowest:
        return None
    sides = tuple(step * n / count for step, n, count in zip(steps, space, counts, strict=True))
    return CellMap(cells, sides, (0,) * len(space))


def background_under_haze(scene: Array, darkest: float) -> float:
    """Of a stack that was roughly restored: a little below its usual level, if that is dim; or 0.

    It is lower than the `darkest` part of the stack as it came.
    """
    low, middle, top = np.quantile(scene, (_GROUND, 0.5, _TOP)).tolist()
    return float(_OF_THE_GROUND * min(low, darkest)) if middle < _DIM * top else 0.0
