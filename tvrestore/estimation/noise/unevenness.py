"""How much stronger a camera's grain is in a typical place than in the plainest ones.

It goes with the colour, so the plainest places are also the quietest. An edge or a line leaves one
direction free of detail, and there the grain can be measured beside it.
"""

from __future__ import annotations

import dataclasses
import statistics

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample, tapered_powers
from tvrestore.support.arrays import Array

# Chosen on the real camera noise, and simulated grain.
_SIDES, _FEWEST = (16, 16), 100
"""Of a block, and the fewest blocks that it takes."""
_BANDS = {(0.08, 0.2): 2.06, (0.2, 0.32): 1.74, (0.32, 0.48): 1.49}
"""In cycles a pixel; with the median over the lowest tenth that even noise has by chance."""
_DIRECTIONS = 4
"""Among which the quietest is taken."""
_ALIKE = (1.8, 2.3)
"""Grain is as uneven in one band as in another, within the first of these ratios. A scene is not."""
_IN_GREY = 1.55
"""What is put down to the scene in a grey picture."""
_BELIEVED = ((1, 3, 4, 5), (1, 3, 3, 1))
"""The factor for each ratio. A very large one is texture."""
_PLAINEST = 0.1
"""The quantile of the plainest blocks."""


def _of_band(power: Array, directions: Array) -> float:
    power = power / power[np.argsort(power.sum(1))[: len(power) // 4]].mean(0)
    quietest = np.min([power[:, directions == one].mean(1) for one in range(_DIRECTIONS)], 0)
    low, typical = np.quantile(quietest, (_PLAINEST, 0.5))
    return float(typical / low)


def _of_component(blocks: BlockSample, component: Array) -> float:
    down, across = np.meshgrid(*map(np.fft.fftfreq, _SIDES), indexing="ij")
    radius = np.hypot(down, across)
    directions = np.rint(np.arctan2(down, across) / np.pi * _DIRECTIONS) % _DIRECTIONS
    values = np.einsum("c,bc...->b...", component.astype(np.float32), blocks.values)
    power, ratios = tapered_powers(dataclasses.replace(blocks, values=values[:, None]))[0], []
    for (low, high), by_chance in _BANDS.items():
        band = (radius > low) & (radius < high) & (across >= 0)
        ratios.append(_of_band(power[:, band], directions[band]) / by_chance)
    usual = statistics.geometric_mean(ratios) / (1 if len(component) > 1 else _IN_GREY)
    return float(np.interp(max(ratios) / min(ratios), _ALIKE, (np.interp(usual, *_BELIEVED), 1)))


def unevenness(blocks: BlockSample, components: Array) -> Array:
    """A factor on each component's power."""
    if blocks.values.shape[2:] != _SIDES or len(blocks) < _FEWEST:
        return np.ones(len(components))
    return np.array([_of_component(blocks, component) for component in components])
