"""From a user's PSF to a `Kernel`, or to an error that says what is wrong."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.operators.kernel import Kernel
from tvrestore.optics.measured import offset_of, origin_in_corner, shift_of
from tvrestore.support.arrays import Array, Shape, to_host
from tvrestore.support.checks import real_array, require_finite
from tvrestore.support.messages import warn_caller

_IF_MEANT = "If it is meant so, pad it with zeros"
# Not tuned.
_LEAST_SUM = 0.02
"""Of the sum of the taps' sizes. With less, the scale of the result hangs on where they were cut off."""


def centred_stack(psfs: list[Array]) -> Array:
    size = np.max([psf.shape for psf in psfs], axis=0)
    before = [size // 2 - np.array(psf.shape) // 2 for psf in psfs]
    return np.stack(
        [
            np.pad(p, np.transpose([b, size - b - p.shape]))
            for p, b in zip(psfs, before, strict=True)
        ]
    )


def checked_kernel(psf: Any, shape: Shape, channel_axis: int | None, advise: bool = True) -> Kernel:
    """From one PSF, an array of them laid out like the image, or a list with one for each channel."""
    dims = len(shape) - (channel_axis is not None)
    if (
        isinstance(psf, list | tuple)
        and channel_axis is not None
        and psf
        and all(np.ndim(p) == dims for p in psf)
    ):
        psfs = centred_stack([np.asarray(to_host(real_array("psf", p)), float) for p in psf])
    else:
        psfs = np.asarray(to_host(real_array("psf", psf)), float)
        if psfs.ndim == dims:
            psfs = psfs[None]
        elif psfs.ndim == len(shape) and channel_axis is not None:
            psfs = np.moveaxis(psfs, channel_axis, 0)
        else:
            mend = "give a PSF with an axis for each"
            if channel_axis is None and psfs.ndim == dims - 1:
                mend = (
                    "if one of them holds colours or channels, name it, as in channel_axis=-1; "
                    "if it counts frames or slices, as in batch_axis=0"
                )
            raise ValueError(
                f"psf of shape {psfs.shape} does not fit an image of shape {shape}, which has "
                f"{dims} spatial axes; {mend}"
            )
    channels = 1 if channel_axis is None else shape[channel_axis]
    if len(psfs) not in (1, channels):
        raise ValueError(f"psf has {len(psfs)} channels, but the image has {channels}")
    require_finite("psf", psfs)
    for one in psfs:
        if abs(one.sum()) <= _LEAST_SUM * np.abs(one).sum():
            raise ValueError(
                f"psf sums to zero, or all but ({one.sum():.2g}, of {np.abs(one).sum():.3g} in size), "
                "so it cannot be scaled to sum 1; a blur keeps the light, as a wavelet does not"
            )
        if advise and origin_in_corner(one):
            raise ValueError(
                "psf has its origin in the corner, but the middle is expected; pass it through "
                f"numpy.fft.fftshift or psf.prepare (--prepare-psf). {_IF_MEANT}"
            )
        if advise and (offset := offset_of(one := one * np.sign(one.sum()))):
            raise ValueError(
                f"psf has a constant offset of about {offset:.3g}, which would be taken for haze; "
                f"pass it through psf.prepare (--prepare-psf). {_IF_MEANT}"
            )
        if advise and (shift := shift_of(one)):
            warn_caller(
                f"psf has its peak {shift:.0f} pixels off centre, so the result is moved that far; "
                "if it was measured, pass it through psf.prepare first"
            )
            advise = False
    return Kernel.centred(psfs)
