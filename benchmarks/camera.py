"""A sharp photograph, taken again by a simulated camera that breaks the model as real ones do.

It blurs light and not stored values, clips, adds photon noise, sharpens, and saves a JPEG.
"""

import numpy as np
from common import jpeg
from PIL import Image
from scipy import ndimage, signal

import tvrestore as tvr

MISHAPS = ("shake", "shake that also turns", "defocus", "shake at night")
_GAMMA, _MARGIN, _MOMENTS = 2.2, 32, 40
_PHOTONS = 4000
"""In a white pixel."""


def _path(rng: np.random.Generator, moments: int, axes: int) -> np.ndarray:
    """A hand's, about its middle, and at most 1 long."""
    speeds = ndimage.gaussian_filter1d(rng.standard_normal((moments, axes)), moments / 8, axis=0)
    path = np.cumsum(speeds, axis=0)
    return (path - path.mean(0)) / np.ptp(path, axis=0).max()


def _shake(rng: np.random.Generator) -> np.ndarray:
    path, edges = rng.uniform(12, 40) * _path(rng, 2000, 2), np.arange(-40.5, 41)
    return ndimage.gaussian_filter(np.histogram2d(*path.T, (edges, edges))[0], 0.5) / len(path)


def _turned(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The turn moves the corners by up to a third of the shake's length."""
    length, planes = rng.uniform(12, 30), [Image.fromarray(p) for p in np.moveaxis(light, -1, 0)]
    angles = np.degrees(_path(rng, _MOMENTS, 1)[:, 0] * length / 1.5 / np.hypot(*light.shape[:2]))
    total = np.zeros_like(light)
    for angle, shift in zip(angles, length * _path(rng, _MOMENTS, 2), strict=True):
        how = {"resample": Image.Resampling.BILINEAR, "translate": tuple(shift)}
        total += np.dstack([plane.rotate(angle, **how) for plane in planes])
    return total / _MOMENTS


def _with_lamps(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lamps = np.zeros_like(light)
    places = tuple(rng.integers(n, size=25) for n in light.shape[:2])
    lamps[places] = 10 ** rng.uniform(1.5, 3, (25, 1)) * rng.uniform(0.4, 1, (25, 3))
    return 0.12 * light + ndimage.gaussian_filter(lamps, (1, 1, 0))


def _developed(light: np.ndarray) -> np.ndarray:
    stored = light[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].clip(0, 1) ** (1 / _GAMMA)
    return (1.3 * stored - 0.3 * ndimage.gaussian_filter(stored, (1, 1, 0))).clip(0, 1)


def taken(scene: np.ndarray, mishap: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Without the mishap and with it. All three are 8-bit colour."""
    rng, light = np.random.default_rng(seed), (scene / np.float32(255)) ** _GAMMA
    light = _with_lamps(light, rng) if mishap == "shake at night" else light
    if mishap == "shake that also turns":
        seen = _turned(light, rng)
    else:
        psf = tvr.psf.disk(rng.uniform(6, 20)) if mishap == "defocus" else _shake(rng)
        seen = signal.fftconvolve(light, psf[..., None], "same", (0, 1)).clip(0)
    noise = rng.poisson(_PHOTONS * seen) / _PHOTONS - seen
    # Filling in a colour mosaic spreads the noise.
    seen = seen + 1.5 * ndimage.gaussian_filter(noise, (0.6, 0.6, 0.4))
    sharp, image = _developed(light), jpeg(_developed(seen), 92)
    return np.rint(255 * sharp).astype(np.uint8), np.rint(255 * image).astype(np.uint8)
