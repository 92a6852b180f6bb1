"""A user's image, and the way between its layout and units and the solvers'."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.model.units import ROUNDING, Units
from tvrestore.support.arrays import (
    Array,
    Region,
    Shape,
    channel_first,
    in_one_run,
    is_lazy,
    is_on_device,
    namespace,
    to_host,
    working_type,
)
from tvrestore.support.checks import checked_channel_axis, real_array


def _largest(values: Array) -> int:
    return max(-int(values.min()), int(values.max()))


@dataclass(frozen=True)
class Observation:
    """Views, channel first, of the image and of its mask. Nothing is copied."""

    values: Array
    mask: Array | None
    channel_axis: int | None

    @classmethod
    def of(cls, image: Any, mask: Any, channel_axis: Any) -> Observation:
        image = real_array("image", image)
        is_wide = image.dtype.kind in "iu" and image.dtype.itemsize > 2
        if is_wide and (is_lazy(image) or _largest(in_one_run(image)) > 1 << 24):
            image = image.astype(np.float64)  # float32 would round them
        channel_axis = checked_channel_axis(image.shape, channel_axis)
        values = channel_first(image, channel_axis)
        if mask is None:
            return cls(values, None, channel_axis)
        mask = real_array("mask", mask)
        if mask.shape not in (image.shape, values.shape[1:]):
            raise ValueError(
                f"mask of shape {mask.shape} does not fit an image of shape {image.shape}"
            )
        mask = channel_first(mask, channel_axis if mask.shape == image.shape else None)
        if is_on_device(image):
            mask = namespace(image).asarray(mask)
        elif not is_lazy(image):
            mask = np.asarray(to_host(mask))
        if mask.dtype != bool:
            flags = in_one_run(mask)
            if not is_lazy(flags) and bool(((flags != 0) & (flags != flags.max())).any()):
                raise ValueError(
                    "mask must be true or false, or hold 0 and one other value; it is no weight"
                )
            mask = mask != 0
        return cls(values, mask, channel_axis)

    @property
    def space(self) -> Shape:
        return tuple(self.values.shape[1:])

    @property
    def dtype(self) -> Any:
        return working_type(self.values.dtype)

    def part(self, region: Region, **scheduling: Any) -> Observation:
        """In memory, if the whole is lazy."""
        values, mask = (a if a is None else a[:, *region] for a in (self.values, self.mask))
        values, mask = (
            a.compute(**scheduling) if a is not None and is_lazy(a) else a for a in (values, mask)
        )
        return Observation(values, mask, self.channel_axis)

    def channel(self, number: int) -> Observation:
        values, mask = (
            a if a is None or len(a) == 1 else a[number : number + 1]
            for a in (self.values, self.mask)
        )
        return Observation(values, mask, self.channel_axis)

    def groups(self, count: int) -> list[Observation]:
        """All its channels together, or each alone."""
        return [self] if count == 1 else list(map(self.channel, range(count)))

    def on_host(self) -> Observation:
        return Observation(to_host(self.values), to_host(self.mask), self.channel_axis)

    def measured(self) -> Array:
        if self.mask is None:
            return in_one_run(self.values)
        return self.values[namespace(self.mask).broadcast_to(self.mask, self.values.shape)]

    def normalised(self, units: Units) -> Array:
        """A new array for the solvers, with NaN where nothing was measured."""
        xp = namespace(self.values)
        data = xp.empty(self.values.shape, self.dtype)
        with np.errstate(invalid="ignore", over="ignore"):  # of values under the mask
            data[...] = self.values
            data -= units.offset
            data /= units.scale
        if units.noise == "poisson" and not units.offset:
            xp.copyto(data, 0, where=abs(data + ROUNDING / 2) < ROUNDING / 2)
        if self.mask is not None:
            xp.copyto(data, math.nan, where=~self.mask)
        return data

    def user_shape(self, shape: Shape | None = None) -> Shape:
        """Its own, or another that is channel first, in the user's layout."""
        channels, *sides = shape or self.values.shape
        if self.channel_axis is not None:
            sides.insert(self.channel_axis, channels)
        return tuple(sides)

    def restored(self, x: Array, units: Units, bounds: tuple[float, float] | None) -> Array:
        """The solvers' x as a new array of the user's layout, units and kind."""
        xp = namespace(self.values)
        image = xp.empty(self.user_shape(x.shape), self.dtype)
        x = xp.asarray(x) if is_on_device(self.values) else to_host(x)
        xp.multiply(x, units.scale / units.gain, out=channel_first(image, self.channel_axis))
        image += units.offset
        return xp.clip(image, *bounds, out=image) if bounds else image
