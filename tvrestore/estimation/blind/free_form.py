"""A PSF of any shape, by alternating between a picture of few edges and the PSF that blurs it best.

It follows Xu, Zheng and Jia's L0 estimate, from coarse to fine. The PSF's box follows its own
support from level to level, so its size is found on the way.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from tvrestore.backends.protocol import Backend, Diagonal, Grid
from tvrestore.estimation.blind.luminance import Luminance
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.problems.holes import filled
from tvrestore.support.arrays import Array, Shape

_ROUNDS, _STEPS = 8, 50
"""Alternations at each level, and gradient steps on the taps in each."""
_COARSEST_WIDTH, _SPARE, _WINDOW = 9, 3, 320
_HEAVIEST, _LIGHTEST, _FALL = 4e-3, 2e-4, 1.63
"""The price of an edge: at first, at the end, and its ratio from level to level."""


def centred(taps: Array, spare: int = 0) -> Array:
    """With its centroid at the middle of the smallest odd box that holds it, and a margin."""
    middle = np.rint(ndimage.center_of_mass(taps)).astype(int)
    used = np.array(np.nonzero(taps))
    radius = np.abs(used - middle[:, None]).max(1) + spare
    out = np.zeros(2 * radius + 1)
    out[*(used + (radius - middle)[:, None])] = taps[*used]
    return out / out.sum()


def _pruned(taps: Array, share: float) -> Array:
    taps = np.where(taps >= share * taps.max(), taps, 0)
    islands, _ = ndimage.label(taps, np.ones((3, 3)))
    masses = np.bincount(islands.ravel(), taps.ravel())
    taps = np.where(masses[islands] >= min(0.03 * taps.sum(), masses.max()), taps, 0)
    return taps / taps.sum()


def _within(taps: Array, radius: int) -> Array:
    cut = (slice(max(n // 2 - radius, 0), n // 2 + radius + 1) for n in taps.shape)
    kept = taps[*cut]
    return kept / kept.sum() if kept.any() else np.ones((1, 1))


def _nonnegative_fit(
    gram: Array, target: Array, start: Array, backend: Backend, ridge: float
) -> Array:
    """Least squares for the taps, given the edges' autocorrelation, by accelerated projected gradient."""
    grid = Grid((1, *(fast_size(2 * n - 1) for n in start.shape)), periodic=True)
    gram = gram / gram.max()
    gram[tuple(n // 2 for n in gram.shape)] += ridge
    wrapped = Kernel(gram[None]).wrapped(grid.space, np.float32)
    bound = float(np.abs(np.fft.rfft2(wrapped)).max())
    transform, box = backend.transform(grid, np.float32), (0, *map(slice, start.shape))
    symbol, target = transform.spectrum(wrapped / bound), (target / bound).astype(np.float32)
    lead, product = (backend.zeros(grid.shape, np.float32) for _ in range(2))
    taps = lead[box] = start.astype(np.float32)
    for step in range(_STEPS):
        transform.convolve(product, lead, symbol, False)
        new = np.maximum(lead[box] - product[box] + target, 0)
        lead[box], taps = new + step / (step + 3) * (new - taps), new
    return taps.astype(float) if taps.any() else start


class _Level:
    """One size of the picture, on a periodic canvas. What was not seen is refilled from the fit."""

    def __init__(self, picture: Array, radius: Shape, backend: Backend) -> None:
        space = tuple(fast_size(n + 2 * r + 6) for n, r in zip(picture.shape, radius, strict=True))
        self._grid, self._backend = Grid((1, *space), periodic=True), backend
        self._transform = backend.transform(self._grid, np.float32)
        data = filled(picture[None])[0]
        for axis, n in enumerate(space):
            ramp = np.linspace(0, 1, n - data.shape[axis], dtype=np.float32)
            ramp = ramp[:, None] if axis == 0 else ramp
            data = np.concatenate(
                [data, (1 - ramp) * data.take([-1], axis) + ramp * data.take([0], axis)], axis
            )
        self._data, self._unseen = (
            backend.asarray(data[None], np.float32),
            np.ones((1, *space), bool),
        )
        self._unseen[0, : picture.shape[0], : picture.shape[1]] = np.isnan(picture)
        self._x, self._work, self._out = (
            backend.empty(self._grid.shape, np.float32) for _ in range(3)
        )
        self._field = backend.empty(self._grid.field_shape, np.float32)

    def _sharpen(self, taps: Array, weight: float) -> None:
        """Minimise ``‖k ∗ x − data‖² + weight ‖∇x‖₀`` by half-quadratic splitting."""
        transform, x = self._transform, self._x
        symbol = transform.spectrum(Kernel(taps[None]).wrapped(self._grid.space, np.float32))
        data, penalty = transform.spectrum(self._data), 2 * weight
        x[...] = self._data
        while penalty < 100:
            self._backend.keep_edges(
                self._work, self._grid, x, math.sqrt(weight / penalty), penalty
            )
            transform.solve(x, self._work, Diagonal(0.0, 1.0, penalty, symbol), data)
            penalty *= 2
        transform.convolve(self._out, x, symbol, False)
        np.copyto(self._data, self._out, where=self._unseen)

    def _correlation(self, image: Array, symbol: Array, radius: Shape) -> Array:
        """Of the image's gradient with that of the picture whose spectrum is `symbol`."""
        self._backend.keep_edges(self._work, self._grid, image, 0.0, 1.0)
        self._transform.convolve(self._out, self._work, symbol, True)
        lags = (np.arange(-r, r + 1) % n for r, n in zip(radius, self._grid.space, strict=True))
        return self._out[0][np.ix_(*lags)].astype(float)

    def improve(self, taps: Array, weight: float, ridge: float) -> Array:
        self._sharpen(taps, weight)
        symbol, radius = self._transform.spectrum(self._x), tuple(n // 2 for n in taps.shape)
        gram = self._correlation(self._x, symbol, tuple(2 * r for r in radius))
        if gram.max() < 1e-4:  # no edge is left
            return taps
        target = self._correlation(self._data, symbol, radius) / gram.max()
        return _nonnegative_fit(gram, target, taps, self._backend, ridge)


def _enlarged(taps: Array, factor: float) -> Array:
    shape = 2 * np.ceil((np.array(taps.shape) // 2 + 1) * factor).astype(int) + 1
    offset = np.array(taps.shape) // 2 - shape // 2 / factor
    return ndimage.affine_transform(
        taps, np.eye(2) / factor, offset, tuple(shape), order=1, mode="grid-constant"
    )


def free_form(picture: Luminance, noise: float, largest: int, backend: Backend) -> Array:
    """`noise` is its standard deviation in the picture's units, and `largest` bounds the PSF's width."""
    coarsest = max(math.ceil(2 * math.log2(largest / _COARSEST_WIDTH)), 0)
    taps = np.ones((1, 1))
    for level in range(coarsest, -1, -1):
        scale = 2 ** (level / 2)
        if level < coarsest:
            taps = _pruned(_enlarged(taps, math.sqrt(2)), 0.02)
        spare = _SPARE if level < coarsest else _COARSEST_WIDTH // 2
        most = math.ceil(largest / scale) // 2
        taps = _within(centred(taps, spare), most)
        window = picture.window(scale, max(_WINDOW, 5 * max(taps.shape)))
        stage = _Level(window, tuple(n // 2 + spare for n in taps.shape), backend)
        least = 8 * (noise / scale) ** 2
        for done in range(_ROUNDS):
            weight = min(_LIGHTEST * _FALL ** (level + 1 - done / _ROUNDS), _HEAVIEST)
            taps = _pruned(
                stage.improve(taps, max(weight, least), 2e-3), 0.02 if level < 2 else 0.05
            )
            if done == _ROUNDS // 2:
                taps = _within(centred(taps, spare), most)
    for _ in range(_ROUNDS):  # with the faint parts of the path let back in
        taps = _pruned(stage.improve(taps, max(_LIGHTEST, least), 1e-3), 0.01)
    return centred(taps)


def spread_of(taps: Array) -> Array:
    """The covariance of the light's position."""
    return np.cov(np.indices(taps.shape).reshape(2, -1), aweights=taps.ravel(), ddof=0)
