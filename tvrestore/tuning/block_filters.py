"""The weight for denoising real noise, which is strong at coarse scales or in bright places.

In a small block, TV acts like a linear filter, whose stiffness is the weight over the gradient that
is left. The weight minimises Stein's estimate of those filters' error.
"""

from __future__ import annotations

import functools

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.estimation.noise.blocks import BlockSample
from tvrestore.model.model import Model
from tvrestore.model.noise import NoiseModel, grain, relative_variance
from tvrestore.support.arrays import Array
from tvrestore.tuning.ladder import vertex

# Chosen on the real camera noise, and simulated grain.
_MOST = 2.5
"""In standard deviations. The estimate has no bound where texture was taken for noise."""
_WEIGHTS = np.geomspace(0.01, _MOST, 17)
"""Those that are tried."""
_MOST_BLOCKS = 400
"""More would choose no better."""
_FOR_EDGES = 1.3
"""On the weight, since TV spares an edge within a block, and a linear filter does not."""
_BY_GRAIN = 0.3
"""A power of the grain's size. It has blotches that are wider than a block, and they go uncounted."""
# Not tuned.
_BRIGHT, _BEYOND = 0.95, 10
"""The quantile of the bright blocks' variance, and the multiple of it that any block counts for at most."""


def variances_at(noise: NoiseModel, brightness: Array) -> Array:
    """Relative, as ``(block, 1, 1)``. A block or two with the sun in them must not decide."""
    variances = relative_variance(noise, brightness)[:, None, None]
    return np.minimum(variances, _BEYOND * np.quantile(variances, _BRIGHT))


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
    own = (variances_at(noise, brightness) * usual).astype(np.float32)
    if model.prior.norm == "vectorial":
        data, own = data.sum(1, keepdims=True), own.sum(1, keepdims=True)
    slopes = np.average(np.broadcast_to(laplacian[:, None], pool.shape), 0, pool)
    return data / len(pool), own / len(pool), slopes.astype(np.float32), brightness


def _lowest_at(losses: Array) -> float:
    """Between the places, by a parabola."""
    best = int(losses.argmin())
    if not 0 < best < len(losses) - 1:
        return best
    return best + vertex(*losses[best - 1 : best + 2].tolist())


def filtered_weight(blocks: BlockSample, noise: NoiseModel, model: Model) -> float:
    """For isotropic TV in 2-D, in the image's units; under Poisson's data term, at the mean brightness."""
    spacing = model.spacing or (1.0, 1.0)
    data, own, slopes, brightness = _powers(
        blocks, noise, model, tuple(size / min(spacing) for size in spacing)
    )
    local = np.ones((1, 1, 1), np.float32)
    if model.fit.noise == "poisson" and brightness.mean() > 0:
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
    best = np.exp(np.interp(_lowest_at(np.array(errors)), range(len(weights)), np.log(weights)))
    factor = _FOR_EDGES * grain(noise) ** _BY_GRAIN
    return float(min(factor * best * blocks.scale, _MOST * noise.std) * min(spacing))
