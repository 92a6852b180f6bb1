"""Noise that is a fixed share of the brightness, as in ultrasound and radar. In logarithms it is even."""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.noise.blocks import BlockSample
from tvrestore.estimation.noise.brightness import bands_of
from tvrestore.model.noise import NoiseModel

# Chosen on simulated speckle.
_FEWEST_BANDS, _LEAST_RANGE = 4, 3.0
"""Of brightness, and the least ratio of their ends."""
_MOST_CHANGE = 1.3
"""Of the noise's share, between bands of brightness. Over that range, photon noise changes by 1.7."""
_LEAST_SHARE = 0.03
"""Of the brightness, for the noise to be speckle."""
_KNOTS = 24
"""Of the variance's profile."""
_LIT, _PLAIN, _ROUGH = 0.7, 0.2, 0.8
"""The least share of blocks with light; and the quantiles of a band's plainer blocks, and of the rougher
bands."""


def in_logarithms(blocks: BlockSample) -> BlockSample | None:
    """None unless the plainer blocks are then equally rough at every brightness."""
    if blocks.values.shape[1] > 1 or blocks.values.shape[-1] < 4:
        return None
    values = blocks.values * blocks.scale + blocks.brightness.reshape(
        -1, *[1] * (blocks.values.ndim - 1)
    )
    is_lit = values.reshape(len(blocks), -1).min(1) > 1e-6 * blocks.scale
    brightness = blocks.brightness[is_lit]
    if is_lit.mean() < _LIT or brightness.max() < _LEAST_RANGE * brightness.min():
        return None
    logs, bands = np.log(values[is_lit]), bands_of(brightness)
    if len(bands) < _FEWEST_BANDS:
        return None
    roughness = np.median(np.abs(np.diff(logs)).reshape(len(logs), -1), 1)
    places = [np.median(brightness[band]) for band in bands]
    shares = np.array([np.quantile(roughness[band], _PLAIN) for band in bands])
    if places[-1] < _LEAST_RANGE * places[0] or shares.min() < _LEAST_SHARE:
        return None
    if np.quantile(shares, _ROUGH) > _MOST_CHANGE * shares.min():
        return None
    logs -= logs.mean(tuple(range(1, logs.ndim)), keepdims=True)
    return BlockSample(logs.astype(np.float32), np.log(brightness), 1.0, False)


def from_logarithms(noise: NoiseModel, blocks: BlockSample) -> NoiseModel:
    """Its gain and offset are those of the tangent at the mean brightness."""
    mean, square = float(blocks.brightness.mean()), float(np.mean(blocks.brightness**2))
    places = np.linspace(0, 2 * blocks.brightness.max(), _KNOTS)
    knots = np.stack([places, np.maximum(places**2 / square, 1e-3)])
    gain = 2 * noise.std**2 * mean
    return NoiseModel(noise.components, noise.spectrum * square, gain, mean / 2, knots)
