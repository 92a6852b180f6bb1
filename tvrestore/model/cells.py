"""Values that are known at the middles of an image's cells, and vary linearly between them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tvrestore.support.arrays import Array, HostArray, Region, Shape


@dataclass(frozen=True, eq=False)
class CellMap:
    cells: HostArray
    """``(1 or channels, *counts)``."""
    sides: tuple[float, ...]
    corner: Shape
    """Of the part of the image that is meant."""

    def of_channel(self, number: int) -> CellMap:
        return self if len(self.cells) == 1 else replace(self, cells=self.cells[[number]])

    def cropped(self, region: Region) -> CellMap:
        corner = tuple(c + s.start for c, s in zip(self.corner, region, strict=True))
        return replace(self, corner=corner)

    def inner(self, offset: float, scale: float) -> CellMap:
        return replace(self, cells=(self.cells - offset) / scale)

    def at_pixels(self, space: Shape) -> Array:
        """Channel first. Beyond the outermost cells it is level."""
        cells = self.cells
        for axis, (side, start, n) in enumerate(
            zip(self.sides, self.corner, space, strict=True), 1
        ):
            last = cells.shape[axis] - 1
            places = np.clip((np.arange(n) + start + 0.5) / side - 0.5, 0, last)
            low = places.astype(int)
            share = (places - low).astype(cells.dtype).reshape(-1, *[1] * (len(space) - axis))
            first, second = (cells.take(i, axis) for i in (low, np.minimum(low + 1, last)))
            cells = first + share * (second - first)
        return cells
