"""k-space as users give it: its checks, its transforms and the coils' maps."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tvrestore.api.alignment import broadcast, by_its_labels
from tvrestore.support.arrays import Array, to_host
from tvrestore.support.checks import real_array, require_finite

# Chosen on simulated k-space.
_LEAST_CALIBRATION = 4
"""The side of the measured centre that the coils' maps need."""


def to_kspace(image: Any) -> Array:
    """The k-space of an image, in the layout that `reconstruct_mri` takes."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))


def _to_images(kspace: Array) -> Array:
    """For each coil along the first axis."""
    axes = tuple(range(1, kspace.ndim))
    return np.fft.fftshift(
        np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes
    )


def complex_array(name: str, given: Any) -> Array:
    array = np.asarray(to_host(given))
    real_array(name, array.real if array.dtype.kind == "c" else array)
    wide = array.real.dtype.kind == "f" and array.real.dtype.itemsize >= 8
    return array.astype(np.complex128 if wide else np.complex64, copy=False)


def coils_first(array: Array, coil_axis: int | None) -> Array:
    if coil_axis is not None and not -array.ndim <= coil_axis < array.ndim:
        raise ValueError(f"coil_axis={coil_axis} is not an axis of an array of shape {array.shape}")
    return array[None] if coil_axis is None else np.moveaxis(array, coil_axis, 0)


def measured_coils(kspace: Any, mask: Any, coil_axis: int | None) -> tuple[Array, Array]:
    """Coils first, with zeros where nothing was measured; and the mask, of the spatial shape."""
    mask, kspace = by_its_labels("mask", mask, kspace), complex_array("kspace", kspace)
    coils = coils_first(kspace, coil_axis)
    if mask is None:
        mask = (coils != 0).any(0)
    else:
        spare = (None if coil_axis is None else coil_axis % kspace.ndim,)
        mask = np.asarray(to_host(real_array("mask", mask))) != 0
        if spare[0] is not None and mask.ndim == kspace.ndim - 1:
            mask = np.expand_dims(mask, spare[0])
        each = coils_first(broadcast("mask", mask, kspace.shape, spare), coil_axis)
        if (each != (mask := each[0])).any():
            raise ValueError("mask must be the same for every coil")
    if not mask.any():
        raise ValueError("mask is false everywhere; it must be true where k-space was measured")
    coils = np.where(mask, coils, 0)
    require_finite("kspace", coils, "leave them out of the mask")
    return coils, np.broadcast_to(mask, coils.shape[1:])


def zero_filled(kspace: Any, mask: Any = None, *, coil_axis: int | None = None) -> Array:
    """The plain inverse FFT; for several coils, the root of the sum of their squares."""
    images = _to_images(measured_coils(kspace, mask, coil_axis)[0])
    return images[0] if coil_axis is None else np.sqrt((abs(images) ** 2).sum(0))


def estimate_sensitivities(kspace: Any, mask: Any = None, *, coil_axis: int = 0) -> Array:
    """Each coil's share of the low-resolution image from the fully sampled centre of k-space.

    The maps have k-space's shape, and their squares sum to 1 at each pixel.
    """
    coils, mask = measured_coils(kspace, mask, coil_axis)
    radii = [0] * mask.ndim

    def box(radii: list[int]) -> tuple[slice, ...]:
        return tuple(
            slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(mask.shape, radii, strict=True)
        )

    for _ in range(16):  # the maps are smooth, and a wider box would only add the anatomy
        for axis, n in enumerate(mask.shape):
            wider = [r + (a == axis) for a, r in enumerate(radii)]
            if wider[axis] <= (n - 1) // 2 and mask[box(wider)].all():
                radii = wider
    if any(
        2 * r + 1 < min(_LEAST_CALIBRATION, n - 1) for r, n in zip(radii, mask.shape, strict=True)
    ):
        raise ValueError(
            f"only {' x '.join(str(2 * r + 1) for r in radii)} samples at the centre of k-space are "
            "complete, too few to estimate the coils from; pass sensitivities"
        )
    window = functools.reduce(np.multiply.outer, [np.hanning(2 * r + 3)[1:-1] for r in radii])
    centre = np.zeros_like(coils)
    centre[:, *box(radii)] = coils[:, *box(radii)] * window
    images = _to_images(centre)
    size = np.sqrt((abs(images) ** 2).sum(0))
    return np.moveaxis(images / np.where(size > 0, size, 1), 0, coil_axis)
