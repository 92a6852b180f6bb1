"""From an image, a mask and a channel axis as users give them to an `Observation`."""

from __future__ import annotations

from typing import Any

from tvrestore.problems.observation import Observation
from tvrestore.support.messages import warn_caller


def observe(image: Any, mask: Any, channel_axis: Any, may_be_colour: bool = True) -> Observation:
    """Without the mask, if that is a name."""
    observation = Observation.of(image, None if isinstance(mask, str) else mask, channel_axis)
    shape = observation.user_shape()
    if may_be_colour and channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn_caller(
            f"image of shape {shape} is taken as a volume; for colour, pass channel_axis=-1"
        )
    return observation
