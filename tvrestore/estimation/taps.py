"""A PSF's taps: trimmed, pruned, and moved between levels."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, ndimage

from tvrestore.estimation.luminance import level_for, scale_of
from tvrestore.operators.kernel import Kernel
from tvrestore.optics.shapes import gaussian
from tvrestore.support.arrays import Array, Shape

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_OWN, _THINNING = 0.68, (0.45, 0.8)
"""The share of a path's thickness that is the scene's, and the range of that, as a Gaussian's sigma."""
SHARP = np.ones((1, 1))
SHARP.setflags(write=False)
_ISLAND = 0.03
"""The least share of the light that an island may have."""
_THINNING_STEPS, _THIN_PRUNING = 12, 0.02
"""The steps of thinning, and the pruning after it."""
_OBLONG, _LIKE_A_GAUSSIAN = 1.6, 0.75
"""A round PSF's most length over its width, and its least likeness to a Gaussian."""


def centred(taps: Array, spare: int = 0) -> Array:
    """With its centroid at the middle of the smallest odd box that holds it, and a margin."""
    middle = np.rint(ndimage.center_of_mass(taps)).astype(int)
    used = np.array(np.nonzero(taps))
    radius = np.abs(used - middle[:, None]).max(1) + spare
    out = np.zeros(2 * radius + 1)
    out[*(used + (radius - middle)[:, None])] = taps[*used]
    return out / out.sum()


def pruned(taps: Array, share: float) -> Array:
    """Without small islands, and without taps below a share of the usual one.

    The usual tap is the mean as the light sees it. The highest would stand for a pause in a shake.
    """
    usual = np.sum(taps**2) / taps.sum()
    taps = np.where(taps >= share * usual, taps, 0)
    islands, _ = ndimage.label(taps, np.ones((3, 3)))
    masses = np.bincount(islands.ravel(), taps.ravel())
    taps = np.where(masses[islands] >= min(_ISLAND * taps.sum(), masses.max()), taps, 0)
    return taps / taps.sum()


def thinned(taps: Array) -> Array:
    """With part of their own softness taken out, by Richardson and Lucy's method."""
    roughness = Kernel(taps[None]).roughness
    sigma = float(np.clip(_OWN * math.sqrt(np.sum(taps**2) / (2 * roughness)), *_THINNING))
    given = np.pad(taps, 3)
    taps = given.copy()
    for _ in range(_THINNING_STEPS):
        taps *= ndimage.gaussian_filter(
            given / (ndimage.gaussian_filter(taps, sigma) + 1e-12), sigma
        )
    return centred(pruned(taps, _THIN_PRUNING))


def within(taps: Array, radius: int) -> Array:
    cut = (slice(max(n // 2 - radius, 0), n // 2 + radius + 1) for n in taps.shape)
    kept = taps[*cut]
    return kept / kept.sum() if kept.any() else SHARP


def moved(taps: Array, level: float, to: float) -> Array:
    """As they are at another level, by linear interpolation."""
    factor = scale_of(level - to)
    for axis, n in enumerate(taps.shape if level != to else ()):
        radius = math.ceil((n // 2 + 1) * factor)
        apart = np.arange(-radius, radius + 1)[:, None] - (np.arange(n) - n // 2) * factor
        shares = np.maximum(1 - np.abs(apart) / max(factor, 1), 0)
        taps = np.einsum(("ni,ij->nj", "nj,ij->in")[axis], shares, taps)
    return taps / taps.sum()


def likeness(first: Array, second: Array) -> float:
    """Their correlation at the best shift."""
    space = [fft.next_fast_len(m + n, True) for m, n in zip(first.shape, second.shape, strict=True)]
    shifts = fft.irfft2(fft.rfft2(first, space) * fft.rfft2(second, space).conj(), space)
    return float(shifts.max() / np.linalg.norm(first) / np.linalg.norm(second))


def is_formula(taps: Array) -> bool:
    """As far as their shape tells. A PSF that was measured or estimated is lopsided."""
    return np.allclose(taps, np.flip(taps))


def is_round(taps: Array) -> bool:
    across, along = widths(taps)
    return (
        bool(along <= _OBLONG * across)
        and likeness(taps, gaussian(float(across + along) / 2)) > _LIKE_A_GAUSSIAN
    )


def thinness(taps: Array) -> float:
    """How little of its extent it fills. A disk or a Gaussian has 0.28, a hand's path about 0.6."""
    return float(np.sqrt(widths(taps).prod() * np.sum(taps**2)) / taps.sum())


def _axes(taps: Array) -> tuple[Array, Array]:
    places = np.indices(taps.shape).reshape(2, -1)
    variances, ways = np.linalg.eigh(np.cov(places, aweights=np.abs(taps).ravel(), ddof=0))
    return np.sqrt(np.maximum(variances, 0)), ways.T


def widths(taps: Array) -> Array:
    """The light's standard deviation, across the PSF and along it."""
    return _axes(taps)[0]


def octave_for(psf: Array, space: Shape, width: float, smallest: int) -> int:
    """Where the PSF's light has about that standard deviation, if the picture keeps that side."""
    most = 2 * int(math.log2(max(min(space) / smallest, 1)))
    return min(level_for(max(widths(psf)[1], 1e-3), width) // 2 * 2, most)


def longest_way(taps: Array) -> tuple[float, Array]:
    """The larger of the `widths`, and its direction."""
    sizes, ways = _axes(taps)
    return float(sizes[1]), ways[1]
