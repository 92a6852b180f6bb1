"""A PSF for each node of a grid, from the points around it."""

from __future__ import annotations

import collections
import math

import numpy as np

from tvrestore.estimation.points.spots import Spot, find_spots, why_no_point, widths_of_points
from tvrestore.estimation.points.stacking import (
    KEPT,
    VARIES,
    Stacked,
    reach_for,
    require_points,
    stamp_of,
    without_noise,
)
from tvrestore.optics.grid import grid_of, node_places
from tvrestore.optics.measured import cropped
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated fields of stars, and the real skies.
_MOST_SPOTS, _MOST_VALUES = 800, 40_000_000
"""That are looked at; and the values of all stamps, to bound the memory."""
_NEAR, _FOR_A_NODE = 14, 3
"""The points that speak for a place; and the fewest for each node, when their count is ours to choose."""
_MOST_NODES = 9
"""Along an axis."""
_LEVEL = 0.02
"""The price of a slope, so that a few points in a corner of their own do not tip a fit."""
_WIDE = 0.9
"""The quantile of the points' widths that a stamp has room for."""


def _around(places: Array, place: Array) -> tuple[Array, Array, Array]:
    """The nearest points, their weights, and the terms of a plane through `place` at each."""
    distances = np.linalg.norm(places - place, axis=1)
    near = np.argsort(distances, kind="stable")[: 2 * _NEAR]
    reach = distances[near[min(_NEAR, len(near)) - 1]] + 1e-9
    terms = np.column_stack([np.ones(len(near)), (places[near] - place) / reach])
    return near, np.exp(-2 * (distances[near] / reach) ** 2), terms


def _planes(terms: Array, weights: Array, values: Array) -> Array:
    """``(columns, terms)``: a weighted fit to each column of `values`."""
    matrices = np.einsum("sp,si,sj->pij", weights, terms, terms)
    slopes = np.diag(np.arange(terms.shape[1]) > 0)
    matrices += _LEVEL * matrices[:, :1, :1] * slopes + 1e-200 * np.eye(len(slopes))
    return np.linalg.solve(matrices, np.einsum("sp,si->pi", weights * values, terms)[..., None])[
        ..., 0
    ]


def _local_widths(spots: list[Spot], places: Array) -> tuple[Array, list[str | None]]:
    """Those that a point would have at each spot, and why each spot is none."""
    sound = np.flatnonzero([not spot.flaw for spot in spots])
    if not sound.size:
        return np.ones(0), [spot.flaw for spot in spots]
    widths = np.array(
        [
            widths_of_points([spots[i] for i in sound[_around(places[sound], at)[0]]])
            for at in places
        ]
    )
    logs = np.log([spot.widths for spot in spots])
    for is_last in (False, False, True):
        reasons = [why_no_point(spot, spots, own) for spot, own in zip(spots, widths, strict=True)]
        points = np.flatnonzero([not reason for reason in reasons])
        for own, place in () if is_last or not points.size else zip(widths, places, strict=True):
            near, weights, terms = _around(places[points], place)
            known = logs[points[near]]
            own[...] = np.exp(
                _planes(terms, np.broadcast_to(weights[:, None], known.shape), known)[:, 0]
            )
    return widths, reasons


def _at_node(stamps: Array, noises: Array, places: Array, place: Array) -> Array:
    """A plane through each pixel of the stamps, which reaches a corner where a mean would stop short."""
    near, weights, terms = _around(places, place)
    values = stamps[near].reshape(len(near), -1)
    seen, known = np.isfinite(values), np.nan_to_num(values)
    fit = np.nanmedian(np.where(seen.any(0), values, 0), axis=0)
    for _ in range(4):
        variances = noises[near, None] ** 2 + (VARIES * fit) ** 2 + (VARIES / 10) ** 2
        planes = _planes(
            terms, seen * weights[:, None] / (variances + (known - fit) ** 2 / 9), known
        )
        fit = terms @ planes.T
    return np.where(seen.any(0), planes[:, 0], np.nan).reshape(stamps.shape[1:])


def _counts_for(centres: Array, space: Shape) -> Shape:
    """As many as the points can bear. Beads on a coverslip say nothing of depth."""
    has_depth = len(space) == 3 and np.ptp(centres[:, 0]) > space[0] / 2 and len(centres) >= _NEAR
    depth = (3 if has_depth else 1,) * (len(space) == 3)
    cell = math.sqrt(math.prod(space[-2:]) * math.prod(depth) * _FOR_A_NODE / len(centres))
    return (*depth, *(int(np.clip(round(n / cell), 1, _MOST_NODES)) for n in space[-2:]))


def stack_by_place(
    values: Array, ceiling: float, radii: Array | None, counts: Shape | None
) -> Stacked:
    """As `stack_points`, with a `Grid`."""
    spots = find_spots(values, ceiling, _MOST_SPOTS)
    sides = np.array([values.shape[0]] * (values.ndim == 3) + [max(values.shape[-2:])] * 2)
    centres = np.reshape([spot.centre for spot in spots], (-1, values.ndim))
    widths, reasons = _local_widths(spots, centres / sides)
    left_out = collections.Counter(filter(None, reasons))
    points = [number for number, reason in enumerate(reasons) if not reason]
    require_points(len(points), left_out)
    reach = reach_for(np.quantile(widths[points], _WIDE, axis=0), values.shape, radii)
    points = points[: max(_MOST_VALUES // math.prod(2 * reach + 1), 5)]
    cut = [stamp_of(values, spots[number], spots, widths[number], reach) for number in points]
    stamps, noises = map(np.array, zip(*cut, strict=True))
    counts = counts or _counts_for(centres[points], values.shape)
    scale, psfs = (np.array(counts) > 1) / sides, []
    for place in node_places(counts) * np.subtract(values.shape, 1):
        light = without_noise(_at_node(stamps, noises, centres[points] * scale, place * scale))
        psfs.append(
            cropped(light, reach, KEPT)
            if radii is None
            else light[*map(slice, reach - radii, reach + radii + 1)]
        )
    return Stacked(grid_of(psfs, counts), len(points), dict(left_out.most_common()))
