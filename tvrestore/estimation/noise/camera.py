"""A camera's gain and offset, from its noise."""

from __future__ import annotations

import numpy as np

from tvrestore.model.fit import Camera
from tvrestore.model.noise import NoiseModel
from tvrestore.support.arrays import Array


def measure_camera(
    values: Array, noise: NoiseModel, gain: float | None, offset: float | None
) -> tuple[Camera, float]:
    """From some of an image's finite values; with the value that no light gives. What is given is kept.

    Read noise shows as a lower offset. That suits the likelihood, but is no reason to let an image
    of counts go negative.
    """
    if not values.size:
        return Camera(gain or 1.0, offset or 0.0), offset or 0.0
    darkest, middle = np.quantile(values, (1e-4, 0.5)).tolist()
    if offset is not None:
        dark = offset
    else:
        offset = min(noise.offset if noise.gain else 0.0, darkest)
        dark = max(offset, min(middle, 0.0))
    level = max(middle - offset, 0) or max(values.mean() - offset, 0) or 1.0
    # Data without noise is taken for a million photons.
    measured = noise.gain or noise.std**2 / level
    return Camera(gain or max(measured, 1e-6 * level), offset), dark
