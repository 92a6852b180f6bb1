"""Making a measured PSF fit for use, and telling when one needs it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvrestore.optics.shapes import normalised
from tvrestore.support.checks import real_array, require_finite, require_number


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
    >>> from tvrestore.psf import gaussian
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
    return normalised(light)


def fault_of(psf: NDArray[Any]) -> str | None:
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
