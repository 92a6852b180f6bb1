"""A sharp photograph, taken again by a simulated camera that breaks the model as real ones do.

It blurs light and not stored values, and clips it. Its noise comes through a colour mosaic, or is a
real camera's. It smooths, sharpens, and saves a JPEG. Each picture gets a camera of its own.
"""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage, signal

import tvrestore as tvr

Random = np.random.Generator
NO_BLUR = "no blur"
_GAMMA, _MARGIN, _MOMENTS = 2.2, 16, 24
_MOSAIC = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
_TENT = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32)


def between(rng: Random, low: float, high: float) -> float:
    """Evenly in its logarithm."""
    return float(low * (high / low) ** rng.random())


def smoothed(image: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, (sigma, sigma, 0))


def blurred(light: np.ndarray, psf: np.ndarray) -> np.ndarray:
    padded = np.pad(light, [(n // 2, n // 2) for n in (*psf.shape, 0)], "reflect")
    return signal.fftconvolve(padded, np.float32(psf[..., None]), "valid", (0, 1)).clip(0)


def _path(rng: Random, moments: int, axes: int, least_steady: float = 0.06) -> np.ndarray:
    """A hand's, about its middle, and at most 1 long."""
    steady = moments * between(rng, least_steady, 0.25)
    speeds = ndimage.gaussian_filter1d(rng.standard_normal((moments, axes)), steady, axis=0)
    path = np.cumsum(speeds, axis=0)
    return (path - path.mean(0)) / np.ptp(path, axis=0).max()


def shake(rng: Random, length: float, least_steady: float = 0.06) -> np.ndarray:
    path = length * _path(rng, 2000, 2, least_steady)
    edges = np.arange(-int(length) - 3, int(length) + 3) + 0.5
    taps = np.histogram2d(*path.T, (edges, edges))[0] / len(path)
    return ndimage.gaussian_filter(taps, rng.uniform(0.4, 0.8))


def _rolled(light: np.ndarray, rng: Random) -> np.ndarray:
    """The roll moves the corners by up to a third of the shake's length."""
    length, room = rng.uniform(8, 28), 32
    padded = np.pad(light, ((room, room), (room, room), (0, 0)), "reflect")
    planes = [Image.fromarray(plane) for plane in np.moveaxis(padded, -1, 0)]
    angles = np.degrees(_path(rng, _MOMENTS, 1)[:, 0] * length / 1.5 / np.hypot(*light.shape[:2]))
    total = np.zeros_like(padded)
    for angle, shift in zip(angles, length * _path(rng, _MOMENTS, 2), strict=True):
        how = {"resample": Image.Resampling.BILINEAR, "translate": tuple(shift)}
        total += np.dstack([plane.rotate(angle, **how) for plane in planes])
    return total[room:-room, room:-room] / _MOMENTS


def nearness(rng: Random, space: Sequence[int]) -> np.ndarray:
    """From 0 to 1: a slope, as of the ground; or the outlines of things before others."""
    if rng.random() < 0.5:
        field = np.tensordot(rng.standard_normal(2), np.indices(space), 1)
    else:
        field = ndimage.zoom(rng.standard_normal((4, 4)), np.array(space) / 4, order=2)
        field = ndimage.gaussian_filter(
            1.0 * (field > np.quantile(field, rng.uniform(0.2, 0.7))), 2
        )
    return np.float32((field - field.min()) / np.ptp(field))[..., None]


def _in_depth(light: np.ndarray, rng: Random) -> np.ndarray:
    """Two or three planes, each with its own length of one streak or size of one disk."""
    sizes = np.linspace(between(rng, 1, 10), rng.uniform(8, 26), rng.integers(2, 4))
    angle, is_streak = rng.uniform(0, 180), rng.random() < 0.6
    psfs = [tvr.psf.motion(n, angle) if is_streak else tvr.psf.disk(max(0.6 * n, 1)) for n in sizes]
    place = (len(psfs) - 1) * nearness(rng, light.shape[:2])
    return sum((1 - abs(place - n)).clip(0) * blurred(light, psf) for n, psf in enumerate(psfs))


def with_lamps(light: np.ndarray, rng: Random) -> np.ndarray:
    lamps, count = np.zeros_like(light), rng.integers(4, 25)
    places = tuple(rng.integers(n, size=count) for n in light.shape[:2])
    lamps[places] = 10 ** rng.uniform(1.3, 2.8, (count, 1)) * rng.uniform(0.4, 1, (count, 3))
    return between(rng, 0.05, 0.3) * light + smoothed(lamps, rng.uniform(0.8, 1.6))


def with_soft_ground(light: np.ndarray, rng: Random) -> np.ndarray:
    """As a photographer means it: a sharp subject near the middle."""
    places = np.indices(light.shape[:2]).T / light.shape[:2]
    apart = np.linalg.norm((places - rng.uniform(0.4, 0.6, 2)) / rng.uniform(0.2, 0.45, 2), axis=-1)
    near = ndimage.gaussian_filter(np.float32(apart.T < 1), between(rng, 1, 25))[..., None]
    return near * light + (1 - near) * blurred(light, tvr.psf.disk(between(rng, 6, 28)))


def psf_for(mishap: str, rng: Random) -> np.ndarray:
    if mishap == "defocus":
        return tvr.psf.disk(between(rng, 4, 22))
    lengths = {"slight shake": (3, 8), "wide shake": (35, 70)}.get(mishap, (8, 35))
    return shake(rng, between(rng, *lengths))


def with_mishap(
    light: np.ndarray, mishap: str, rng: Random
) -> tuple[np.ndarray, np.ndarray | None]:
    """With its PSF, if that is the same all over."""
    if mishap == NO_BLUR:
        return light, None
    if varying := {"roll": _rolled, "depth": _in_depth}.get(mishap):
        return varying(light, rng), None
    return blurred(light, psf := psf_for(mishap, rng)), psf


def _through_a_mosaic(noise: np.ndarray, rng: Random) -> np.ndarray:
    """Each pixel sees one colour. Green lends its detail to the others, and colours are then boosted."""
    repeats = [-(-n // 2) for n in noise.shape[:2]]
    seen = np.dstack([np.tile(one, repeats) for one in _MOSAIC])[: len(noise), : noise.shape[1]]
    seen = seen.astype(np.float32)
    filled = ndimage.convolve(noise * seen, _TENT[..., None]) / ndimage.convolve(
        seen, _TENT[..., None]
    )
    fine = (noise * seen).sum(-1, keepdims=True) - (filled * seen).sum(-1, keepdims=True)
    grey = filled.mean(-1, keepdims=True)
    return grey + rng.uniform(0.5, 1) * fine + rng.uniform(1, 1.8) * (filled - grey)


def _sensor_noise(light: np.ndarray, photons: float, rng: Random) -> np.ndarray:
    dark = between(rng, 0.5, 12)
    noise = np.sqrt((light.clip(0, 2) * photons + dark) / photons**2)
    noise *= rng.standard_normal(light.shape, np.float32)
    if rng.random() < 0.5:
        noise = _through_a_mosaic(noise, rng)
        grey = noise.mean(-1, keepdims=True)
        sigma = between(rng, 0.3, 3)  # cameras smooth colour more than brightness
        return smoothed(grey, rng.uniform(0, 0.8)) + smoothed(noise - grey, sigma) * sigma**0.5
    width = rng.uniform(0.3, 1.1)
    return 2.5 * width * ndimage.gaussian_filter(noise, (width, width, rng.uniform(0.2, 1)))


def _real_grain(space: Sequence[int], grains: Sequence[np.ndarray], rng: Random) -> np.ndarray:
    grain = np.rot90(grains[rng.integers(len(grains))], rng.integers(4))
    grain = np.pad(grain, [(0, max(n - len(grain), 0)) for n in (*space, 0)], "symmetric")
    top, left = (rng.integers(m - n + 1) for m, n in zip(grain.shape, space, strict=False))
    return rng.choice([-1, 1]) * grain[top : top + space[0], left : left + space[1]]


def _denoised(stored: np.ndarray, threshold: float) -> np.ndarray:
    """As a camera does it: faint fine detail is taken out, and strong detail stays."""
    fine = stored - smoothed(stored, 1.2)
    return stored - fine / (1 + smoothed(fine**2, 1.5) / threshold**2)


def saved(stored: np.ndarray, rng: Random) -> np.ndarray:
    """In 8 bits, and mostly as a JPEG."""
    values = np.rint(255 * stored.clip(0, 1)).astype(np.uint8)
    if rng.random() < 0.12:
        return values
    quality, file = int(100 - between(rng, 2, 24)), io.BytesIO()
    Image.fromarray(values.squeeze()).save(
        file, "JPEG", quality=quality, subsampling=int(rng.choice([0, 1, 2, 2]))
    )
    return np.array(Image.open(file)).reshape(values.shape)


def light_of(scene: np.ndarray) -> np.ndarray:
    return (scene / np.float32(255)) ** _GAMMA


def photographed(
    light: np.ndarray, seen: np.ndarray, photons: float, grains: Sequence[np.ndarray], rng: Random
) -> tuple[np.ndarray, np.ndarray]:
    """The light as a perfect shot would store it, from 0 to 255; and what was seen, as this one does.

    `photons` are those of a white pixel. `grains` are real shots less the mean of many, from 0 to 1.
    """
    has_real_grain = bool(grains) and rng.random() < 0.25
    if not has_real_grain:
        seen = seen + _sensor_noise(seen, photons, rng)
    truth, image = (one.clip(0, 1) ** (1 / _GAMMA) for one in (light, seen))
    if has_real_grain:
        image = image + _real_grain(image.shape[:2], grains, rng) * min(25 / photons**0.5, 1.6)
    elif rng.random() < 0.2:
        image = _denoised(image, rng.uniform(0.1, 0.4) / photons**0.5)
    if rng.random() < 0.4:
        amount = rng.uniform(0.1, 0.7)
        truth, image = (one + amount * (one - smoothed(one, 1)) for one in (truth, image))
    inner = (slice(_MARGIN, -_MARGIN),) * 2
    return np.float32(255 * truth.clip(0, 1))[inner], saved(image[inner], rng)
