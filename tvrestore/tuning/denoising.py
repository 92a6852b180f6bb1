"""The weight for denoising: the noise's variance over the size of the gradient, place by place."""

from __future__ import annotations

import functools
import statistics
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.estimation.noise.blocks import BlockSample
from tvrestore.model.model import Model
from tvrestore.model.noise import PROCESSED, NoiseModel, grain
from tvrestore.support.arrays import Array
from tvrestore.tuning.block_filters import filtered_weight, variances_at

# Chosen on scikit-image's samples, under simulated blur and noise.
_CELL = 8
"""The side over which a gradient is averaged."""
_BY_RANK = {1: (2.0, 1.0), 2: (1.0, 1.0), 3: (0.9, 0.5)}
"""A factor on the weight, and the noise's share in a flat cell's gradient; fitted on white noise."""
_BY_NORM = {"isotropic": 1.0, "vectorial": 0.9, "anisotropic": 0.65}
"""A factor on the weight."""
_LEAST = 0.8
"""The least weight for grain, over that for white noise."""


def _squared_gradients(values: Array, slopes: dict[int, float]) -> Array:
    """The mean over cells of the blocks, as ``(block, channel, cell)``."""
    inner = [slice(-1) if axis in slopes else slice(None) for axis in range(values.ndim)]
    squares: Any = sum(
        (slope * np.diff(values, axis=axis)[*inner[:axis], :, *inner[axis + 1 :]]) ** 2
        for axis, slope in slopes.items()
    )
    for axis in slopes:
        cells = np.array_split(squares, -(-squares.shape[axis] // _CELL), axis)
        squares = np.stack([cell.mean(axis) for cell in cells], axis)
    return squares.reshape(*values.shape[:2], -1)


def _for_white_noise(blocks: BlockSample, noise: NoiseModel, model: Model) -> float:
    """It minimises Stein's estimate of the error, expanded about a weight of zero."""
    sides = blocks.values.shape[2:]
    spacing = model.spacing or (1.0,) * len(sides)
    slopes = {2 + axis: min(spacing) / size for axis, size in enumerate(spacing) if sides[axis] > 1}
    laplacian = functools.reduce(
        np.add.outer,
        Grid((1, *sides), spacing=tuple(s / min(spacing) for s in spacing)).eigenvalues(),
    ).ravel()
    power = np.einsum(
        "kc,kf->cf", noise.components**2, noise.spectrum.reshape(len(noise.spectrum), -1)
    )
    level = variances_at(noise, blocks.brightness) / blocks.scale**2
    # Coloured noise counts at the frequencies where the smoothing and the data are in balance.
    balance = laplacian / (1 + laplacian) ** 3
    variance = level * np.average(power, axis=1, weights=balance)[:, None]
    scene = _squared_gradients(blocks.values, slopes) - level * (power * laplacian).mean(1)[:, None]
    if model.prior.norm == "vectorial":
        variance, scene = variance.sum(1), scene.sum(1)
    steepness = statistics.fmean(slope**2 for slope in slopes.values())
    factor, share = _BY_RANK[len(slopes)]
    gradient = np.sqrt(steepness * (np.maximum(scene, 0) + share * steepness * variance) + 1e-30)
    # Most of the error is where the noise is strong, unless the data term evens that out.
    stake = np.ones(1) if model.fit.noise == "poisson" else np.sqrt(variance)
    mean = np.average(variance / gradient, weights=np.broadcast_to(stake, gradient.shape))
    return float(factor * _BY_NORM[model.prior.norm] * mean * blocks.scale * min(spacing))


def denoising_weight(blocks: BlockSample, noise: NoiseModel, model: Model) -> float:
    """For a squared data term, in the image's units."""
    if noise.std == 0:
        return 0.0
    sides, plain = blocks.values.shape[2:], _for_white_noise(blocks, noise, model)
    if len(sides) != 2 or min(sides) < _CELL or not (noise.gain or grain(noise) > PROCESSED):
        return plain
    factor = _BY_NORM[model.prior.norm] if model.prior.norm == "anisotropic" else 1.0
    # The filters ask for too little where most blocks have an edge, or the noise was read low.
    return max(factor * filtered_weight(blocks, noise, model), _LEAST * plain)
