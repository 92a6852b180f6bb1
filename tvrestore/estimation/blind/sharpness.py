"""How wide the sharpest edges are, in each direction."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from tvrestore.support.arrays import Array

_FINE, _COARSE = 0.8, 2.0
_DIRECTIONS = np.arange(8) * np.pi / 8


def edge_widths(grey: Array, noise: float) -> Array:
    """The sigma of a Gaussian that would blur a step as much; NaN where no edge stands out.

    A step's slope falls as one over its width, so two degrees of smoothing tell the width.
    """
    fine, coarse = (np.gradient(ndimage.gaussian_filter(grey, sigma)) for sigma in (_FINE, _COARSE))
    # A difference over two pixels smooths too.
    first, second = _FINE**2 + 1 / 3, _COARSE**2 + 1 / 3
    strength, widths = np.hypot(*coarse), []
    inner = (slice(4, -4),) * 2
    strong = strength[inner] > max(np.quantile(strength[inner], 0.8), 0.4 * noise)
    fine, coarse = (np.array([part[inner][strong] for part in both]) for both in (fine, coarse))
    for angle in _DIRECTIONS:
        steep, gentle = (
            np.abs(math.sin(angle) * both[0] + math.cos(angle) * both[1]) for both in (fine, coarse)
        )
        across = gentle > 0.9 * np.hypot(*coarse)
        if np.count_nonzero(across) < 20:
            widths.append(math.nan)
            continue
        best = np.argsort(steep[across])[-max(int(across.sum()) // 30, 15) :]
        ratio = max(float(np.median(steep[across][best] / gentle[across][best])) ** 2, 1.02)
        widths.append(math.sqrt(max((second - ratio * first) / (ratio - 1), 0)))
    return np.array(widths)
