"""From whatever a user gives as a PSF to a `Blur`, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.model.forward import Blur, Convolution
from tvrestore.model.varying import VaryingBlur
from tvrestore.optics.checking import checked_kernel
from tvrestore.optics.grid import Grid, has_grid
from tvrestore.support.arrays import Shape, user_layout


def _varying(psf: Any, shape: Shape, channel_axis: int | None, advise: bool) -> Blur:
    space = tuple(n for axis, n in enumerate(shape) if axis != channel_axis)
    channels = 1 if channel_axis is None else shape[channel_axis]
    each = [psf] if isinstance(psf, Grid) else list(psf)
    if len(each) not in (1, channels):
        raise ValueError(f"psf has {len(each)} channels, but the image has {channels}")
    counts, *others = {one.counts for one in each if isinstance(one, Grid)}
    if others:
        raise ValueError("the channels' grids must have the same counts of nodes")
    if len(counts) != len(space):
        raise ValueError(
            f"a Grid of PSFs with {len(counts)} axes does not fit an image of shape {shape}, which has "
            f"{len(space)} spatial axes; name any other with channel_axis or batch_axis"
        )
    psfs = [
        one.kernels[place] if isinstance(one, Grid) else one
        for place in np.ndindex(*counts)
        for one in each
    ]
    taps = checked_kernel(psfs, (len(psfs), *space), 0, advise=False).taps
    checked_kernel(psfs[0], space, None, advise)  # one node shows how all were made
    return VaryingBlur.of(taps.reshape(*counts, len(each), *taps.shape[1:]), space)


def checked_blur(psf: Any, shape: Shape, channel_axis: int | None, advise: bool = True) -> Blur:
    """For an image of that shape."""
    if has_grid(psf):
        return _varying(psf, shape, channel_axis, advise)
    return Convolution(checked_kernel(psf, shape, channel_axis, advise))


def as_given(blur: Blur, channel_axis: int | None) -> Any:
    """In a layout that `deblur` takes."""
    if isinstance(blur, VaryingBlur):
        grids = [Grid(taps) for taps in np.moveaxis(blur.taps, len(blur.space), 0)]
        return grids if len(grids) > 1 else grids[0]
    taps = blur.psf().taps
    return taps[0] if len(taps) == 1 else user_layout(taps, channel_axis)


def one_or_each(psfs: Sequence[Any]) -> Any:
    """The PSF that all have, or else a list."""

    def same(first: Any, second: Any) -> bool:
        if isinstance(first, list) and isinstance(second, list):
            return all(map(same, first, second))
        if isinstance(first, Grid) and isinstance(second, Grid):
            first, second = first.kernels, second.kernels
        return type(first) is type(second) and np.array_equal(first, second)

    return psfs[0] if all(same(psf, psfs[0]) for psf in psfs) else list(psfs)
