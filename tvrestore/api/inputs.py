"""From an image, a mask and a channel axis as users give them to `Observation`s."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from tvrestore.planning.options import Batched
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Shape, channel_first, is_lazy, namespace
from tvrestore.support.checks import real_array, require_choice
from tvrestore.support.extras import require_extra
from tvrestore.support.foreign import is_labelled, is_picture, values_and_gaps
from tvrestore.support.messages import warn_caller

_MOST_CHANNELS = 16
"""Of a signal. With more on its last axis, it is more likely a grey picture."""


def mask_name(mask: Any) -> str | None:
    return mask if isinstance(mask, str) else None


def observe(image: Any, mask: Any, channel_axis: Any, may_be_colour: bool = True) -> Observation:
    """Without the mask, if that is a name; and without what the image's own mask hides."""
    if (
        channel_axis is None
        and is_picture(image)
        and image.mode not in ("1", "L", "I", "F")
        and "I;" not in image.mode
    ):
        channel_axis = -1
    values, gaps = values_and_gaps(image)
    observation = Observation.of(
        values, None if isinstance(mask, str) else mask, axis_named(image, channel_axis)
    )
    if gaps is not None:
        good = channel_first(~gaps, observation.channel_axis)
        observation = dataclasses.replace(
            observation, mask=good if observation.mask is None else good & observation.mask
        )
    shape = observation.user_shape()
    if may_be_colour and channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn_caller(
            f"image of shape {shape} is taken as a volume; for colour, pass channel_axis=-1"
        )
    return observation


def _is_grey_picture(observation: Observation, psf: Any) -> bool:
    """Whose columns were named as channels, as ``channel_axis=-1`` does to it."""
    channels = len(observation.values)
    if len(observation.space) > 1 or observation.channel_axis != 1 or channels <= _MOST_CHANNELS:
        return False
    if psf is None or isinstance(psf, str):
        return True
    is_for_each = isinstance(psf, list | tuple) and len(psf) == channels
    return not is_for_each and np.ndim(psf) == 2 and np.shape(psf)[1] not in (1, channels)


def _without_channels(observation: Observation) -> Observation:
    values, mask = observation.values, observation.mask
    if mask is not None:
        mask = namespace(mask).broadcast_to(mask, values.shape).transpose(1, 0)[None]
    return Observation(values.transpose(1, 0)[None], mask, None)


def minding_grey(frames: list[Observation], psf: Any, decides: bool) -> list[Observation]:
    """Warns of grey pictures that were given a channel axis. A call that decides, mends them too."""
    if not _is_grey_picture(frames[0], psf):
        return frames
    shape = frames[0].user_shape()
    if not decides:
        warn_caller(
            f"image of shape {shape} is taken as {shape[1]} channels of a signal; "
            "for a grey picture, leave out channel_axis"
        )
        return frames
    warn_caller(
        f"image of shape {shape} is taken as a grey picture, which needs no channel_axis; "
        f"for {shape[1]} signals, name their axis with batch_axis"
    )
    return list(map(_without_channels, frames))


def observe_frames(
    image: Any, psf: Any, layout: Batched, decides: bool
) -> tuple[list[Observation], int | None]:
    """With the axis that counts them. With none, the image is the one frame."""
    mask = layout.mask
    if is_labelled(image) and is_labelled(mask):
        mask = mask.broadcast_like(image).transpose(*image.dims)
    channel_axis, axis = (axis_named(image, a) for a in (layout.channel_axis, layout.batch_axis))
    given = [(image, mask, channel_axis)]
    if axis is not None:
        given, axis = _one_by_one(image, mask, channel_axis, axis)
    frames = [observe(*frame, may_be_colour=psf is None or decides) for frame in given]
    return minding_grey(frames, psf, decides), axis


def _axis(name: str, axis: Any, shape: Shape) -> int:
    if (
        isinstance(axis, bool)
        or not isinstance(axis, int | np.integer)
        or not -len(shape) <= axis < len(shape)
    ):
        raise ValueError(f"{name}={axis!r} is not an axis of an image of shape {shape}")
    return int(axis) % len(shape)


def _one_by_one(
    image: Any, mask: Any, channel_axis: Any, batch_axis: Any
) -> tuple[list[tuple[Any, Any, Any]], int]:
    """Each frame with its mask and channel axis; and the batch axis, counted from the first."""
    values, gaps = values_and_gaps(image)
    values = real_array("image", values)
    axis = _axis("batch_axis", batch_axis, values.shape)
    if channel_axis is not None:
        channel_axis = _axis("channel_axis", channel_axis, values.shape)
        if channel_axis == axis:
            raise ValueError("batch_axis and channel_axis must differ")
    if mask is not None and not isinstance(mask, str):
        mask = real_array("mask", mask)
        spatial = tuple(n for a, n in enumerate(values.shape) if a != channel_axis)
        if channel_axis is not None and mask.shape == spatial:
            mask = np.broadcast_to(np.expand_dims(mask, channel_axis), values.shape)

    def frame(number: int) -> tuple[Any, Any, Any]:
        index = (slice(None),) * axis + (number,)
        pixels = values[index]
        if gaps is not None:
            masked = require_extra("dask.array").ma if is_lazy(pixels) else np.ma
            pixels = masked.masked_array(pixels, gaps[index])
        own = mask[index] if getattr(mask, "shape", None) == values.shape else mask
        return pixels, own, None if channel_axis is None else channel_axis - (channel_axis > axis)

    return list(map(frame, range(values.shape[axis]))), axis


def axis_named(image: Any, axis: Any) -> Any:
    """An xarray's axis may be given by its name."""
    if not (isinstance(axis, str) and is_labelled(image)):
        return axis
    require_choice("the axis", axis, list(map(str, image.dims)))
    return image.dims.index(axis)
