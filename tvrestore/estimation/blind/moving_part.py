"""A streak in one part of a photograph that is sharp elsewhere, as of something that moved."""

from __future__ import annotations

import itertools

import numpy as np

from tvrestore.estimation.blind import simple_shapes
from tvrestore.estimation.luminance import Luminance, level_for
from tvrestore.estimation.spectrum import Spectrum
from tvrestore.estimation.taps import SHARP, widths
from tvrestore.support.arrays import Array

_SIDE, _MOST = 144, 4
"""Of a window, and how many there are along an axis."""
_SHORTEST = 2.3
"""The standard deviation of a streak of 8 pixels."""


def _evidence(window: Array) -> float:
    """For the best streak, over no blur and over a round one."""
    if np.isnan(window).mean() > 0.3 or not np.nanstd(window):
        return 0.0
    spectrum = Spectrum(window)
    (streak,) = simple_shapes.streaks(spectrum, 0, _SIDE // 4)
    if widths(streak.psf)[1] < _SHORTEST:
        return 0.0
    streaked = spectrum.fit(spectrum.gain_of(streak.psf), simple_shapes.NATURAL)
    return spectrum.fit(spectrum.gain_of(SHARP), softness=4).misfit - streaked.misfit


def streak_in_a_part(picture: Luminance) -> float:
    """The most evidence in any of some windows all over it."""
    grey = picture.at(max(level_for(min(picture.space), _MOST * _SIDE), picture.whole_from))
    if min(grey.shape) < _SIDE:
        return 0.0
    starts = (
        np.linspace(0, n - _SIDE, min(round(n / _SIDE), _MOST)).astype(int) for n in grey.shape
    )
    return max(_evidence(grey[r : r + _SIDE, c : c + _SIDE]) for r, c in itertools.product(*starts))
