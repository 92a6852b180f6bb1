"""From an image as it is stored to what the solvers should see, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvrestore.model.defects import REACH, Defects
from tvrestore.model.observation import Observation
from tvrestore.optics.srgb import linear_from_srgb, srgb_from_linear
from tvrestore.support.arrays import Array, is_lazy, namespace, to_host, user_layout


def _everywhere(test: Callable[[Array], Array], values: Array) -> Array:
    """A test of host pixels and their neighbours, on any kind of array."""
    if not is_lazy(values):
        return namespace(values).asarray(test(to_host(values)))
    depth = (0, *(min(REACH, n - 1) for n in values.shape[1:]))
    return values.map_overlap(
        test, depth=depth, boundary="none", meta=np.zeros((0,) * values.ndim, bool)
    )


@dataclass(frozen=True)
class Cleaning:
    """It suits any part of its image. Bad pixels are told by their stored values."""

    defects: Defects | None = None
    """What to leave out."""
    white: float | None = None
    """Of the sRGB curve, if that is to be undone."""
    keeps_fills: bool = False
    """Whether areas that were filled with one value stay so in the result."""
    is_clean: bool = False
    """The image is known to have no bad pixels, so a run need not look for them."""

    @property
    def has_gaps(self) -> bool:
        return self.defects is not None and not self.is_clean

    def masked(self, observation: Observation) -> Observation:
        """Without its bad pixels; the observation itself if there are none."""
        if self.defects is None or self.is_clean:
            return observation
        good, mask = _everywhere(self.defects.good, observation.values), observation.mask
        if not is_lazy(good) and not bool((~good).any()):
            return observation
        return dataclasses.replace(observation, mask=good if mask is None else good & mask)

    def in_light(self, observation: Observation) -> Observation:
        if self.white is None:
            return observation
        with np.errstate(over="ignore", invalid="ignore"):  # of values under the mask
            values = linear_from_srgb(observation.values, self.white)
        return dataclasses.replace(observation, values=values)

    def applied(self, observation: Observation) -> Observation:
        return self.in_light(self.masked(observation))

    def level_in_light(self, level: float) -> float:
        if self.white is None or math.isinf(level):
            return level
        return float(linear_from_srgb(np.float64(level), self.white))

    def ceiling_in_light(self, ceiling: float) -> float:
        """A little lower, so that the curve's rounding leaves no saturated value below it."""
        return self.level_in_light(ceiling) * (1 if self.white is None else 1 - 1e-6)

    def as_stored(self, image: Array) -> Array:
        return image if self.white is None else srgb_from_linear(image, self.white)

    def put_back_fills(self, image: Array, observation: Observation) -> None:
        """Into a result in memory. They are no part of the picture, and so are best left alone."""
        if self.is_clean or not (self.keeps_fills and self.defects and self.defects.fills):
            return
        areas, given = (
            user_layout(array, observation.channel_axis)
            for array in (_everywhere(self.defects.areas, observation.values), observation.values)
        )
        namespace(image).copyto(image, given.astype(image.dtype), where=areas)
