"""A camera's gain and offset, from its noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.sampling import thinned
from tvrestore.problems.model import Camera
from tvrestore.problems.observation import Observation


def measure_camera(
    parts: Sequence[Observation], gain: float | None, offset: float | None
) -> tuple[Camera, float]:
    """With the value that no light gives. What is given is kept.

    Read noise shows as a lower offset. That suits the likelihood, but is no reason to let an image
    of counts go negative.
    """
    if gain is not None and offset is not None:
        return Camera(gain, offset), offset
    values = thinned(parts, 200_000)
    values = values[np.isfinite(values)].astype(float)
    if not values.size:  # which is refused later, with its cause
        return Camera(), 0.0
    noise = measure_noise(sample_blocks(parts))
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
