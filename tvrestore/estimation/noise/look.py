"""The look of a picture's plainest blocks, from which fitted models tell grain from texture."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvrestore.estimation.noise.blocks import JPEG_GRID, BlockSample
from tvrestore.estimation.noise.measuring import coded_share
from tvrestore.fitted.network import Measures
from tvrestore.model.noise import NoiseModel, correlation, grain, relative_variance
from tvrestore.support.arrays import Array

# Not tuned.
SIDE, _FEWEST = 2 * JPEG_GRID, 9
"""Of a block; and the fewest blocks that have a look."""
_RINGS = {"coarse": (1.5, 3), "middling": (3, 6), "fine": (6, 10), "finest": (10, 99)}
"""Of a block's DCT frequencies."""
_RANKS = {"quietest": 0.03, "quiet": 0.2, "usual": 0.5, "busy": 0.9}
_ENDS = (0.001, 0.999)
"""The quantiles that stand for black and white."""
FAINTEST = 0.3 / 255
"""Of the range: about what rounding to 8 bits leaves. Anything fainter counts as that."""


class Look(NamedTuple):
    black: float
    unit: float
    """The range from black to white. No measure depends on these two."""
    measures: Measures


def size_of(energy: Array) -> Array:
    """In octaves above the faintest, for a mean square in units of the range."""
    return np.log2(energy / np.float32(FAINTEST**2) + 1) / 2


def _of_the_flattest(grey: Array, energy: Array, brightness: Array) -> Measures:
    """Grain is Gaussian, has no direction, and is as strong in the light as in the dark."""
    flat = np.argsort(energy, kind="stable")[: len(energy) // 4]
    bends = np.stack([np.diff(grey[flat], 2, 1), np.diff(grey[flat], 2, 2).swapaxes(1, 2)])
    squares = np.mean(bends**2, (2, 3)) + FAINTEST**2
    peaks = (np.mean(bends**4, (2, 3)) + 3 * FAINTEST**4) / squares**2
    dark, middle, light = (
        size_of(np.quantile(energy[third], _RANKS["quiet"]))
        for third in np.array_split(np.argsort(brightness, kind="stable"), 3)
    )
    return {
        "peakedness": np.log2(peaks).mean(),
        "direction": np.abs(np.log2(squares[0] / squares[1])).mean(),
        "brightness of the plain": brightness[flat].mean(),
        "plain in the dark": dark,
        "plain in the middle": middle,
        "plain in the light": light,
    }


def look_of(blocks: BlockSample, noise: NoiseModel) -> Look | None:
    """None for all but a 2-D picture of some size, in grey or colour. A fourth channel is alpha."""
    from scipy.fft import dctn

    channels, *sides = blocks.values.shape[1:]
    if sides != [SIDE, SIDE] or channels not in (1, 3, 4) or len(blocks) < _FEWEST:
        return None
    planes = blocks.values[:, :3]
    values = blocks.brightness[:, None, None] + blocks.scale * planes[..., ::2, ::2].mean(1, float)
    black, white = np.quantile(values, _ENDS).tolist()
    unit = (white - black) or blocks.scale
    planes = planes * np.float32(blocks.scale / unit)
    grey, radius = planes.mean(1), np.hypot(*np.indices(sides))
    spectra = dctn(planes, axes=(2, 3), norm="ortho")
    of_grey = spectra.mean(1) ** 2
    powers = {"brightness": of_grey, "colour": np.maximum(np.mean(spectra**2, 1) - of_grey, 0)}
    measures: Measures = {}
    for part, power in powers.items():
        for ring, (low, high) in _RINGS.items():
            energy = power[:, (low <= radius) & (radius < high)].mean(1)
            levels = size_of(np.quantile(energy, list(_RANKS.values())))
            measures |= {f"{r} {ring} {part}": x for r, x in zip(_RANKS, levels, strict=True)}
    energy = of_grey[:, radius >= _RINGS["middling"][0]].mean(1)
    measures |= _of_the_flattest(grey, energy, (blocks.brightness - black) / unit)
    surely_coded, widely_coded = coded_share(blocks)
    dark, light = relative_variance(noise, np.quantile(blocks.brightness, (0.25, 0.75))) + 1e-3
    usual = np.median(of_grey, 0)
    measures |= {
        "noise": size_of((noise.std / unit) ** 2),
        "grain": math.log2(grain(noise)),
        "correlation": correlation(noise),
        "growth": math.log2(light / dark),
        "pattern": np.max(size_of(usual) - size_of(ndimage.median_filter(usual, 5, mode="mirror"))),
        "ties": np.mean(np.diff(grey[energy >= np.median(energy)]) == 0),
        "surely coded": surely_coded,
        "widely coded": widely_coded,
        "drawn": blocks.drawn,
        "in colour": measures["busy coarse colour"] > FAINTEST,
    }
    return Look(black, unit, {name: float(value) for name, value in measures.items()})
