"""What single parts of a photograph say of a blur, where the judge looks at its best window alone."""

from __future__ import annotations

import numpy as np

from tvrestore.blind import simple_shapes
from tvrestore.estimation.luminance import (
    Luminance,
    coarse_detail,
    spread_windows,
)
from tvrestore.estimation.spectrum import Spectrum
from tvrestore.estimation.taps import SHARP, moved, octave_for
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_PART, _PARTS = 128, 6
"""The side of a part that a PSF is tried on, and how many there are along an axis."""
_LOOKED_AT = 4, 12
"""The half of the parts with most detail is looked at, within these counts."""
_WORST = 0.4
"""The share of their detail that speaks for the worst."""


def worst_evidence(picture: Luminance, psf: Array) -> float:
    """For the PSF over no blur, in the detailed parts that have least.

    A shaken or misfocused camera blurs everything. A PSF that was fitted to a soft background, or to
    a scene's own shapes, explains nothing in the parts that are sharp.
    """
    level = octave_for(psf, picture.space, 4, 7 * _PART // 4)  # so that two parts fit each way
    grey, softness = picture.at(level), simple_shapes.softness_at(level)
    parts = spread_windows(grey, min(_PART, *grey.shape), _PARTS)
    details = np.array([coarse_detail(part) for part in parts])
    chosen = np.argsort(-details)[: np.clip(len(parts) // 2, *_LOOKED_AT)]
    spectra = [Spectrum(parts[i]) for i in chosen]
    gains = [spectra[0].gain_of(taps) for taps in (SHARP, moved(psf, 0, level))]
    misfits = np.array([[one.fit(gain, softness).misfit for gain in gains] for one in spectra])
    order = np.argsort(evidences := misfits[:, 0] - misfits[:, 1])
    shares = np.cumsum(details[chosen][order]) / details[chosen].sum()
    return float(np.average(evidences[order], weights=np.diff(shares.clip(0, _WORST), prepend=0)))
