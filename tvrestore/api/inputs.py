"""From an image, a mask and a channel axis as users give them to `Observation`s."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from tvrestore.api.alignment import broadcast, by_its_labels, psf_by_its_labels
from tvrestore.model.observation import Observation
from tvrestore.model.plan import Plan
from tvrestore.support.arrays import Array, Shape, channel_first, namespace, to_host
from tvrestore.support.checks import checked_axis, real_array, require_choice
from tvrestore.support.foreign import is_labelled, is_picture, values_and_gaps
from tvrestore.support.limits import require_frames
from tvrestore.support.messages import warn_caller

_OF_CHANNELS = ("S", "rgb", "c", "channel", "channels", "band")
_MOST_CHANNELS = 16
"""Of a signal. With more on its last axis, it is more likely a grey picture."""


def mask_name(mask: Any) -> str | None:
    return mask if isinstance(mask, str) else None


def _guessed_channel_axis(image: Any, shape: Shape, batch_axis: int | None, psf: Any) -> int | None:
    """By the axes' names; or of three axes, a first with three values or a last with three or four."""
    names = [str(dim).lower() for dim in image.dims] if is_labelled(image) else []
    if not names and hasattr(image, "channel_axis"):  # from io.read
        names = list(image.axes.lower().replace("s", "S"))
    for name in _OF_CHANNELS:
        if name in names and names.index(name) != batch_axis and len(shape) > 1:
            return names.index(name)
    if is_picture(image):
        return 2 if len(shape) == 3 else None
    axes = [axis for axis in range(len(shape)) if axis != batch_axis]
    if len(axes) != 3 or not (psf is None or isinstance(psf, str)):
        return None
    for axis, counts in ((axes[-1], (3, 4)), (axes[0], (3,))):
        is_space = names and names[axis] in ("x", "y", "z")
        is_shortest = all(shape[other] > 4 for other in axes if other != axis)
        if shape[axis] in counts and is_shortest and not is_space:
            warn_caller(
                f"image of shape {shape} is taken as colour; channel_axis="
                f"{-1 if axis == len(shape) - 1 else axis} says so, and channel_axis=None makes it a volume"
            )
            return axis
    return None


def axes_of_plan(plan: Plan, image: Any, channel_axis: Any, batch_axis: Any) -> tuple[Any, Any]:
    """Those that are left open are the plan's, if the image has as many axes."""
    own, rank = plan.channel_axis, np.ndim(image)
    has_frames = rank == len(plan.space) + (own is not None) + 1
    batch_axis = plan.batch_axis if batch_axis is None and has_frames else batch_axis
    fits = rank == len(plan.space) + (own is not None) + (batch_axis is not None)
    is_named = own is not None and (is_labelled(image) or hasattr(image, "channel_axis"))
    if is_named or not (fits and isinstance(channel_axis, str) and channel_axis == "auto"):
        return channel_axis, batch_axis
    frames = _axis("batch_axis", batch_axis, image, np.shape(image))
    return own if own is None or frames is None else own + (own >= frames), batch_axis


class Given:
    """An image with its axes, which lays out what goes with it. `psf` only helps to tell those."""

    def __init__(
        self, image: Any, channel_axis: Any, batch_axis: Any = None, psf: Any = None
    ) -> None:
        values, self._gaps = values_and_gaps(image)
        self._image, self._values = image, real_array("image", values)
        shape = self._values.shape
        self.batch_axis = _axis("batch_axis", batch_axis, image, shape)
        if isinstance(channel_axis, str) and channel_axis == "auto":
            channel_axis = _guessed_channel_axis(image, shape, self.batch_axis, psf)
        self._channel_axis = _axis("channel_axis", channel_axis, image, shape)
        if self.batch_axis is not None and self._channel_axis == self.batch_axis:
            raise ValueError("batch_axis and channel_axis must differ")
        self._others = self._channel_axis, self.batch_axis
        self._count = 1 if self.batch_axis is None else shape[self.batch_axis]
        require_frames(self._count)

    def _frames_of(self, array: Array) -> list[Array]:
        if self.batch_axis is None or array is None:
            return [array] * self._count
        return [array[(slice(None),) * self.batch_axis + (n,)] for n in range(self._count)]

    def for_each_frame(self, name: str, given: Any) -> list[Any]:
        """Of the frame's shape, if it is an array."""
        given = by_its_labels(name, given, self._image)
        if given is None or isinstance(given, str):
            return [given] * self._count
        if name == "background" and np.size(given) == 1:
            return [values_and_gaps(given)[0]] * self._count
        return self._frames_of(broadcast(name, given, self._values.shape, self._others))

    def psfs(self, psf: Any) -> list[Any]:
        """One for all frames, or one for each."""
        psf, axis = psf_by_its_labels(psf, self._image, self._others), self.batch_axis
        if axis is None or getattr(psf, "ndim", None) != self._values.ndim:
            return [psf]
        if psf.shape[axis] not in (1, self._count):
            raise ValueError(f"psf has {psf.shape[axis]} frames, but the image has {self._count}")
        return list(np.moveaxis(to_host(real_array("psf", psf)), axis, 0))

    def observations(self, mask: Any) -> list[Observation]:
        """Without the mask, if that is a name; and without what the image's own mask hides."""
        axis = self._channel_axis
        if axis is not None and self.batch_axis is not None:
            axis -= axis > self.batch_axis
        masks = self.for_each_frame("mask", None if isinstance(mask, str) else mask)
        frames = []
        for values, own, gaps in zip(
            self._frames_of(self._values), masks, self._frames_of(self._gaps), strict=True
        ):
            frame = Observation.of(values, _once(own, axis), axis)
            if gaps is not None:
                good = channel_first(~gaps, axis)
                frame = dataclasses.replace(frame, mask=good if own is None else good & frame.mask)
            frames.append(frame)
        return frames


def _once(mask: Array | None, channel_axis: int | None) -> Array | None:
    """A mask that was broadcast over the channels needs no plane for each."""
    if channel_axis is None or getattr(mask, "strides", {channel_axis: 1})[channel_axis]:
        return mask
    return channel_first(mask, channel_axis)[0]


def observe(image: Any, mask: Any, channel_axis: Any) -> Observation:
    return Given(image, channel_axis).observations(mask)[0]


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


def minding_grey(frames: list[Observation], psf: Any, mends: bool = False) -> list[Observation]:
    """Warns of grey pictures that were given a channel axis. It may mend them too."""
    if not _is_grey_picture(frames[0], psf):
        return frames
    shape = frames[0].user_shape()
    if not mends:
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


def _axis(name: str, axis: Any, image: Any, shape: Shape) -> int | None:
    """Counted from the first. An xarray's may be given by its name."""
    if isinstance(axis, str) and is_labelled(image):
        require_choice(name, axis, list(map(str, image.dims)))
        return int(image.dims.index(axis))
    return checked_axis(name, axis, shape)
