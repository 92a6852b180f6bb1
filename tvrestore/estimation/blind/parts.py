"""What single parts of a photograph say of a blur, where the judge looks at its best window alone."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvrestore.estimation.blind import simple_shapes
from tvrestore.estimation.luminance import (
    Luminance,
    coarse_detail,
    is_measured,
    level_for,
    slopes_by_way,
    spread_windows,
    without_holes,
)
from tvrestore.estimation.spectrum import Spectrum
from tvrestore.estimation.taps import SHARP, longest_way, moved, octave_for
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_PART, _PARTS = 128, 6
"""The side of a part that a PSF is tried on, and how many there are along an axis."""
_LOOKED_AT = 4, 12
"""The half of the parts with most detail is looked at, within these counts."""
_WORST = 0.4
"""The share of their detail that speaks for the worst."""
_SIDE, _MOST = 144, 4
"""The side of a window in which a streak is looked for, and how many there are along an axis."""
_FAINTEST = 2e-3
"""Of the range of values: half a level of 255."""
_SHORTEST = 2.3
"""The standard deviation of a streak of 8 pixels."""
_ALONG = 0.7
"""The most fine detail along a streak, over that across it."""


def _is_sharp_across(window: Array, way: Array) -> bool:
    """A streak leaves the fine detail that runs along it. Defocus and a grid of cells favour no way."""
    grey = without_holes(window)
    along, sideways = slopes_by_way(grey - ndimage.gaussian_filter(grey, 2), way)
    return along < _ALONG * sideways and sideways > _FAINTEST**2


def _streak_evidence(window: Array) -> float:
    """For the best streak, over no blur and over a round one."""
    if not is_measured(window) or not np.nanstd(window):
        return 0.0
    spectrum = Spectrum(window)
    (streak,) = simple_shapes.streaks(spectrum, 0, _SIDE // 4)
    length, way = longest_way(streak.psf)
    if length < _SHORTEST or not _is_sharp_across(window, way):
        return 0.0
    streaked = spectrum.fit(spectrum.gain_of(streak.psf), simple_shapes.NATURAL)
    return spectrum.fit(spectrum.gain_of(SHARP), softness=4).misfit - streaked.misfit


def streak_in_a_part(picture: Luminance) -> float:
    """The most evidence in any window, as of something that moved before a sharp ground."""
    grey = picture.at(max(level_for(min(picture.space), _MOST * _SIDE), picture.whole_from))
    if min(grey.shape) < _SIDE:
        return 0.0
    return max(map(_streak_evidence, spread_windows(grey, _SIDE, _MOST)))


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
