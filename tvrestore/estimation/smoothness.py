"""Whether a faint picture has come through a lens that left it smooth from pixel to pixel.

TV would make such a picture blocky, and keep single photons as specks. So it is restored as a
sharper scene under a Gaussian, and shown through that Gaussian.
"""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample, tapered_powers
from tvrestore.model.noise import NoiseModel, power_at, relative_variance
from tvrestore.support.arrays import Array

# Chosen on simulated photon noise, and the real scans.
_FEWEST_BLOCKS, _SIDES = 60, (16, 16)
"""That it takes, and their shape."""
_WIDTHS = np.geomspace(0.5, 6, 23)
"""Those that are tried, in pixels."""
_LEAST = 0.9
"""Below that width, in pixels, TV alone does as well."""
_SHARE = 0.85
"""Of the best filter's width. TV does the rest of the smoothing."""
_TAIL, _EDGES = (2.5, 4.0), 0.045
"""Frequencies, in radians a width, at which only sharp edges still show; and by how much, over the
noise and the squared width."""
_COARSE, _ALWAYS_COARSE, _FINEST = 1.5, 0.45, 2.7
"""Coarse detail lies below so many radians a width, or a pixel; and only noise above the last."""


def _best_filter(blocks: BlockSample, noise: NoiseModel) -> float:
    """The width of the Gaussian, by Stein's estimate of its error."""
    from scipy.fft import dctn

    power = np.mean(dctn(blocks.values[:, 0], axes=(1, 2), norm="ortho") ** 2, 0, float)
    own = noise.spectrum[0] * relative_variance(noise, blocks.brightness).mean() / blocks.scale**2
    squares = np.add.outer(*((np.pi * np.arange(n) / n) ** 2 for n in _SIDES))
    lost = 1 - np.exp(-np.multiply.outer(_WIDTHS**2 / 2, squares))
    return float(_WIDTHS[np.sum(lost * (lost * power - 2 * own), (1, 2)).argmin()])


def _has_edges(blocks: BlockSample, noise: NoiseModel, width: float) -> bool:
    """In the busiest sixth of the blocks."""
    along = [np.fft.fftfreq(n) for n in _SIDES]
    radius = 2 * np.pi * np.sqrt(np.add.outer(*(f**2 for f in along)))
    power: Array = tapered_powers(blocks)[0] * blocks.scale**2 / power_at(noise, along)[0]
    is_coarse = (radius > 0) & (radius < max(_COARSE / width, _ALWAYS_COARSE))
    detail = power[:, is_coarse].mean(1) - relative_variance(noise, blocks.brightness)
    busy = power[np.argsort(detail)[-len(power) // 6 :]].mean(0)
    tail = busy[(radius > _TAIL[0] / width) & (radius < _TAIL[1] / width)].mean()
    return bool(tail > (1 + _EDGES * width**2) * busy[radius > _FINEST].mean())


def smooth_width(blocks: BlockSample, noise: NoiseModel) -> float:
    """Of the Gaussian, in pixels; or 0. It takes one channel of unprocessed photon noise."""
    if len(blocks) < _FEWEST_BLOCKS or blocks.values.shape[1:] != (1, *_SIDES):
        return 0.0
    width = _best_filter(blocks, noise)
    return 0.0 if width < _LEAST or _has_edges(blocks, noise, width) else round(_SHARE * width, 1)
