"""How much stronger a camera's grain is in a typical place than in the plainest ones.

It goes with the colour, so the plainest places are also the quietest. An edge or a line leaves one
direction free of detail, and there the grain can be measured beside it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample, tapered_powers
from tvrestore.support.arrays import Array

_SIDES, _FEWEST = (16, 16), 100
_BAND = (0.1, 0.35)
"""In cycles a pixel: above most of a scene, and below where grain ends."""
_DIRECTIONS = 4
_BY_CHANCE = 1.6
"""The median over the lowest tenth, for even grain on a scene."""
_MOST = 3.0
"""More would rather be texture."""


def _of_component(blocks: BlockSample, component: Array) -> float:
    down, across = np.meshgrid(*map(np.fft.fftfreq, _SIDES), indexing="ij")
    radius = np.hypot(down, across)
    band = (radius > _BAND[0]) & (radius < _BAND[1]) & (across >= 0)
    direction = np.rint(np.arctan2(down, across)[band] / np.pi * _DIRECTIONS) % _DIRECTIONS
    values = np.einsum("c,bc...->b...", component.astype(np.float32), blocks.values)
    power = tapered_powers(dataclasses.replace(blocks, values=values[:, None]))[0][:, band]
    power /= power[np.argsort(power.sum(1))[: len(power) // 4]].mean(0)
    quietest = np.min([power[:, direction == one].mean(1) for one in range(_DIRECTIONS)], 0)
    low, typical = np.quantile(quietest, (0.1, 0.5))
    return float(np.clip(typical / low / _BY_CHANCE, 1, _MOST))


def unevenness(blocks: BlockSample, components: Array) -> Array:
    """A factor on each component's power."""
    if blocks.values.shape[2:] != _SIDES or len(blocks) < _FEWEST:
        return np.ones(len(components))
    return np.array([_of_component(blocks, component) for component in components])
