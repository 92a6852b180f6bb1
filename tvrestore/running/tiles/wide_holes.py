"""The inside of holes that no tile sees across. It is filled once, on a coarse copy of the whole image."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvrestore import backends
from tvrestore.model.cells import CellMap
from tvrestore.model.cleaning import Cleaning
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.prior import TotalVariation
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.problems.inverse import InverseProblem
from tvrestore.running.tiles.cutting import Tiling
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, Region, Shape, binned

# Not tuned.
_CELLS = 1 << 17
"""The most in the copy, which is also no larger than a tile."""
_WEIGHT, _LIMITS = 0.01, Limits(1e-3, 500)
"""Of its solve, in the solvers' units."""


def _for_areas(cleaning: Cleaning) -> Cleaning:
    """It does not look for hot pixels, which is slow and finds no hole."""
    return replace(cleaning, defects=cleaning.defects and replace(cleaning.defects, jump=math.inf))


def _blocks(
    observation: Observation, tiling: Tiling, sides: Shape
) -> Iterator[tuple[Region, Observation]]:
    """About a tile each, with the cells that they cover."""
    counts = [max(core // side, 1) for core, side in zip(tiling.core, sides, strict=True)]
    starts = (range(0, -(-n // k), c) for n, k, c in zip(tiling.space, sides, counts, strict=True))
    for corner in itertools.product(*starts):
        cells = tuple(slice(at, at + count) for at, count in zip(corner, counts, strict=True))
        region = tuple(slice(s.start * k, s.stop * k) for s, k in zip(cells, sides, strict=True))
        yield cells, observation.part(region, scheduler="synchronous").on_host()


def _filled(observation: Observation, treatment: Treatment, tiling: Tiling, sides: Shape) -> Array:
    """In light, and NaN in the cells where something was measured, or the hole is narrow."""
    from scipy import ndimage

    cleaning, units = _for_areas(treatment.cleaning), treatment.units
    shape = (
        len(observation.values),
        *(-(-n // k) for n, k in zip(tiling.space, sides, strict=True)),
    )
    means = np.full(shape, np.nan, np.float32)
    has_marks = observation.values.dtype.kind == "f" or (
        cleaning.defects and cleaning.defects.fills
    )
    if observation.mask is None and not (cleaning.has_gaps and has_marks):
        return means
    if all(cleaning.masked(part).mask is None for _, part in _blocks(observation, tiling, sides)):
        return means
    for cells, part in _blocks(observation, tiling, sides):
        rest = [(0, 0), *((0, -n % k) for n, k in zip(part.space, sides, strict=True))]
        data = np.pad(cleaning.applied(part).normalised(units), rest, constant_values=np.nan)
        with np.errstate(invalid="ignore"):
            means[:, *cells] = binned(np.nan_to_num(data), sides) / binned(
                1 - np.isnan(data), sides
            )
    across = [max(overlap // k, 1) for overlap, k in zip(tiling.halo, sides, strict=True)]
    widest = ndimage.minimum_filter(is_empty := np.isnan(means), (1, *across))
    if not widest.any():
        return np.full_like(means, np.nan)
    lengths = np.multiply(sides, treatment.model.spacing or 1)
    model = Model(
        prior=TotalVariation(treatment.model.prior.norm),
        boundary=treatment.model.boundary,
        spacing=tuple((lengths / lengths.min()).tolist()),
    )
    problem = InverseProblem(means, _WEIGHT, model, backends.select("auto", 1, np.zeros(1)))
    x = run(problem, ADMM(), _LIMITS).x.clip(np.nanmin(means), np.nanmax(means))
    is_wide = ndimage.binary_propagation(widest, mask=is_empty)
    return np.where(is_wide, x.astype(observation.dtype) * units.scale + units.offset, np.nan)


def wide_holes(observation: Observation, treatments: Treatments, tiling: Tiling) -> CellMap | None:
    """What a tile is to take as measured there. It is NaN elsewhere."""
    if tiling.is_whole or not all(one.model.is_picture for one in treatments):
        return None
    space, most = tiling.space, min(_CELLS, math.prod(tiling.largest_seen))
    side = math.ceil((math.prod(space) / most) ** (1 / len(space)))
    sides = tuple(
        min(max(side, overlap // 4), n) for n, overlap in zip(space, tiling.halo, strict=True)
    )
    parts = observation.groups(len(treatments))
    cells = np.concatenate(
        [_filled(part, one, tiling, sides) for part, one in zip(parts, treatments, strict=True)]
    )
    return None if np.isnan(cells).all() else CellMap(cells, sides, (0,) * len(space))


def with_holes_filled(seen: Observation, fill: Array) -> Observation:
    if seen.mask is None:
        return seen
    is_filled = ~(np.isnan(fill) | seen.mask)
    return Observation(
        np.where(is_filled, fill, seen.values), seen.mask | is_filled, seen.channel_axis
    )
