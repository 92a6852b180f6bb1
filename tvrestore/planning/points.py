"""A PSF for each channel, from the image's stars or beads."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tvrestore.estimation.points.field import stack_by_place
from tvrestore.estimation.points.stacking import Stacked, stack_points
from tvrestore.estimation.survey import Survey
from tvrestore.model.observation import Observation
from tvrestore.support.arrays import Array, Shape
from tvrestore.support.checks import parse_bytes
from tvrestore.support.host import available_memory
from tvrestore.support.messages import warn_caller

POINTS = ("stars", "beads", "stars:grid", "beads:grid")
# Chosen on simulated fields of stars, and the real skies.
_MOST_VALUES = 64_000_000
"""Of a larger image, the middle is used."""
_BYTES = 45
"""That the search takes for each value of one channel."""
_FEW, _FOR_A_GRID = 3, 7
"""The fewest points that get no warning: for one PSF, and for a grid."""
_SATURATED = 0.9
"""The share of a clipped range from which a star counts as saturated."""


def _part(observation: Observation, memory_limit: Any, is_whole: bool) -> Observation:
    """On the host: all of it, or the middle of a large one."""
    (*depth, rows, columns), channels = observation.space, len(observation.values)
    size, per_value = math.prod(observation.space), _BYTES + 16 * (channels - 1)
    room = available_memory() if memory_limit is None else parse_bytes(memory_limit)
    if is_whole and size * per_value > room:
        raise MemoryError(
            f"a grid from points needs {size * per_value / 1e6:.0f} MB, and there are {room / 1e6:.0f}; "
            "measure one PSF, or restore the image in parts"
        )
    most = _MOST_VALUES if memory_limit is None else min(_MOST_VALUES, room // per_value)
    area = size if is_whole else most
    area = max(area // math.prod(depth), 128**2)
    down = min(rows, max(math.isqrt(area), area // columns))
    sides = ((rows, down), (columns, -(-area // down)))
    across = (slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n, side in sides)
    return observation.part((*[slice(None)] * len(depth), *across)).on_host()


def _saturation(values: Array) -> float:
    """Noise leaves no two neighbours at the very top, unless they are clipped."""
    top = np.nanmax(values)
    places = np.argwhere(values == top)[:1000]
    are_neighbours = np.abs(places[:, None] - places).sum(-1) == 1
    background = np.nanmedian(values)
    return (
        float(background + _SATURATED * (top - background))
        if are_neighbours.sum() > 2
        else math.inf
    )


def _by_place(planes: Array, radii: Array | None, counts: Shape | None) -> list[Stacked]:
    """The first channel settles the counts."""
    found = []
    for plane in planes:
        found.append(stack_by_place(plane, _saturation(plane), radii, counts))
        counts = found[0].psf.counts
    if (fewest := min(one.used for one in found)) < max(_FOR_A_GRID, math.prod(counts or ()) / 2):
        warn_caller(f"the grid is doubtful: {fewest} points are too few to show how the PSF varies")
    return found


def psfs_of_points(
    survey: Survey, radii: Array | None = None, grid: bool | Shape = False, memory_limit: Any = None
) -> list[Stacked]:
    """`grid` may be the counts of nodes."""
    if (dims := len(survey.stored.space)) not in (2, 3):
        raise ValueError(f"stars or beads need an image with 2 or 3 spatial axes, not {dims}")
    part = survey.cleaning.in_light(_part(survey.stored, memory_limit, bool(grid)))
    planes = part.values.astype(np.float32)
    seen = np.isfinite(planes) if part.mask is None else np.isfinite(planes) & part.mask
    if not seen.reshape(len(seen), -1).any(1).all():
        raise ValueError("the image has no measured values to take a PSF from")
    planes[~seen] = np.nan
    if grid:
        found = _by_place(planes, radii, None if grid is True else grid)
    else:
        found = [stack_points(plane, _saturation(plane), radii) for plane in planes]
    # One bead is the usual way to measure a microscope.
    if dims == 2 and (fewest := min(one.used for one in found)) < _FEW:
        warn_caller(
            f"the PSF is doubtful: it comes from only {fewest} spot{'s' * (fewest > 1)}, which may "
            "be wider than a point; look at it before you trust the result"
        )
    return found
