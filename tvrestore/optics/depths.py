"""A microscope's PSFs over a range of depths."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array

# Not tuned.
_COUNTS, _ERROR = (2, 3, 5, 9), 0.1
"""The nodes that a range may get; and the error of a blend, as a share of the PSF, that is small enough."""


def over_depths(psf_at: Callable[[float], Array], depths: Sequence[float]) -> Grid:
    """Two depths are a range, which gets as many nodes as it needs."""
    psf_at = functools.cache(psf_at)
    if len(depths) != 2:
        return Grid([psf_at(depth) for depth in depths])
    first, last = depths
    for count in _COUNTS:
        shares = np.linspace(0, 1, 2 * count - 1).tolist()
        grid = Grid([psf_at(first + share * (last - first)) for share in shares[::2]])
        between = ((grid.at(s, 0, 0), psf_at(first + s * (last - first))) for s in shares[1::2])
        if count == _COUNTS[-1] or all(
            np.linalg.norm(a - b) < _ERROR * np.linalg.norm(b) for a, b in between
        ):
            break
    return grid
