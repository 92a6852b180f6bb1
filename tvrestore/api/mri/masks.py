"""Patterns of sampling k-space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_number

# Not tuned.
_LEVEL_TO = 0.02
"""The frequency below which the density of samples is about level."""


def random_mask(
    shape: Sequence[int], fraction: float, *, centre: int = 1, decay: float = 0.0, rng: Any = None
) -> Array:
    """A mask with `fraction` of its samples true, at random.

    Parameters
    ----------
    centre
        The width of a block around the zero frequency that is always sampled.
    decay
        0 samples evenly. Larger values favour low frequencies, as real scans do; 2 is usual.
    rng
        A seed or a NumPy generator.

    Examples
    --------
    >>> mask = random_mask((64, 64), 0.25, rng=0)
    >>> float(mask.mean()), bool(mask[32, 32])
    (0.25, True)
    """
    if not 0 < require_number("fraction", fraction) <= 1:
        raise ValueError(f"fraction must lie in (0, 1], not {fraction!r}")
    offsets = [i - n // 2 for i, n in zip(np.indices(shape), shape, strict=True)]
    distance = np.sqrt(sum((i / n) ** 2 for i, n in zip(offsets, shape, strict=True)))
    # The smallest of these draws are a sample without replacement, in proportion to the density.
    draws = np.random.default_rng(rng).exponential(size=shape) * (
        _LEVEL_TO + distance
    ) ** require_number("decay", decay)
    fixed = np.all([(-(centre // 2) <= i) & (i < centre - centre // 2) for i in offsets], axis=0)
    count = max(round(fraction * draws.size), int(fixed.sum()))
    mask = np.zeros(shape, bool)
    mask.flat[np.argsort(np.where(fixed, -1, draws), axis=None)[:count]] = True
    return mask


def line_mask(
    shape: Sequence[int], fraction: float, *, centre: int = 16, decay: float = 1.0, rng: Any = None
) -> Array:
    """As `random_mask`, but of whole lines along the last axis, as a Cartesian scan reads them."""
    lines = random_mask(shape[:-1], fraction, centre=centre, decay=decay, rng=rng)
    return np.repeat(lines[..., None], shape[-1], axis=-1)
