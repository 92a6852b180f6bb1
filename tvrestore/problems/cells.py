"""Values that are known at the middles of an image's cells, and vary linearly between them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvrestore.support.arrays import Array, Region, Shape


def interpolated(cells: Array, sides: Sequence[float], corner: Shape, space: Shape) -> Array:
    """On the last axes, at the pixels of a box. Beyond the outermost cells it is level."""
    for axis, side, start, n in zip(range(-len(space), 0), sides, corner, space, strict=True):
        last = cells.shape[axis] - 1
        places = np.clip((np.arange(n) + start + 0.5) / side - 0.5, 0, last)
        low = places.astype(int)
        share = (places - low).astype(cells.dtype).reshape(-1, *[1] * (-1 - axis))
        first, second = (cells.take(i, axis) for i in (low, np.minimum(low + 1, last)))
        cells = first + share * (second - first)
    return cells


@dataclass(frozen=True, eq=False)
class Floor:
    """A sky or a ground, below which light sources do not go."""

    cells: Array
    """``(1 or channels, *counts)``."""
    sides: tuple[float, ...]
    corner: Shape
    """Of the part of the image that is meant."""

    def of_channel(self, number: int) -> Floor:
        own = self.cells if len(self.cells) == 1 else self.cells[number : number + 1]
        return dataclasses.replace(self, cells=own)

    def cropped(self, region: Region) -> Floor:
        corner = tuple(c + s.start for c, s in zip(self.corner, region, strict=True))
        return dataclasses.replace(self, corner=corner)

    def inner(self, offset: float, scale: float) -> Floor:
        return dataclasses.replace(self, cells=(self.cells - offset) / scale)

    def on_canvas(self, space: Shape, margins: Shape) -> Array:
        corner = tuple(c - m for c, m in zip(self.corner, margins, strict=True))
        return interpolated(self.cells, self.sides, corner, space)
