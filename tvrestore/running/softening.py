"""Takes out of a deblurring's change what is finer than the photograph could resolve.

TV draws that as flat patches with crisp outlines, and makes blotches of the grain's colour.
"""

from __future__ import annotations

import math

import numpy as np

from tvrestore.backends.protocol import MAX_SEPARABLE_TAPS
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array

# Chosen on real photographs with wide blur.
_FOR_COLOUR = 4.0
"""Its sigma, over that for brightness."""
# Not tuned.
_REACH = 2.5
"""Of a Gaussian, in sigmas."""


def reach_of(softness: float) -> int:
    return round(_REACH * _FOR_COLOUR * softness)


def gaussian_taps(sigma: float) -> Array:
    reach = round(_REACH * sigma)
    taps = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
    return taps / taps.sum()


def smoothed(planes: Array, taps: Array, backend: Backend) -> Array:
    """Float32 planes, along both axes."""
    out, taps = backend.empty(planes.shape, np.float32), backend.asarray(taps[None], np.float32)
    backend.correlate_separable(out, planes, taps, taps, False)
    return out


def _by_a_gaussian(planes: Array, sigma: float, backend: Backend) -> Array:
    """One that is too wide for a pass is several narrower ones."""
    passes = math.ceil((_REACH * sigma / (MAX_SEPARABLE_TAPS // 2)) ** 2)
    for _ in range(passes):
        planes = smoothed(planes, gaussian_taps(sigma / math.sqrt(passes)), backend)
    return planes


def too_fine(change: Array, softness: float, backend: Backend) -> Array:
    """The part that a Gaussian of that sigma takes out of its brightness, and a wider one of its colour."""
    grey = backend.empty((1, *change.shape[1:]), np.float32)
    backend.combine(grey[0], *((1 / len(change), plane) for plane in change))
    kept = _by_a_gaussian(grey, softness, backend)
    if len(change) == 1:
        return backend.combine(kept, (1.0, change), (-1.0, kept))
    out = _by_a_gaussian(change, _FOR_COLOUR * softness, backend)
    backend.combine(grey[0], *((1 / len(out), plane) for plane in out))
    backend.combine(grey, (1.0, grey), (-1.0, kept))
    for own, whole in zip(out, change, strict=True):
        backend.combine(own, (-1.0, own), (1.0, whole), (1.0, grey[0]))
    return out
