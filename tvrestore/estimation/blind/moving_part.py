"""A streak in one part of a photograph that is sharp elsewhere, as of something that moved."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from tvrestore.estimation.blind import simple_shapes
from tvrestore.estimation.luminance import (
    Luminance,
    level_for,
    slopes_by_way,
    spread_windows,
    without_holes,
)
from tvrestore.estimation.spectrum import Spectrum
from tvrestore.estimation.taps import SHARP, longest_way
from tvrestore.support.arrays import Array

_SIDE, _MOST = 144, 4
"""Of a window, and how many there are along an axis."""
_FAINTEST = 2e-3
"""Of the range of values: half a level of 255."""
_SHORTEST = 2.3
"""The standard deviation of a streak of 8 pixels."""


def _is_sharp_across(window: Array, way: Array) -> bool:
    """A streak leaves the fine detail that runs along it. Defocus and a grid of cells favour no way."""
    grey = without_holes(window)
    along, sideways = slopes_by_way(grey - ndimage.gaussian_filter(grey, 2), way)
    return along < 0.7 * sideways and sideways > _FAINTEST**2


def _evidence(window: Array) -> float:
    """For the best streak, over no blur and over a round one."""
    if np.isnan(window).mean() > 0.3 or not np.nanstd(window):
        return 0.0
    spectrum = Spectrum(window)
    (streak,) = simple_shapes.streaks(spectrum, 0, _SIDE // 4)
    length, way = longest_way(streak.psf)
    if length < _SHORTEST or not _is_sharp_across(window, way):
        return 0.0
    streaked = spectrum.fit(spectrum.gain_of(streak.psf), simple_shapes.NATURAL)
    return spectrum.fit(spectrum.gain_of(SHARP), softness=4).misfit - streaked.misfit


def streak_in_a_part(picture: Luminance) -> float:
    """The most evidence in any of some windows all over it."""
    grey = picture.at(max(level_for(min(picture.space), _MOST * _SIDE), picture.whole_from))
    if min(grey.shape) < _SIDE:
        return 0.0
    return max(map(_evidence, spread_windows(grey, _SIDE, _MOST)))
