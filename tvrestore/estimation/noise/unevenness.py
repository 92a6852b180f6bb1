"""How much stronger a camera's grain is in a typical place than in the plainest ones.

It goes with the colour, so the plainest places are also the quietest. An edge or a line leaves one
direction free of detail, and there the grain can be measured beside it.
"""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample
from tvrestore.support.arrays import Array

_SIDES, _FEWEST = (16, 16), 100
_BAND = (0.1, 0.35)
"""In cycles a pixel: above most of a scene, and below where grain ends."""
_DIRECTIONS = 4
_BY_CHANCE = 1.6
"""The median over the lowest tenth, for even grain on a scene."""
_MOST = 3.0
"""More would rather be texture."""


def unevenness(blocks: BlockSample, components: Array) -> Array:
    """A factor on each component's power."""
    from scipy.fft import rfft2

    if blocks.values.shape[2:] != _SIDES or len(blocks) < _FEWEST:
        return np.ones(len(components))
    taper = np.sin(np.pi * (np.arange(_SIDES[0], dtype=np.float32) + 0.5) / _SIDES[0])
    down, across = np.meshgrid(np.fft.fftfreq(_SIDES[0]), np.fft.rfftfreq(_SIDES[1]), indexing="ij")
    radius = np.hypot(down, across)
    band = (radius > _BAND[0]) & (radius < _BAND[1])
    direction = np.rint(np.arctan2(down, across)[band] / np.pi * _DIRECTIONS) % _DIRECTIONS
    values = np.einsum("dc,bc...->db...", components.astype(np.float32), blocks.values)
    factors = []
    for spectra in rfft2(values * np.outer(taper, taper))[..., band]:
        power = np.abs(spectra) ** 2 + 1e-20
        power /= power[np.argsort(power.sum(1))[: len(power) // 4]].mean(0)
        quietest = np.min([power[:, direction == one].mean(1) for one in range(_DIRECTIONS)], 0)
        low, typical = np.quantile(quietest, (0.1, 0.5))
        factors.append(typical / low / _BY_CHANCE)
    return np.clip(factors, 1, _MOST)
