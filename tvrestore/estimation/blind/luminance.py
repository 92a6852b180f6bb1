"""A photograph in grey at any scale, and its best windows."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.problems.holes import filled
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array, Region, Shape

_CONTRAST = 0.38
_LARGEST = 1024
"""The side of the part of a photograph that is looked at."""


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


def _binned(image: Array, factor: int) -> Array:
    """Means over squares, of the last two axes."""
    rows, columns = (n // factor * factor for n in image.shape[-2:])
    down = sum(image[..., i:rows:factor, :columns] for i in range(factor))
    return sum(down[..., i::factor] for i in range(factor)) / factor**2  # type: ignore[index]


def best_window(grey: Array, side: int, step: int = 1) -> Region:
    """Of an image that has every `step`-th pixel of `grey`'s; NaN is no edge."""
    shape = tuple(min(side, n * step) for n in grey.shape)
    corner: Shape = (0, 0)
    if max(grey.shape) * step > side and min(grey.shape) > 16:
        smooth = _binned(grey, 2)
        steps = np.stack([np.diff(smooth, axis=0)[:, :-1], np.diff(smooth, axis=1)[:-1]])
        corner = _best_corner(_binned(np.nan_to_num(steps) ** 2, 4).astype(float), shape, 8 * step)
    starts = (
        max(min(c, n * step - s), 0) for c, n, s in zip(corner, grey.shape, shape, strict=True)
    )
    return tuple(slice(start, start + s) for start, s in zip(starts, shape, strict=True))


def _grey(part: Observation, ceiling: float) -> Array:
    """With NaN where any channel is unmeasured or saturated."""
    part = part.on_host()
    values = part.values.astype(part.dtype, copy=False)
    with np.errstate(invalid="ignore"):
        grey, bad = sum(values) / len(values), functools.reduce(np.logical_or, values >= ceiling)
    if part.mask is not None:
        bad = bad | ~part.mask.all(0)
    return np.where(bad | ~np.isfinite(grey), np.nan, grey)


def busiest_part(observation: Observation) -> Observation:
    """On the host. It is all that is looked at, so a large photograph costs little more than a small one."""
    step = max(math.isqrt(math.prod(observation.space)) // 500, 1)
    region: Region = (slice(None),) * 2
    if max(observation.space) > _LARGEST:
        overview = _grey(observation.part((slice(None, None, step),) * 2), math.inf)
        overview[overview >= np.nanmax(overview, initial=-np.inf)] = np.nan  # perhaps clipped
        region = best_window(overview, _LARGEST, step)
    return observation.part(region).on_host()


class Luminance:
    """Scaled so that its edges have a standard contrast; `unit` is 1 in the photograph's values."""

    def __init__(self, observation: Observation, ceiling: float) -> None:
        self.unit, grey = 0.0, _grey(observation, ceiling)
        self._unseen = np.isnan(grey)
        if self._unseen.mean() > 0.5:  # paper that is clipped to white is better than nothing
            grey = _grey(observation, math.inf)
            self._unseen = np.isnan(grey)
        self.grey = filled(grey[None])[0]
        small = _binned(self.grey, max(min(grey.shape) // 128, 1))
        detail = np.abs(small - ndimage.uniform_filter(small, max(min(small.shape) // 5, 3)))
        if (contrast := float(np.quantile(detail, 0.995))) > 1e-6 * np.abs(small).max():
            self.unit = contrast / _CONTRAST
            self.grey = ((self.grey - small.mean()) / self.unit).astype(np.float32)

    def window(self, scale: float, side: int) -> Array:
        """The best one of the picture made `scale` times smaller, with NaN where nothing was seen."""
        from PIL import Image as Pillow

        grey, unseen = self.grey, self._unseen
        if scale > 1:
            size = [max(int(n / scale), 1) for n in grey.shape[::-1]]
            box: Any = (
                0,
                0,
                *(min(m * scale, n) for m, n in zip(size, grey.shape[::-1], strict=True)),
            )
            grey = np.asarray(Pillow.fromarray(grey).resize(size, Pillow.Resampling.BILINEAR, box))
            unseen = (
                np.asarray(
                    Pillow.fromarray(unseen.astype(np.float32)).resize(
                        size, Pillow.Resampling.BOX, box
                    )
                )
                > 0.2
            )
        grey = np.where(unseen, np.float32("nan"), grey)
        return grey[best_window(grey, side)]
