"""Whether a picture was made larger. It is then soft, but holds no detail that deblurring could bring back.

Interpolation treats pixels differently by where they fall between the old ones. So the fine
detail beats at the old grid's frequency, and at the same one along both axes (Gallagher, 2005).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from tvrestore.estimation.luminance import Luminance, without_holes
from tvrestore.support.arrays import Array

# Chosen on the enlargements among the sharp pictures.
_WINDOW, _BINS = 512, 2048
"""The side that is looked at, and the frequencies of its spectrum."""
_STANDS_OUT, _BLOCKS = 8.0, 3.0
"""The least height of a beat over the frequencies around it: of enlarging, and of JPEG's blocks."""
_LARGEST = 12
"""The largest factor that is looked for."""


def _beats(grey: Array) -> Array:
    """Along the last axis, by frequency."""
    bends = np.diff(grey, 2)
    bends = bends / (ndimage.uniform_filter1d(np.abs(bends), 15) + 1e-6)
    found = []
    # Doubling treats both phases alike in strength, but not in how neighbours go together.
    for lag in (0, 1):
        profile = np.mean(bends[:, lag:] * bends[:, : bends.shape[1] - lag], axis=0)
        power = np.abs(fft.rfft((profile - profile.mean()) * np.hanning(len(profile)), _BINS))
        found.append(power / (ndimage.median_filter(power, 129, mode="mirror") + 1e-12))
    return np.max(found, axis=0)


def enlargement(picture: Luminance) -> float:
    """The factor; 1 if there is no sign of one. Factors below 2 show as those above."""
    grey = without_holes(picture.window(0, _WINDOW))
    beats = np.minimum(*(ndimage.maximum_filter1d(_beats(one), 5) for one in (grey, grey.T)))
    eighths = np.arange(1, 5) * _BINS // 8
    if beats[eighths[::2]].max() > _BLOCKS:
        beats[ndimage.maximum_filter1d(np.isin(np.arange(len(beats)), eighths), 25)] = 0
    beats[: _BINS // _LARGEST] = 0
    # The lowest of the strong ones, since the others are its overtones.
    strong = np.flatnonzero(beats > max(_STANDS_OUT, beats.max() / 2))
    return _BINS / strong[0] if strong.size else 1.0
