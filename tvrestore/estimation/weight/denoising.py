"""The weight for denoising: the noise's variance over the size of the gradient, place by place."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.estimation.noise.blocks import BlockSample
from tvrestore.estimation.noise.model import PROCESSED, NoiseModel, grain, relative_variance
from tvrestore.estimation.weight.ladder import lowest_at
from tvrestore.problems.model import Model
from tvrestore.support.arrays import Array

_WEIGHTS = np.geomspace(0.01, 2.5, 17)
"""That are tried, over the noise's standard deviation."""
_MOST_BLOCKS = 400
_BY_RANK = {1: 1.3, 2: 1.3, 3: 1.3}
"""On the weight, since TV spares an edge within a block, and a linear filter does not."""
_BY_GRAIN = 0.3
"""Grain has blotches that are wider than a block, and they go uncounted."""
_MOST = 2.5
"""In standard deviations. The estimate has no bound where texture was taken for noise."""
_BY_NORM = {"isotropic": 1.0, "vectorial": 1.0, "anisotropic": 0.72}
_SMALL_CELL, _PLAINEST, _SHOWN = 5, 0.3, 2.0
"""Real grain is at least half of the detail in the plainest third of a picture's small cells."""


def _squared_gradients(values: Array, slopes: dict[int, float], side: int) -> Array:
    """The mean over cells of the blocks, as ``(block, channel, cell)``."""
    inner = [slice(-1) if axis in slopes else slice(None) for axis in range(values.ndim)]
    squares: Any = sum(
        (slope * np.diff(values, axis=axis)[*inner[:axis], :, *inner[axis + 1 :]]) ** 2
        for axis, slope in slopes.items()
    )
    for axis in slopes:
        cells = np.array_split(squares, -(-squares.shape[axis] // side), axis)
        squares = np.stack([cell.mean(axis) for cell in cells], axis)
    return squares.reshape(*values.shape[:2], -1)


def belief_in_grain(blocks: BlockSample, noise: NoiseModel) -> float:
    """From 0 to 1. Grain shows wherever a picture is plain; with no such place, it may be texture."""
    sides = blocks.values.shape[2:]
    if len(sides) != 2 or min(sides) < _SMALL_CELL or grain(noise) <= PROCESSED:
        return 1.0
    laplacian = np.add.outer(*Grid((1, *sides)).eigenvalues())
    level = relative_variance(noise, blocks.brightness)[:, None] / blocks.scale**2
    cells = _squared_gradients(blocks.values, {2: 1.0, 3: 1.0}, _SMALL_CELL).sum(1)
    least, plain = np.quantile(cells / level, (0.03, _PLAINEST))
    # The noise may have been measured low; by chance, its quietest cells have half of the mean.
    detail = plain / max((noise.spectrum.sum(0) * laplacian).mean(), 2 * least)
    return float(_SHOWN / max(detail, _SHOWN)) ** 2


def _pooled(laplacian: Array) -> Array:
    """A matrix that adds up the frequencies at which the Laplacian is alike; but not that of the mean."""
    band = np.rint(2 * np.log(np.maximum(laplacian, 1e-30)))
    return (band[:, None] == np.unique(band[laplacian > 0])).astype(np.float32)


def _powers(
    blocks: BlockSample, noise: NoiseModel, model: Model, spacing: tuple[float, ...]
) -> tuple[Array, Array, Array, Array]:
    """Of the data and of the noise, as ``(block, channel, band)``; each band's Laplacian; the brightness."""
    from scipy.fft import dctn

    some = slice(None, None, -(-len(blocks) // _MOST_BLOCKS))
    values, brightness = blocks.values[some], blocks.brightness[some]
    along = Grid((1, *values.shape[2:]), spacing=spacing).eigenvalues()
    laplacian = functools.reduce(np.add.outer, along).ravel()
    pool = _pooled(laplacian)
    squares = dctn(values, axes=range(2, values.ndim), norm="ortho") ** 2
    # Not matmul: BLAS threads would go on spinning beside the kernels' own.
    data = np.einsum("bcf,gf->bcg", squares.reshape(*values.shape[:2], -1), pool.T.copy())
    spectrum = noise.spectrum.reshape(len(noise.spectrum), -1) / blocks.scale**2
    usual = np.einsum("kc,kg->cg", noise.components**2, np.einsum("kf,fg->kg", spectrum, pool))
    own = (relative_variance(noise, brightness)[:, None, None] * usual).astype(np.float32)
    if model.tv == "vectorial":
        data, own = data.sum(1, keepdims=True), own.sum(1, keepdims=True)
    slopes = np.average(np.broadcast_to(laplacian[:, None], pool.shape), 0, pool)
    return data / len(pool), own / len(pool), slopes.astype(np.float32), brightness


def denoising_weight(blocks: BlockSample, noise: NoiseModel, model: Model) -> float:
    """For a squared data term, in the image's units; under Poisson's, at the mean brightness.

    In a small block, TV acts like a linear filter, whose stiffness is the weight over the gradient
    that is left. This weight minimises Stein's estimate of those filters' error.
    """
    sides = blocks.values.shape[2:]
    if noise.std == 0 or max(sides) == 1:
        return 0.0
    spacing = model.spacing or (1.0,) * len(sides)
    data, own, slopes, brightness = _powers(
        blocks, noise, model, tuple(size / min(spacing) for size in spacing)
    )
    local = np.ones((1, 1, 1), np.float32)
    if model.noise == "poisson" and brightness.mean() > 0:
        local = (brightness.clip(0) / brightness.mean()).astype(np.float32)[:, None, None]
    weights = noise.std / blocks.scale * _WEIGHTS
    errors, kept = [], np.ones_like(data)
    for weight in weights.tolist():
        for _ in range(2):
            gradient = np.sqrt(np.einsum("bcg,g->bc", kept**2 * data, slopes))[..., None] + 1e-9
            kept = gradient / (gradient + weight * local * slopes)
        errors.append(np.sum((1 - kept) * ((1 - kept) * data - 2 * own), dtype=float))
        if errors[-1] > min(errors):
            break
    best = np.exp(np.interp(lowest_at(np.array(errors)), range(len(weights)), np.log(weights)))
    factor = _BY_RANK[sum(n > 1 for n in sides)] * grain(noise) ** _BY_GRAIN
    weight = min(factor * best * blocks.scale, _MOST * noise.std)
    return float(_BY_NORM[model.tv] * weight * min(spacing))
