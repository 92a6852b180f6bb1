"""A first guess at what was not measured."""

from __future__ import annotations

import numpy as np

from tvrestore.support.arrays import Array


def _halved(array: Array) -> Array:
    """Sums over blocks of two along each spatial axis."""
    for axis, n in enumerate(array.shape[1:], start=1):
        array = np.add.reduceat(array, np.arange(0, n, 2), axis)
    return array


def filled(data: Array) -> Array:
    """A host array, channel first, with each NaN replaced from ever coarser means around it.

    A solver moves the inside of a hole slowly, so it matters where that starts.
    """
    from scipy.ndimage import uniform_filter1d

    if np.isfinite(data).all():
        return data.copy(order="K")
    known = ~np.isnan(data)
    if known.all() or max(data.shape[1:]) == 1:
        return np.nan_to_num(data)
    with np.errstate(invalid="ignore"):
        guess = filled(_halved(np.nan_to_num(data)) / _halved(known.astype(data.dtype)))
    for axis, n in enumerate(data.shape[1:], start=1):
        guess = uniform_filter1d(guess.take(np.arange(n) // 2, axis), 3, axis)
    return np.where(known, data, guess)
