"""k-space as users give it: its checks, its transforms and the coils' maps."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, to_host
from tvrestore.support.checks import real_array, require_finite
from tvrestore.support.messages import warn_caller

# Chosen on simulated k-space.
_LEAST_CALIBRATION = 4
"""The side of the measured centre that the coils' maps need."""
_PEAKED, _EMPTY = 0.7, 0.1
"""The share of the energy in a quarter of an axis that marks the zero frequency, and that marks its
absence."""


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
    kspace = complex_array("kspace", kspace)
    coils = coils_first(kspace, coil_axis)
    if not 2 <= coils.ndim <= 4:
        raise ValueError(f"kspace of shape {kspace.shape} must have 1 to 3 axes besides coil_axis")
    mask = (
        (coils != 0).any(0) if mask is None else np.asarray(to_host(real_array("mask", mask))) != 0
    )
    if mask.ndim == kspace.ndim and coil_axis is not None:
        each = coils_first(mask, coil_axis)
        if (each != each[0]).any():
            raise ValueError("mask must be the same for every coil")
        mask = each[0]
    fits = mask.ndim == coils.ndim - 1 and all(
        m in (1, n) for m, n in zip(mask.shape, coils.shape[1:], strict=True)
    )
    if not fits:
        raise ValueError(
            f"mask of shape {mask.shape} does not fit kspace of shape {kspace.shape}; if an axis "
            "holds coils, name it, as in coil_axis=0"
        )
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


def warn_of_layout(kspace: Any, coils: Array, centred: bool, has_coil_axis: bool) -> None:
    """Along each true axis of k-space, the energy gathers at the zero frequency."""
    shape = coils.shape[1:]
    if not np.iscomplexobj(kspace) and shape[-1] == 2 and len(shape) > 1:
        warn_caller(
            "kspace is real with a last axis of 2; if that holds real and imaginary parts, pass "
            "the complex kspace[..., 0] + 1j * kspace[..., 1]"
        )
        return
    energy = (np.abs(coils).astype(float) ** 2).sum(0)
    middles, ends = [], []
    for axis, n in enumerate(shape):
        profile = np.moveaxis(energy, axis, 0).reshape(n, -1).sum(1) / (energy.sum() or 1)
        near = np.abs(np.arange(n) - n // 2) <= n // 8
        middles.append(profile[near].sum())
        ends.append(np.fft.fftshift(profile)[near].sum())
    here, there = (middles, ends) if centred else (ends, middles)
    peaked = [max(pair) > _PEAKED for pair in zip(here, there, strict=True)]
    if any(
        n >= 8 and far > _PEAKED and near < _EMPTY
        for n, near, far in zip(shape, here, there, strict=True)
    ):
        where = "at index 0" if centred else "in the middle"
        flag = "--not-centred" if centred else "--centred"
        warn_caller(
            f"kspace seems to have its zero frequency {where}; if so, pass centred={not centred} ({flag})"
        )
    elif (
        not has_coil_axis
        and len(shape) == 3
        and sum(peaked) == 2
        and 1 < shape[peaked.index(False)] <= 64
    ):
        axis = peaked.index(False)
        warn_caller(
            f"axis {axis} of kspace does not look like frequencies; if it holds coils, "
            f"pass coil_axis={axis} (--coil-axis)"
        )
