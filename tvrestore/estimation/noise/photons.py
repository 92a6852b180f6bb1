"""Photon noise, read where no lens passes any detail. That needs no plain part, and no unclipped one."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample, tapered_powers
from tvrestore.estimation.noise.brightness import bands_of, continued
from tvrestore.model.noise import NoiseModel
from tvrestore.support.arrays import Array

# Chosen on simulated photon noise, and the real scans.
_FEWEST_BLOCKS, _SMALLEST = 60, 32
"""That it takes, and the fewest values in one."""
_LEAST_RISE = 1.6
"""Of the power, from the darkest band to the brightest."""
_MOST_SCATTER = 0.4
"""Of the log of a block's power about the profile, as a median. Chance alone gives up to 0.3."""
_LEVEL, _NEARLY_LEVEL = 1.15, 1.6
"""The power of the fine frequencies over that of the finest."""
_MOST_TILT = 2.2
"""The same, in the more tilted blocks of a band."""
_FAINT_ECHO, _STRONG_ECHO = 0.04, 0.3
"""The range in which neighbours' likeness is taken for a detector's."""
_LOW, _HIGH = 0.2, 0.35
"""In cycles a pixel: where the low frequencies end, and the high ones begin."""
_WEIGHTING, _ON_THE_LINE, _BENT = -0.75, 0.7, 0.95
"""A line's weights, as a power of the level; the least share of the bands on it; and how far below it a
bend lies."""
_TILTED, _DIP = 0.75, 0.8
"""The quantile of a band's more tilted blocks; and the most that a level may dip, as a factor."""


class _Look(NamedTuple):
    fine: float
    finest: float
    """The ranks among the frequencies from which they begin."""
    taper: int
    """The power of a sine."""


_LOOKS = (_Look(0.45, 0.7, 1), _Look(0.7, 0.86, 2))
"""The second is for a bright scene, which reaches further; it has fewer values to go by."""


class _Powers(NamedTuple):
    """Of each block."""

    fine: Array
    finest: Array
    brightness: Array
    echo: float

    @property
    def tilt(self) -> float:
        return float(np.median(self.fine / self.finest))


def _along_rows(echo: float, frequencies: Array) -> Array:
    """The spectrum of noise whose neighbours in a row are so much alike."""
    return 1 + 2 * echo * np.cos(2 * np.pi * frequencies)


def _echo(power: Array) -> float:
    """A slow detector smears each photon along the scan, so its noise is weaker that way."""
    if power.ndim < 3 or power.shape[-1] != power.shape[-2]:
        return 0.0
    frequencies = np.abs(np.fft.fftfreq(power.shape[-1]))
    low, high = (frequencies > 0) & (frequencies < _LOW), frequencies > _HIGH
    smooth, rough = (
        power[..., rows, :][..., columns].reshape(len(power), -1).mean(1)
        for rows, columns in ((high, low), (low, high))
    )
    ratio, waves = np.median(smooth / rough), 2 * np.cos(2 * np.pi * frequencies)
    echo = (ratio - 1) / (waves[low].mean() - ratio * waves[high].mean())
    return float(echo) if _FAINT_ECHO < echo < _STRONG_ECHO else 0.0


def _powers(blocks: BlockSample, look: _Look) -> _Powers:
    (power, brightness), sides = tapered_powers(blocks, look.taper), blocks.values.shape[2:]
    radius = functools.reduce(np.add.outer, [np.fft.fftfreq(n) ** 2 for n in sides])
    low, high = np.quantile(radius, (look.fine, look.finest))
    power /= _along_rows(echo := _echo(power), np.fft.fftfreq(sides[-1]))
    return _Powers(
        power[:, (radius >= low) & (radius <= high)].mean(1),
        power[:, radius >= high].mean(1),
        brightness,
        echo,
    )


def _line(places: Array, levels: Array) -> tuple[float, float]:
    """Its slope and its zero. A detector misses photons when there are many, so a bend is left out."""
    for count in range(len(places), 1, -1):
        at, level = (places[:count] - places[0]) / np.ptp(places), levels[:count]
        slope, first = np.polyfit(at, level, 1, w=level**_WEIGHTING)
        if count <= max(_ON_THE_LINE * len(places), 3) or level[-1] > _BENT * (
            first + slope * at[-1]
        ):
            break
    slope /= np.ptp(places)
    return float(slope), float(places[0] - first / slope) if slope > 0 else 0.0


def _model(blocks: BlockSample, powers: _Powers) -> NoiseModel | None:
    power, brightness = powers.finest, powers.brightness
    tilts = powers.fine / power
    bands = bands_of(brightness) if np.ptp(brightness) else []
    # Where stars or edges reach that far, they tilt the spectra of the brightest blocks.
    bands = [band for band in bands if np.quantile(tilts[band], _TILTED) < _MOST_TILT]
    if len(bands) < 2:
        return None
    places, medians = np.transpose([(np.median(brightness[b]), np.median(power[b])) for b in bands])
    # On an even sky, the noise itself and the edges of stars make the only differences.
    if np.diff(places).min() <= 0 or np.ptp(places) < blocks.scale * np.sqrt(medians[0]):
        return None
    relative = power / np.interp(brightness, places, medians)
    levels = medians * [np.minimum(relative[band], 3).mean() for band in bands]
    gain, zero = _line(places, levels)
    is_rising = np.all(levels > _DIP * np.maximum.accumulate(levels))
    is_rising &= gain > 0 and levels[-1] > _LEAST_RISE * levels[0]
    if not is_rising or np.median(np.abs(np.log(relative))) > _MOST_SCATTER:
        return None
    profile = continued(places, levels, float(brightness.min()), float(brightness.max()))
    variance, sides = profile.at(blocks.brightness).mean(), blocks.values.shape[2:]
    shape = _along_rows(powers.echo, np.arange(sides[-1]) / (2 * sides[-1]))
    spectrum = np.ones((1, *sides)) * shape * variance * blocks.scale**2
    knots = np.stack([profile.brightness, profile.variance / variance])
    return NoiseModel(np.eye(1), spectrum, gain * blocks.scale**2, zero, knots)


def photon_noise(blocks: BlockSample) -> NoiseModel | None:
    """None unless the spectrum ends level, and brightness alone accounts for that level."""
    if len(blocks) < _FEWEST_BLOCKS or blocks.values.shape[1] > 1:
        return None
    if blocks.values[0].size < _SMALLEST:
        return None
    first, second = (_powers(blocks, look) for look in _LOOKS)
    if not 1 / _NEARLY_LEVEL < second.tilt < _NEARLY_LEVEL:
        return None
    rough, careful = _model(blocks, first), _model(blocks, second)
    # The scene can only add to it.
    is_clean = rough and careful and first.tilt < _LEVEL and rough.gain < _LEVEL * careful.gain
    return rough if is_clean else careful
