"""A user's image, and the way between its layout and units and the solvers'."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvrestore.problems.model import Model
from tvrestore.support import limits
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
from tvrestore.support.checks import checked_channel_axis, real_array, require_finite

# Not tuned.
_ROUNDING = 1e-5
"""Of the largest count: how far below 0 a blur by FFT in float32 may leave one."""


def _largest(values: Array) -> int:
    return max(-int(values.min()), int(values.max()))


class Levels(NamedTuple):
    low: float
    high: float
    mean: float

    @classmethod
    def of(cls, values: Array) -> Levels:
        """From the measured values, which it also checks."""
        if values.size == 0:
            raise ValueError(
                "mask is false everywhere; it must be true where the image was measured"
            )
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(high - low):
            require_finite(
                "image",
                values,
                "replace them, or leave them out with mask='finite' (--mask finite)",
            )
        if max(high, -low) > limits.VALUE:
            raise ValueError(
                f"image has values of {max(high, -low):.3g}, over the limit of {limits.VALUE:g}; scale it"
            )
        mean = min(max(float(values.mean(dtype=np.float64)), low), high)
        return cls(low, high, float(working_type(values.dtype).type(mean)))


@dataclass(frozen=True)
class Units:
    """Solvers see ``(value − offset) / scale``, so that float32 serves at any scale."""

    offset: float
    scale: float
    noise: str
    length: float = 1.0
    """The finest spacing, which solvers see as 1."""

    @classmethod
    def of(cls, levels: Levels, model: Model) -> Units:
        low, high, mean = levels
        length = min(model.spacing or (1.0,))
        if model.noise != "poisson":
            if model.blur and not model.blur.is_uniform:
                # It does not keep a constant level. `restore` takes the darkest for unblurred.
                mean = low if model.wariness else 0.0
            return cls(mean, (high - low) or abs(high) or 1.0, model.noise, length)
        if model.prior == "sources":
            return cls(model.camera.offset, max(high - model.camera.offset, 0) or 1.0, model.noise)
        if low < -_ROUNDING * high:
            raise ValueError(
                f"noise='poisson' takes counts, but the image goes down to {low:g}; clip it at 0"
            )
        return cls(0.0, high or 1.0, model.noise, length)

    @property
    def objective(self) -> float:
        """What one of the solvers' units of the objective is to the user."""
        return self.scale**2 if self.noise == "gaussian" else self.scale

    @property
    def weight(self) -> float:
        return self.length * (self.scale if self.noise == "gaussian" else 1.0)

    def inner(self, model: Model) -> Model:
        bounds, spacing = model.bounds, model.spacing
        if bounds:
            bounds = (
                (bounds[0] - self.offset) / self.scale,
                (bounds[1] - self.offset) / self.scale,
            )
        spacing = spacing and tuple(size / self.length for size in spacing)
        # A little lower, so that rounding leaves no saturated value below it.
        ceiling = (model.ceiling - self.offset) / self.scale - 1e-6
        wariness = model.wariness and model.wariness.inner(self.offset, self.scale)
        return dataclasses.replace(
            model,
            bounds=bounds,
            spacing=spacing,
            ceiling=ceiling,
            wariness=wariness,
            floor=model.floor and model.floor.inner(self.offset, self.scale),
        )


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
            xp.copyto(data, 0, where=abs(data + _ROUNDING / 2) < _ROUNDING / 2)
        if self.mask is not None:
            xp.copyto(data, math.nan, where=~self.mask)
        return data

    def user_shape(self) -> Shape:
        shape = list(self.space)
        if self.channel_axis is not None:
            shape.insert(self.channel_axis, self.values.shape[0])
        return tuple(shape)

    def restored(self, x: Array, units: Units, bounds: tuple[float, float] | None) -> Array:
        """The solvers' x as a new array of the user's layout, units and kind."""
        xp = namespace(self.values)
        image = xp.empty(self.user_shape(), self.dtype)
        x = xp.asarray(x) if is_on_device(self.values) else to_host(x)
        xp.multiply(x, units.scale, out=channel_first(image, self.channel_axis))
        image += units.offset
        return xp.clip(image, *bounds, out=image) if bounds else image
