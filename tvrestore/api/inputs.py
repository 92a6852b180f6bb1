"""From an image, a mask and a channel axis as users give them to an `Observation`."""

from __future__ import annotations

import dataclasses
from typing import Any

from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import channel_first
from tvrestore.support.checks import require_choice
from tvrestore.support.foreign import is_labelled, is_picture, values_and_gaps
from tvrestore.support.messages import warn_caller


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


def axis_named(image: Any, axis: Any) -> Any:
    """An xarray's axis may be given by its name."""
    if not (isinstance(axis, str) and is_labelled(image)):
        return axis
    require_choice("the axis", axis, list(map(str, image.dims)))
    return image.dims.index(axis)
