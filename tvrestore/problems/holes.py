"""What was not measured: a first guess at it, and whether it is only specks."""

from __future__ import annotations

import functools
import operator

import numpy as np

from tvrestore.support.arrays import Array, binned, namespace

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_FEW, _BLOCK = 0.01, 8
"""Of specks: the most that may be missing; and the side of the squares of which none may be missing whole."""


def are_specks(data: Array) -> bool:
    """Of the NaN in an array that is channel first."""
    missing = namespace(data).isnan(data)
    if int(missing.sum()) > _FEW * missing.size:
        return False
    for axis, n in enumerate(missing.shape[1:], start=1):
        side, before = min(_BLOCK, n), (slice(None),) * axis
        layers = (missing[*before, i : n - n % side : side] for i in range(side))
        missing = functools.reduce(operator.and_, layers)
    return not missing.any()


def _halved(array: Array) -> Array:
    evened = np.pad(array, [(0, 0), *((0, n % 2) for n in array.shape[1:])])
    return binned(evened, (2,) * (array.ndim - 1))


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
