"""Whether a blur that spares part of a photograph was the photographer's choice."""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.blind.varying.families import Family, Streaks
from tvrestore.estimation.blind.varying.sites import Sites
from tvrestore.support.arrays import Array

_MIDDLE, _SOFTER = 0.28, 2.0
"""How far from the middle a subject lies, in shares of the sides; and soft blur over sharp."""
_PARALLEL = 0.75
_UNEXPLAINED = 0.17
"""Of the blur's usual size, by a lens's curved field."""


def _is_a_lens(radii: Array, sizes: Array, weights: Array) -> bool:
    """Its blur grows with the square of the distance from the middle, alike in all directions."""
    rise, level = np.polyfit(radii**2, sizes, 1, w=np.sqrt(weights))
    errors = np.abs(rise * radii**2 + level - sizes)
    is_steady = np.average(errors, weights=weights) < _UNEXPLAINED * np.average(
        sizes, weights=weights
    )
    return bool(is_steady and rise * radii.max() ** 2 > level)


def is_meant(family: Family, sites: Sites, numbers: Array) -> bool:
    """A soft background is, and so are the streaks behind a subject that the camera followed."""
    sizes, weights = np.linalg.norm(numbers, axis=1), sites.details
    apart = np.linalg.norm(sites.places - 0.5, axis=1)
    is_inner = apart <= max(_MIDDLE, apart.min())
    inner, outer = np.median(sizes[is_inner]), np.median(sizes[~is_inner])
    if isinstance(family, Streaks):
        is_parallel = np.linalg.norm(weights @ numbers) > _PARALLEL * (weights @ sizes)
        return bool(is_parallel and outer > _SOFTER * inner)
    radii = np.linalg.norm((sites.places - 0.5) * sites.space, axis=1)
    return not (inner > _SOFTER * outer or _is_a_lens(radii, sizes, weights))


def is_partly_sharp(numbers: Array) -> bool:
    low, high = np.quantile(np.linalg.norm(numbers, axis=1), (0.1, 0.9))
    return bool(high > _SOFTER * low)
