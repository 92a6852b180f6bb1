"""A colour sensor's mosaic, to RGB and back. The values that were measured stay as they are."""

from __future__ import annotations

import numpy as np

from tvrestore.io.values import converted
from tvrestore.support.arrays import Array


def _colours(cell: Array, shape: tuple[int, ...]) -> Array:
    return cell[np.ix_(np.arange(shape[0]) % 2, np.arange(shape[1]) % 2)]


def demosaiced(mosaic: Array, cell: Array, nodata: float | None) -> Array:
    """Bilinearly. `cell` has the colours of the first 2 x 2 pixels, from 0 for red to 2 for blue."""
    from scipy import ndimage

    colours, rgb = _colours(cell, mosaic.shape), np.empty((*mosaic.shape, 3), mosaic.dtype)
    is_seen = np.isfinite(mosaic) & (mosaic != nodata)
    around = np.outer((1, 2, 1), (1, 2, 1))
    for colour in range(3):
        known = (colours == colour) & is_seen
        total, weight = (
            ndimage.correlate(np.where(known, part, 0).astype(float), around, mode="constant")
            for part in (mosaic, 1)
        )
        between = np.where((weight > 0) & is_seen, total / weight.clip(min=1), mosaic)
        rgb[..., colour] = np.where(known, mosaic, converted(between, mosaic.dtype)[0])
    return rgb


def mosaiced(rgb: Array, cell: Array) -> Array:
    return np.take_along_axis(rgb, _colours(cell, rgb.shape)[..., None], -1)[..., 0]
