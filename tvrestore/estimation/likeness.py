"""Whether two grey pictures show the same things: two channels, or two slices."""

from __future__ import annotations

import math

import numpy as np

from tvrestore.support.arrays import Array, binned

# Chosen on 35 photographs and 5 stacks.
_CELLS = 32
"""Along each side."""
_ALIKE = 0.3
"""A correlation. Of edges, it was at most 0.16 between 35 photographs, and from 0.58 in 5 stacks."""


def coarse(grey: Array) -> Array:
    """The means of a few cells of its last two axes, less their mean. NaN counts as the mean."""
    grey = np.atleast_2d(grey)
    known = np.isfinite(grey)
    grey = np.where(known, grey - (grey[known].mean(dtype=float) if known.any() else 0), 0)
    sides = tuple(max(n // _CELLS, 1) for n in grey.shape[-2:])
    sums = binned(grey, sides)
    cells = sums.reshape(-1, *sums.shape[-2:]).mean(0) / math.prod(sides)
    return cells - cells.mean()


def _are_alike(first: Array, second: Array) -> bool:
    return bool(np.sum(first * second) > _ALIKE * np.sqrt(np.sum(first**2) * np.sum(second**2)))


def has_shapes(cells: Array) -> bool:
    """Rather than nothing, noise or specks."""
    return _are_alike(cells[:, 1:], cells[:, :-1])


def share_edges(first: Array, second: Array) -> bool:
    """Of two that are `coarse`."""
    return _are_alike(*(np.append(np.diff(c, axis=0), np.diff(c, axis=1)) for c in (first, second)))
