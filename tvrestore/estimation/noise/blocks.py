"""The small blocks, spread over the image, on which its noise is measured."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvrestore.model.observation import Observation
from tvrestore.problems.holes import filled
from tvrestore.support.arrays import Array, Shape, to_host

# Chosen on simulated noise on scikit-image's samples, and the real camera noise.
JPEG_GRID = 8
_SIDES = {0: 1, 1: 32, 2: 16, 3: 8}
"""Of a block, by the number of axes."""
_MOST_BLOCKS, _MOST_SAMPLES = 1000, 1 << 20
"""That are sampled."""
_FEW = 12
"""Samples or blocks that say nothing."""
_PILED, _ON_THE_LEVEL = 1.3, 0.03
"""A clipping level has so many times the samples of the next. A block meets it with that share on it."""
_USUAL, _LEAST_EQUAL, _OVER_USUAL, _MOST_EQUAL = 0.7, 0.03, 5, 0.6
"""The quantile of the usual share of equal neighbours; and the least, the multiple of that, and the most
that a block may have."""


@dataclass(frozen=True)
class BlockSample:
    values: Array
    """``(block, channel, *sides)`` in float32, less each block's own means, over `scale`."""
    brightness: Array
    """Each block's mean, in the image's units."""
    scale: float
    drawn: bool
    """Nearly every block had clipped or constant areas, as in a drawing; so those are among them."""

    def __len__(self) -> int:
        return len(self.values)


def tapered_powers(blocks: BlockSample, steepness: int = 1) -> tuple[Array, Array]:
    """Of each block's first channel, on the grid of an FFT; and its brightness under the same taper.

    Without one, a block's edges would spread the scene over all frequencies.
    """
    from scipy.fft import fftn

    values, axes = blocks.values[:, 0], tuple(range(1, blocks.values.ndim - 1))
    sines = [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** steepness for n in values.shape[1:]]
    taper = functools.reduce(np.multiply.outer, sines)
    taper = (taper / np.linalg.norm(taper)).astype(np.float32)
    brightness = blocks.brightness + blocks.scale * (values * taper**2).sum(axes)
    return np.abs(fftn(values * taper, axes=axes)) ** 2 + 1e-20, brightness


def _cut(part: Observation, sides: Shape, count: float) -> Array:
    """On JPEG's grid, so that all blocks meet it at the same place. What is masked is NaN."""
    long = [n / side for n, side in zip(part.space, sides, strict=True) if n > side]
    pitch = (math.prod(long) / count) ** (1 / max(len(long), 1))
    grain = JPEG_GRID if max(sides) == _SIDES[2] else 4
    steps = [slice(None, None, max(round(pitch * side / grain), 1) * grain) for side in sides]

    def gathered(array: Array) -> Array:
        windows = sliding_window_view(to_host(array), sides, range(1, array.ndim))  # type: ignore[call-overload]
        return np.moveaxis(windows[:, *steps], 0, len(sides)).reshape(-1, len(array), *sides)

    blocks = gathered(part.values).astype(part.dtype, copy=False)
    return blocks if part.mask is None else np.where(gathered(part.mask), blocks, np.nan)


def _fullest(blocks: Array) -> Array:
    """Whole blocks; or, where a mask is scattered over nearly all, the fuller half of them."""
    finite = np.isfinite(blocks)
    shares = finite.reshape(len(blocks), -1).mean(1)
    if shares.min() == 1:
        return blocks
    if np.count_nonzero(shares == 1) >= np.count_nonzero(shares) / 5:
        return blocks[shares == 1]
    return np.where(finite, blocks, np.nan)[shares >= np.median(shares[shares > 0])]


