"""The dark rim that a convolution leaves if it pads with zeros. No camera makes one."""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.luminance import Luminance
from tvrestore.support.arrays import Array

# Not tuned.
_INSIDE, _DARKENED = 0.97, 0.9
"""The share of the light from which a row lies inside the rim; and under which the first shows one."""
_ALIKE = 0.3
"""How far the rows may be from their due, over the first one's loss."""


def _rows(picture: Luminance, axis: int, way: int, count: int) -> Array:
    """Their means, from that edge inwards."""
    region = [slice(0, n) for n in picture.space]
    side = picture.space[axis]
    region[axis] = slice(0, count) if way > 0 else slice(side - count, side)
    values = picture.read(tuple(region), 1) * picture.unit + picture.offset
    return np.nan_to_num(values).mean(1 - axis)[::way]


def has_dark_rim(picture: Luminance, psf: Array) -> bool:
    """Just as this PSF would leave it, on every side."""
    errors = []
    for axis, way in ((0, 1), (0, -1), (1, 1), (1, -1)):
        line, origin = psf.sum(1 - axis) / psf.sum(), psf.shape[axis] // 2
        due = np.cumsum(line[::way])[origin if way > 0 else len(line) - 1 - origin :]
        due = due[: np.argmax(due >= _INSIDE) + 1]
        if due[0] < _DARKENED and len(due) <= picture.space[axis]:
            rows = _rows(picture, axis, way, len(due))
            if not rows[-1] > 0:
                return False
            errors.append(abs(rows / rows[-1] - due / due[-1]).max() / (1 - due[0]))
    return bool(errors) and max(errors) < _ALIKE
