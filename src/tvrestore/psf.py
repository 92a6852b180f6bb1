"""Point spread functions: common shapes, and the preparation of measured ones.

Each sums to 1 and has its origin at ``size // 2``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvrestore._validation import real_array, require_finite, require_number

__all__ = ["disk", "gaussian", "motion", "prepare"]

_LARGEST = 1 << 28


def _normalised(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(values / values.sum(), np.float64)


def _require_sensible(*sizes: float) -> None:
    if math.prod(sizes) > _LARGEST:
        raise ValueError(f"a PSF {max(sizes):g} pixels wide is too large; lengths are in pixels")


def gaussian(
    sigma: float | Sequence[float], size: int | Sequence[int] | None = None
) -> NDArray[np.float64]:
    """A Gaussian.

    Parameters
    ----------
    sigma
        The standard deviation in pixels. One number gives a 2-D PSF; a sequence has one number
        for each axis, and so also gives 1-D and 3-D ones.
    size
        The width, or one for each axis. By default it reaches to four standard deviations.

    Examples
    --------
    >>> gaussian(4, size=9).shape, gaussian((2, 1, 1)).shape
    ((9, 9), (17, 9, 9))
    """
    dims = max(np.shape(sigma) + np.shape(size or ()) or (2,)) or 2
    try:
        sigmas = [
            require_number("sigma", s) for s in np.broadcast_to(np.array(sigma, object), dims)
        ]
        sizes = (
            [2 * math.ceil(4 * s) + 1 for s in sigmas]
            if size is None
            else np.broadcast_to(size, dims)
        )
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(f"sigma={sigma!r} and size={size!r} differ in length") from None
    if any(n < 1 or n != int(n) for n in sizes):
        raise ValueError(f"size must be a whole number of at least 1, not {size!r}")
    _require_sensible(*map(float, sizes))
    profiles = []
    for deviation, n in zip(sigmas, sizes, strict=True):
        squares = (np.arange(n) - (n - 1) / 2) ** 2
        profiles.append(np.exp(-(squares - squares.min()) / max(2 * deviation**2, 1e-30)))
    return _normalised(functools.reduce(np.multiply.outer, profiles))


def disk(diameter: float) -> NDArray[np.float64]:
    """Defocus: a uniform disk. Each pixel holds the share of it that the disk covers.

    >>> disk(5).shape
    (5, 5)
    """
    radius = max(require_number("diameter", diameter, positive=True), 1) / 2
    _require_sensible(2 * radius, 2 * radius)
    half = math.ceil(radius - 0.5)
    edges = np.arange(-half - 0.5, half + 1)
    x, y = np.minimum(np.abs(edges), radius), np.minimum(np.abs(edges), radius)[:, None]

    def under_arc(t: NDArray[Any]) -> Any:
        return (t * np.sqrt(radius**2 - t**2) + radius**2 * np.arcsin(t / radius)) / 2

    # The disk's area within the rectangle from the centre to each pixel corner.
    corner = np.minimum(x, np.sqrt(radius**2 - y**2))
    area = (corner * y + under_arc(x) - under_arc(corner)) * np.sign(np.outer(edges, edges))
    cover = np.diff(np.diff(area, axis=0), axis=1)
    return _normalised(np.where(cover > 1e-9, cover, 0))


def motion(length: float, angle: float = 0.0) -> NDArray[np.float64]:
    """Straight, steady motion over `length` pixels.

    `angle` is in degrees, counter-clockwise as displayed: 0 is level and 45 rises to the right.

    >>> motion(3, 90)[:, 1].round(3)
    array([0.333, 0.333, 0.333])
    """
    length = require_number("length", length, positive=True)
    _require_sensible(length, length)
    turn = math.radians(require_number("angle", angle, signed=True))
    # Unit steps along the path, as a level one has, with the two ends weighted by their share.
    reach = math.ceil((length - 1) / 2)
    steps = np.arange(-reach, reach + 1)
    shares = np.clip(length / 2 + 0.5 - np.abs(steps), 0, 1)
    rows, columns = (np.round(steps * f, 12) for f in (-math.sin(turn), math.cos(turn)))
    half = math.ceil(max(np.abs(rows).max(), np.abs(columns).max()))
    pixels = np.arange(-half, half + 1)[:, None]
    down, across = (np.maximum(1 - np.abs(pixels - at), 0) for at in (rows, columns))
    return _normalised(np.einsum("is,js,s->ij", down, across, shares))


def _background(values: NDArray[Any]) -> tuple[float, float]:
    """The level and the noise of the outermost samples, away from most of the light."""
    rim = np.ones(values.shape, bool)
    rim[tuple(slice(1, -1) if n > 2 else slice(None) for n in values.shape)] = False
    outer = values[rim] if rim.any() else np.zeros(1)
    level = float(np.median(outer))
    return level, 1.4826 * float(np.median(np.abs(outer - level)))


def _places(array: NDArray[Any]) -> tuple[Any, ...]:
    return np.indices(array.shape, sparse=True)


def _centre(light: NDArray[Any]) -> Any:
    """The centroid of what is brighter than half the peak: right for spots, rings and disks."""
    core = np.where(light >= light.max() / 2, light, 0)
    return np.array([(core * i).sum() for i in _places(light)]) / core.sum()


def prepare(
    psf: ArrayLike, *, offset: float | None = None, keep: float = 0.99
) -> NDArray[np.float64]:
    """Make a measured PSF fit for use: remove the camera's offset, centre it and crop it.

    Parameters
    ----------
    psf
        An image or a stack of one bead or star.
    offset
        The level without light. By default, the median of the outermost samples.
    keep
        The share of the light that cropping keeps along each axis.

    Examples
    --------
    >>> measured = np.pad(1000 * gaussian(1), ((2, 20), (9, 9))) + 100
    >>> prepared = prepare(measured)
    >>> prepared.shape, int(prepared.argmax()) == prepared.size // 2
    ((5, 5), True)
    """
    from scipy import ndimage

    values = real_array("psf", psf).astype(np.float64)
    require_finite("psf", values)
    if not 0 < keep <= 1:
        raise ValueError(f"keep must lie in (0, 1], not {keep!r}")
    level, noise = _background(values)
    light = values - (level if offset is None else require_number("offset", offset, signed=True))
    smooth = ndimage.uniform_filter(light, 3) if noise else light
    if smooth.max() <= 0:
        raise ValueError("psf has no light above its background; pass offset=0 if it is uniform")
    # Clipping the noise at zero would leave a pedestal, so keep only what stands out of it.
    # The median keeps a hot pixel from passing for the bead.
    steady = ndimage.median_filter(light, 3) if noise else light
    centre = np.rint(_centre(steady if steady.max() > 5 * noise else light)).astype(int)
    light = np.where((smooth > 3.5 * noise / 3 ** (light.ndim / 2)) & (light > 0), light, 0)
    for axis, middle in enumerate(centre):
        profile = np.moveaxis(light, axis, 0).reshape(light.shape[axis], -1).sum(1)
        within = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - middle), profile))
        radius = int(np.searchsorted(within, keep * within[-1] * (1 - 1e-12)))
        padded = np.pad(
            light, [(radius, radius) if a == axis else (0, 0) for a in range(light.ndim)]
        )
        light = np.take(padded, np.arange(middle, middle + 2 * radius + 1), axis)
    return _normalised(light)


def _fault(psf: NDArray[Any]) -> str | None:
    """Why a PSF looks as if it needs `prepare`. Lopsided camera shake is no reason."""
    if max(psf.shape) < 9:
        return None
    level, noise = _background(psf)
    peak = psf.max() - level
    # A truncated Gaussian is bright at its rim too, but falls off along it; an offset is flat.
    bulk = np.quantile(psf, [0.1, 0.6])
    flat = bulk[1] - bulk[0] < min(0.35 * level, 0.02 * peak)
    if flat and level > 2 * noise and level * psf.size > 0.1 * psf.sum():
        return f"has a constant offset of about {level:.3g}"
    light = np.maximum(psf - level, 0)
    if peak <= 0:
        return None
    places = _places(psf)
    mass = light / light.sum()
    for place, n, centre in zip(places, psf.shape, _centre(light), strict=True):
        mean = (mass * place).sum()
        core = np.broadcast_to(place, psf.shape)[light >= 0.05 * peak]
        misses = not core.min() - 1.5 <= n // 2 <= core.max() + 1.5
        if misses and abs(mean - n // 2) > 1:
            return f"has its peak {abs(centre - n // 2):.0f} pixels off centre"
    return None
