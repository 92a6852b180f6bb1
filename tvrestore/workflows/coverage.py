"""Where a file holds a picture: by its alpha, its "no data" value, and a mask that was drawn."""

from __future__ import annotations

import functools
import math
import operator
from pathlib import Path

import numpy as np

from tvrestore.io import files
from tvrestore.io.image import Image
from tvrestore.support.arrays import Array
from tvrestore.workflows.axes import Axes, Index


def has_holes(image: Image) -> bool:
    """An alpha that is zero everywhere was never filled in."""
    return image.alpha is not None and bool((image.alpha == 0).any() and image.alpha.any())


class Coverage:
    def __init__(self, image: Image, axes: Axes, drawn: Path | None, has_holes: bool) -> None:
        self._image, self._axes, self.has_holes = image, axes, has_holes
        is_lazy = not isinstance(image.data, np.ndarray)
        self._drawn = files.read(drawn, lazy=is_lazy) if drawn else None

    def _for_all_colours(self, mask: Array) -> Array:
        axis = self._axes.channel_axis
        return mask if axis is None else np.expand_dims(mask, axis)

    def seen(self, index: Index) -> Array | None:
        """Where a tile was recorded, alpha is not zero, and the value is not "no data"."""
        image, seen = self._image, None
        if (nothing := image.extras.get("nodata")) is not None:
            values = image.data[index]
            seen = (
                np.isfinite(values)
                if math.isnan(nothing)
                else values != np.array(nothing).astype(values.dtype)
            )
        if (recorded := image.extras.get("seen")) is not None:
            seen = recorded[index] if seen is None else seen & recorded[index]
        if image.alpha is None or not self.has_holes:
            return seen
        box = [at for a, at in self._axes.by_letter(index).items() if a != "S"]
        shown = self._for_all_colours(image.alpha[*box] != 0)
        return shown if seen is None else shown & seen

    def mask(self, index: Index) -> Array | None:
        """Of the piece's shape."""
        masks = [m for m in (self._drawn_mask(index), self.seen(index)) if m is not None]
        if not masks:
            return None
        return np.broadcast_to(
            functools.reduce(operator.and_, masks), self._image.data[index].shape
        )

    def _drawn_mask(self, index: Index) -> Array | None:
        if (mask := self._drawn) is None:
            return None
        if mask.data.shape == self._image.data.shape:
            return mask.data[index] != 0
        grey = mask.data.max(mask.channel_axis) if "S" in mask.axes else mask.data
        shape = tuple(self._axes.sizes[a] for a in self._axes.spatial)
        if grey.shape != shape[-grey.ndim :]:
            raise ValueError(f"the mask has the shape {grey.shape}, but the image has {shape}")
        box = map(self._axes.by_letter(index).get, self._axes.spatial)
        return self._for_all_colours(np.broadcast_to(grey != 0, shape)[*box])

    def with_unseen_kept(self, restored: Array, index: Index) -> Array:
        """What was never seen is left as it was."""
        if (seen := self.seen(index)) is None:
            return restored
        return np.where(np.asarray(seen), restored, np.asarray(self._image.data[index]))
