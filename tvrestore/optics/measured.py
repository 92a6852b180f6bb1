"""Making a measured PSF fit for use, and telling when one needs it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvrestore.optics.shapes import normalised
from tvrestore.support.arrays import to_host
from tvrestore.support.checks import real_array, require_finite, require_number
from tvrestore.support.limits import require_psf_size

# Not tuned.
_PER_DEVIATION = 1.4826
"""Of normal noise: its standard deviation over its median deviation."""
_TELLING = 9
"""The side from which a PSF shows its faults."""
# Chosen on simulated beads, the PSF models, the real measured PSF and the real camera shake.
_STILL_FALLING = 0.8
"""A model's least value, over the level of its rim."""
_AT_THE_ENDS, _AT_AN_END, _IN_THE_CORNER = 0.95, 0.3, 0.2
"""With the origin in the corner: the least share of the energy in the outer quarters; and, of their
peaks, the least energy in the first plane and light in the first pixel."""
_STANDS_OUT = 3.5
"""In standard deviations of the smoothed noise."""
_BULK, _OF_THE_LEVEL, _OF_THE_PEAK, _OFFSET_SHARE = (0.1, 0.6), 0.35, 0.02, 0.1
"""An offset: the quantiles between which it is flat; how flat; and its least share of the light."""
_CORE, _NEAR_THE_CORE = 0.05, 1.5
"""The share of the peak where the core ends, and how many pixels from that the middle may lie."""


def _background(values: NDArray[Any]) -> tuple[float, float]:
    """The level and the noise of the outermost samples, away from most of the light."""
    rim = np.ones(values.shape, bool)
    rim[tuple(slice(1, -1) if n > 2 else slice(None) for n in values.shape)] = False
    outer = values[rim] if rim.any() else np.zeros(1)
    level = float(np.median(outer))
    return level, _PER_DEVIATION * float(np.median(np.abs(outer - level)))


def _is_clean(values: NDArray[Any], level: float) -> bool:
    """A model, exactly symmetric, that is cut off while still falling: its rim is no offset."""
    odd = values[tuple(slice(1 - n % 2, None) for n in values.shape)]
    is_exact = np.abs(odd - np.flip(odd)).max() <= 1e-6 * values.max()
    return bool(is_exact and 0 <= values.min() < _STILL_FALLING * level)


def origin_in_corner(psf: NDArray[Any]) -> bool:
    """As FFT codes save it: the light is split between the ends of every axis, and misses the middle."""
    light = np.maximum(psf - np.median(psf), 0)
    long = [axis for axis, n in enumerate(psf.shape) if n >= 5]
    for axis in long:
        profile = np.moveaxis(light**2, axis, 0).reshape(psf.shape[axis], -1).sum(1)
        quarter = len(profile) // 4
        ends = profile[: quarter + 1].sum() + profile[-quarter:].sum()
        if not (
            ends > _AT_THE_ENDS * profile.sum()
            and profile[0] >= _AT_AN_END * profile.max()
            and profile[-1] > 0
        ):
            return False
    return bool(
        long and light.flat[0] >= _IN_THE_CORNER * light.max() and np.count_nonzero(light) > 2
    )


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

    values = to_host(real_array("psf", psf)).astype(np.float64)
    require_finite("psf", values)
    if not 0 < keep <= 1:
        raise ValueError(f"keep must lie in (0, 1], not {keep!r}")
    if origin_in_corner(values):
        values = np.fft.fftshift(values)
    level, noise = _background(values)
    if _is_clean(values, level):
        level = noise = 0.0
    light = values - (level if offset is None else require_number("offset", offset, signed=True))
    smooth = ndimage.uniform_filter(light, 3) if noise else light
    if smooth.max() <= 0:
        raise ValueError("psf has no light above its background; pass offset=0 if it is uniform")
    # Clipping the noise at zero would leave a pedestal, so keep only what stands out of it.
    # The median keeps a hot pixel from passing for the bead.
    steady = ndimage.median_filter(light, 3) if noise else light
    centre = np.rint(_centre(steady if steady.max() > 5 * noise else light)).astype(int)
    light = np.where((smooth > _STANDS_OUT * noise / 3 ** (light.ndim / 2)) & (light > 0), light, 0)
    if not light.any():
        raise ValueError(
            "psf has no light that stands out of its noise; pass its offset, or give a wider crop"
        )
    return normalised(cropped(light, centre, keep))