def _without_gaps(blocks: Array) -> Array:
    """Gaps get their surroundings' level, and noise of the block's own size."""
    missing = np.isnan(blocks)
    if not missing.any():
        return blocks
    smooth = filled(blocks.reshape(-1, *blocks.shape[2:])).reshape(blocks.shape)
    steps = np.abs(np.diff(blocks)).reshape(len(blocks), -1)
    mean_step = np.nansum(steps, 1) / np.maximum(np.isfinite(steps).sum(1), 1)
    size = math.sqrt(math.pi) / 2 * mean_step  # the deviation of white noise with such steps
    draws = np.random.default_rng(0).standard_normal(blocks.shape)
    return smooth + (missing * (draws.T * size).T).astype(smooth.dtype)


def _clipped(blocks: Array) -> Array:
    """Which channels of each block meet a clipping level: an extreme that more samples have than the next."""
    samples = blocks.reshape(*blocks.shape[:2], -1)
    clipped = np.zeros(blocks.shape[:2], bool)
    for end, nearest in ((np.nanmin(samples), np.fmin), (np.nanmax(samples), np.fmax)):
        at_end = samples == end
        count = np.count_nonzero(at_end)
        if _FEW < count < samples.size and count > _PILED * np.sum(
            samples == nearest.reduce(samples[~at_end])
        ):
            # JPEG moves clipped values off the level, but leaves the block within its noise of it.
            steps = np.nan_to_num(np.abs(np.diff(samples))).mean(2)
            clipped |= (at_end.mean(2) > _ON_THE_LEVEL) | (
                np.abs(np.nanmean(samples, 2) - end) < steps
            )
    return clipped


def _constant_share(blocks: Array) -> Array:
    """Of the samples that equal the next along every axis, in every channel."""
    axes = [axis for axis in range(2, blocks.ndim) if blocks.shape[axis] > 1]

    def moved(along: int | None) -> Array:
        index = [slice(None)] * blocks.ndim
        for axis in axes:
            index[axis] = slice(1, None) if axis == along else slice(-1)
        return blocks[*index]

    same = np.ones(moved(None).shape, bool)
    for axis in axes:
        same &= ~(np.abs(moved(axis) - moved(None)) > 0)  # true beside a gap
    return same.all(1).reshape(len(blocks), -1).mean(1)


def sample_blocks(parts: Sequence[Observation]) -> BlockSample:
    """Without those that are masked, clipped or constant, since the noise does not show there."""
    space, channels = np.min([part.space for part in parts], axis=0), len(parts[0].values)
    sides = tuple(int(min(n, _SIDES[int(np.sum(space > 1))])) for n in space)
    count = max(min(_MOST_BLOCKS, _MOST_SAMPLES / channels / math.prod(sides)), 64)
    blocks = _fullest(np.concatenate([_cut(part, sides, count / len(parts)) for part in parts]))
    if not len(blocks):
        return BlockSample(blocks, np.zeros(0), 1.0, False)
    constant = _constant_share(blocks)
    varying = constant < 1
    # Rounding and JPEG leave equal neighbours all over; padding leaves them in a few blocks.
    usual = np.quantile(constant[varying], _USUAL) if varying.any() else 0
    clear = constant < min(_LEAST_EQUAL + _OVER_USUAL * usual, _MOST_EQUAL)
    clipped = _clipped(blocks)
    # A strong colour clips one channel, and the others still show the noise.
    is_colourful = np.count_nonzero(clear & ~clipped.any(1)) < np.count_nonzero(clear) / 3
    clear &= ~(clipped.all(1) if is_colourful else clipped.any(1))
    drawn = np.count_nonzero(clear) < min(max(_FEW, varying.sum() / 8), varying.sum() / 2)
    blocks = _without_gaps(blocks[varying if drawn else clear])
    means = blocks.mean(tuple(range(2, blocks.ndim)), np.float64, keepdims=True)
    blocks = blocks - means.astype(blocks.dtype)
    scale = float(np.abs(blocks).mean(dtype=float)) if blocks.any() else 1.0
    return BlockSample(
        (blocks / scale).astype(np.float32), means.mean(1).ravel(), scale, bool(drawn)
    )
