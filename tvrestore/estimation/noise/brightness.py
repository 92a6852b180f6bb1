"""How the noise's variance depends on brightness."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from tvrestore.support.arrays import Array

# Chosen on simulated noise on scikit-image's samples, and the real camera noise.
_MOST_BANDS, _LEAST_IN_BAND = 10, 14
"""Of brightness, and the fewest blocks in one."""
_MOST_SPREAD = 0.36
"""Of the log of the energy, among the flatter blocks of an even band."""
_LEAST_RISE = 1.25
"""From the darkest band to the brightest. Less could be chance."""
_BULGE, _RANKS = 1.15, (0.1, 0.3, 0.5)
"""How far a level may bulge above a chord; and the quantiles of a band's flattest, flat and usual
blocks."""
_BY_CHANCE, _OVER_CHANCE = 1.9, 2.5
"""For noise alone, the tenth lies so many median deviations below the median. A band may have that
multiple of it."""


class Profile(NamedTuple):
    brightness: Array
    variance: Array
    """In any unit."""
    zero: float | None = None
    """The brightness at which a straight line through it reaches zero, if it rises."""
    witnesses: Array | None = None
    """The blocks whose bands were even."""

    def at(self, brightness: Array) -> Array:
        return np.interp(brightness, self.brightness, self.variance)


EVEN = Profile(np.zeros(1), np.ones(1))


def bands_of(brightness: Array) -> list[Array]:
    """Cut half by rank and half by value, so that a dark background does not take them all."""
    order = np.argsort(brightness, kind="stable")
    key = np.linspace(0, 1, len(order)) + (brightness[order] - brightness.min()) / np.ptp(
        brightness
    )
    count = min(_MOST_BANDS, len(order) // (2 * _LEAST_IN_BAND))
    cuts = np.searchsorted(key, np.linspace(0, 2, count + 1)[1:-1])
    return [band for band in np.split(order, cuts) if len(band) >= _LEAST_IN_BAND]


def continued(places: Array, levels: Array, low: float, high: float) -> Profile:
    """Out to the ends of the image's range, along the mean slope."""
    slope = max((levels[-1] - levels[0]) / (places[-1] - places[0]), 0)
    first = min(slope, max((levels[1] - levels[0]) / (places[1] - places[0]), 0))
    ends = (
        max(levels[0] - first * (places[0] - low), levels[0] / 20),
        levels[-1] + slope * (high - places[-1]),
    )
    return Profile(np.r_[low, places, high], np.r_[ends[0], levels, ends[1]])


def _under_chords(places: Array, levels: Array) -> Array:
    """Texture only adds, and neither photon noise nor speckle bulges upwards; so what does is texture."""
    kept = np.ones(len(places), bool)
    for left, right in itertools.combinations(range(len(places)), 2):
        between = slice(left + 1, right)
        chord = np.interp(places[between], places[[left, right]], levels[[left, right]])
        kept[between] &= levels[between] <= _BULGE * chord
    return kept


def fit_profile(brightness: Array, halves: Array) -> Profile:
    """`halves` has two independent measures of each block's noise energy.

    A band of brightness counts only if its flatter blocks agree as closely as the two halves of
    one block do. Noise is that even, and texture is not.
    """
    if len(brightness) < 4 * _LEAST_IN_BAND or not np.ptp(brightness):
        return EVEN
    bands = bands_of(brightness)
    places = np.array([np.median(brightness[band]) for band in bands])
    if len(bands) < 2 or np.diff(places).min() <= 0:
        return EVEN
    logs = np.log(halves + 1e-6 * halves.mean())
    energy, chance = np.logaddexp(*logs), np.abs(logs[0] - logs[1]) / 2
    ends, profile = (float(brightness.min()), float(brightness.max())), EVEN
    for _ in range(3):
        excess = energy - np.log(profile.at(brightness))
        lowest, low, middle = np.transpose([np.quantile(excess[b], _RANKS) for b in bands])
        levels = profile.at(places) * np.exp(low)
        profile = continued(places, levels, *ends)
    by_chance = _BY_CHANCE * np.array([np.median(chance[band]) for band in bands])
    even = middle - lowest < np.minimum(_OVER_CHANCE * by_chance, _MOST_SPREAD)
    even &= _under_chords(places, levels)
    if np.count_nonzero(even) < 2:
        return EVEN
    witnesses = np.concatenate(list(itertools.compress(bands, even)))
    # In the dark the variance changes too fast for a band to be even, but texture cannot lower it.
    kept = even | ((places < places[even][0]) & (levels < levels[even][0]))
    places, levels = places[kept], levels[kept]
    if len(witnesses) < len(brightness) / 4 or levels[-1] < _LEAST_RISE * levels[0]:
        return EVEN
    slope, at_first = np.polyfit((places - places[0]) / np.ptp(places), levels, 1, w=levels**-0.5)
    zero = float(places[0] - at_first / slope * np.ptp(places)) if slope > 0 else None
    return continued(places, levels, *ends)._replace(zero=zero, witnesses=witnesses)