def cropped(light: NDArray[Any], centre: NDArray[Any], keep: float) -> NDArray[Any]:
    """About that pixel, to what holds this share of the light along each axis."""
    for axis, middle in enumerate(centre):
        profile = np.moveaxis(light, axis, 0).reshape(light.shape[axis], -1).sum(1)
        within = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - middle), profile))
        radius = int(np.searchsorted(within, keep * within[-1] * (1 - 1e-12)))
        padded = np.pad(
            light, [(radius, radius) if a == axis else (0, 0) for a in range(light.ndim)]
        )
        light = np.take(padded, np.arange(middle, middle + 2 * radius + 1), axis)
    return light


def full_widths(psf: NDArray[Any]) -> list[float]:
    """At half the height, on the line through the middle along each axis."""
    middle, fine, widths = [n // 2 for n in psf.shape], 200, []
    for axis in range(psf.ndim):
        line = np.pad(psf[*middle[:axis], :, *middle[axis + 1 :]], 2)
        smooth = np.fft.irfft(np.fft.rfft(line), fine * len(line))
        widths.append(int(np.count_nonzero(smooth > smooth.max() / 2)) / fine)
    return widths


def offset_of(psf: NDArray[Any]) -> float | None:
    """A camera's, if the PSF still lies on one."""
    if max(psf.shape) < _TELLING:
        return None
    level, noise = _background(psf)
    peak = psf.max() - level
    # A truncated Gaussian is bright at its rim too, but falls off along it; an offset is flat.
    bulk = np.quantile(psf, _BULK)
    flat = bulk[1] - bulk[0] < min(_OF_THE_LEVEL * level, _OF_THE_PEAK * peak)
    is_offset = flat and level > 2 * noise and level * psf.size > _OFFSET_SHARE * psf.sum()
    return level if is_offset else None


def shift_of(psf: NDArray[Any]) -> float | None:
    """How far its peak lies off centre, if that is clear. Lopsided camera shake has no shift."""
    light = np.maximum(psf - _background(psf)[0], 0)
    if max(psf.shape) < _TELLING or (peak := light.max()) <= 0:
        return None
    places = _places(psf)
    mass = light / light.sum()
    for place, n, centre in zip(places, psf.shape, _centre(light), strict=True):
        mean = (mass * place).sum()
        core = np.broadcast_to(place, psf.shape)[light >= _CORE * peak]
        misses = not core.min() - _NEAR_THE_CORE <= n // 2 <= core.max() + _NEAR_THE_CORE
        if misses and abs(mean - n // 2) > 1:
            return float(abs(centre - n // 2))
    return None


def resampled(psf: NDArray[Any], factors: Sequence[float]) -> NDArray[np.float64]:
    """On pixels that are `factors` times as large along each axis. Each gets the light that falls in it."""
    from scipy.interpolate import PchipInterpolator

    for axis, factor in enumerate(factors):
        n = psf.shape[axis]
        if factor == 1 or n == 1:
            continue
        edges = np.arange(n + 1) - n // 2 - 0.5
        half = max(math.ceil(-edges[0] / factor - 0.5), 0)
        require_psf_size(*psf.shape[:axis], 2 * half + 1, *psf.shape[axis + 1 :])
        total = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        wanted = np.clip((np.arange(-half, half + 2) - 0.5) * factor, edges[0], edges[-1])
        with np.errstate(over="ignore"):  # in slopes of almost nothing
            psf = np.diff(PchipInterpolator(edges, total, axis)(wanted), axis=axis)
    return np.asarray(psf, np.float64)
