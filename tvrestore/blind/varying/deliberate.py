"""Whether a blur that spares part of a photograph was the photographer's choice."""

from __future__ import annotations

import numpy as np

from tvrestore.blind.varying.families import Family, Streaks
from tvrestore.blind.varying.sites import Sites
from tvrestore.support.arrays import Array

# Chosen on simulated blur that varies, and the real and the sharp photographs.
_MIDDLE, _SOFTER = 0.28, 2.0
"""How far from the middle a subject lies, in shares of the sides; and soft blur over sharp."""
_PARALLEL = 0.75
"""The mean streak's length over the mean length, from which all run one way."""
_UNEXPLAINED = 0.17
"""Of the blur's usual size, by a lens's curved field."""
_ENDS = (0.1, 0.9)
"""The quantiles of the blur's size that stand for the sharp parts and the soft."""


def _is_a_lens(sites: Sites, sizes: Array) -> bool:
    """Its blur grows steadily with the distance from the middle, in all directions."""
    from scipy.optimize import nnls

    squares, roots = (sites.places - 0.5) ** 2, np.sqrt(sites.details)
    terms = np.column_stack([np.ones(len(sizes)), squares, np.sqrt(squares.sum(1))])
    fit, _ = nnls(terms * roots[:, None], sizes * roots)
    is_steady = sites.details @ np.abs(terms @ fit - sizes) < _UNEXPLAINED * (sites.details @ sizes)
    rises = fit[1:3] / 4 + fit[3] / 2
    return bool(is_steady and rises.max() > fit[0] / 2 and rises.min() > rises.max() / 6)


def _inner_and_outer(sites: Sites, numbers: Array) -> tuple[float, float]:
    """The usual size of the blur."""
    sizes, apart = np.linalg.norm(numbers, axis=1), np.linalg.norm(sites.places - 0.5, axis=1)
    is_inner = apart <= max(_MIDDLE, apart.min())
    return float(np.median(sizes[is_inner])), float(
        np.median(sizes[apart >= min(_MIDDLE, apart.max())])
    )


def is_a_soft_subject(sites: Sites, numbers: Array) -> bool:
    inner, outer = _inner_and_outer(sites, numbers)
    return numbers.shape[1] == 1 and inner > _SOFTER * outer


def is_deliberate(family: Family, sites: Sites, numbers: Array) -> bool:
    """A soft background is, and so are the streaks behind a subject that the camera followed."""
    sizes, weights = np.linalg.norm(numbers, axis=1), sites.details
    if isinstance(family, Streaks):
        inner, outer = _inner_and_outer(sites, numbers)
        is_parallel = np.linalg.norm(weights @ numbers) > _PARALLEL * (weights @ sizes)
        return bool(is_parallel and outer > _SOFTER * inner)
    return not (is_a_soft_subject(sites, numbers) or _is_a_lens(sites, sizes))


def is_partly_sharp(numbers: Array) -> bool:
    low, high = np.quantile(np.linalg.norm(numbers, axis=1), _ENDS)
    return bool(high > _SOFTER * low)
