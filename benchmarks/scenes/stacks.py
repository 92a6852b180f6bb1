"""Simulated widefield stacks, cropped from a larger scene."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.signal import fftconvolve

import tvrestore as tvr

VOXEL = (300, 130, 130)
KINDS = ("nuclei", "filaments", "spots")


def _nuclei(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    scene, places = np.zeros(shape), np.indices(shape, sparse=True)
    chromatin = ndimage.gaussian_filter(rng.standard_normal(shape), (1, 2, 2))
    for _ in range(14):
        centre, radii = rng.uniform(0, shape), rng.uniform(0.8, 1.2, 3) * (7, 17, 17)
        inside = sum(((p - c) / r) ** 2 for p, c, r in zip(places, centre, radii, strict=True)) < 1
        scene[inside] = rng.uniform(0.5, 1)
    return scene * np.exp(0.45 * chromatin / chromatin.std())


def _filaments(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    scene = np.zeros(shape)
    for _ in range(60):
        turns = ndimage.gaussian_filter1d(rng.standard_normal((3, 400)), 60) * [[0.4], [1], [1]]
        path = rng.uniform(0, shape)[:, None] + np.cumsum(
            0.3 * turns / np.linalg.norm(turns, axis=0), 1
        )
        np.add.at(scene, tuple(path.astype(int) % np.array(shape)[:, None]), rng.uniform(0.5, 1))
    return ndimage.gaussian_filter(scene, (0.4, 0.7, 0.7))


def _spots(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    scene = np.zeros(shape)
    scene[tuple(rng.integers(0, shape, (400, 3)).T)] = rng.uniform(0.3, 1, 400)
    return ndimage.gaussian_filter(scene, (0.5, 0.9, 0.9))


def widefield_psf(na: float) -> np.ndarray:
    return tvr.psf.widefield(na=na, wavelength=520, n=1.515, voxel_size=VOXEL, size=(63, 81, 81))


def widefield_stack(
    kind: str, peak: float, seed: int = 0, shape: tuple[int, ...] = (32, 96, 96), na: float = 1.4
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, the counts and the PSF. `peak` is the brightest expected count."""
    rng = np.random.default_rng(seed)
    psf = widefield_psf(na)
    margins = (8, 24, 24)
    whole = tuple(n + 2 * m for n, m in zip(shape, margins, strict=True))
    makers = {"nuclei": _nuclei, "filaments": _filaments, "spots": _spots}
    scene = makers[kind](whole, rng)
    frame = tuple(slice(m, m + n) for n, m in zip(shape, margins, strict=True))
    blurred = fftconvolve(scene, psf, "same")[frame].clip(0)
    scale, background = 0.98 * peak / blurred.max(), 0.02 * peak
    counts = rng.poisson(scale * blurred + background).astype(np.float32)
    return scale * scene[frame] + background, counts, psf
