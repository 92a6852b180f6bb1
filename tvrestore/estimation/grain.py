"""Grain: noise that demosaicing and JPEG coding have spread over neighbouring pixels.

Cross-validation takes it for signal. Unlike white noise it grows from a lag of one pixel to two,
and unlike texture it then stops growing, and is about as strong all over the image.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvrestore.support.arrays import Array

_LAGS = (1, 2, 5)


def _block_variances(crop: Array, lag: int) -> Array:
    """Of second differences along rows, which are blind to slopes, in blocks of about 256."""
    reach, width = max(_LAGS), crop.shape[-1]
    left, middle, right = (crop[..., reach + k : width - reach + k] for k in (-lag, 0, lag))
    squares = (left - 2 * middle + right) ** 2 / 6
    sides = [min((256, 16, 6)[crop.ndim - 2], n) for n in squares.shape[1:]]
    counts = [n // side for n, side in zip(squares.shape[1:], sides, strict=True)]
    whole = squares[:, *(slice(n * side) for n, side in zip(counts, sides, strict=True))]
    blocks = whole.reshape(len(crop), *np.ravel([counts, sides], "F"))
    return blocks.mean(tuple(range(2, blocks.ndim, 2))).ravel()


def grain_variance(crops: Sequence[Array]) -> float:
    """In the flattest blocks. It fades to zero where they look like white noise or texture."""
    # Clipping flattens the grain, so the extreme values count as not measured.
    low, high = min(map(np.nanmin, crops)), max(map(np.nanmax, crops))
    wide = [
        np.where((crop > low) & (crop < high), crop, np.nan)
        for crop in crops
        if crop.shape[-1] >= 2 * max(_LAGS) + 16
    ]
    if not wide:
        return 0.0
    variances = np.hstack([[_block_variances(crop, lag) for lag in _LAGS] for crop in wide])
    variances = variances[:, (variances > 0).all(0)]
    count = variances.shape[1]
    if count < 40:
        return 0.0
    ranked = variances[:, np.argsort(variances.sum(0))]
    near, level, far = np.sqrt(ranked[:, : count // 20].mean(1))
    usual = np.sqrt(ranked[1, count * 7 // 20 : count * 9 // 20].mean())
    belief = (
        np.interp(level / near, (1.15, 1.35), (0, 1))
        * np.interp(far / level, (1.25, 1.5), (1, 0))
        * np.interp(usual / level, (2.8, 4.5), (1, 0))
    )
    return float(belief * level**2)
