"""Checks of users' arguments. Each error names the argument, the value and the mend."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, Shape, in_one_run, namespace
from tvrestore.support.foreign import values_and_gaps


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown; use one of {', '.join(map(repr, choices))}")


def require_number(name: str, value: Any, positive: bool = False, signed: bool = False) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value!r}")
    if (number < 0 and not signed) or (number == 0 and positive):
        wanted = "be positive" if positive else "not be negative"
        raise ValueError(f"{name} must {wanted}, not {value!r}")
    return number


def real_array(name: str, given: Any) -> Array:
    """The argument as a NumPy, CuPy or Dask array of real numbers, without a copy."""
    array, gaps = values_and_gaps(given)
    if gaps is not None and gaps.any():
        raise TypeError(
            f"{name} is a masked array; fill its gaps, or pass its .data and mask=~{name}.mask"
        )
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex ({array.dtype}); pass its two parts as channels, as in "
            "np.stack([z.real, z.imag], -1) with channel_axis=-1 and tv='vectorial', or use "
            "reconstruct_mri for k-space"
        )
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be an array of real numbers, not {type(given).__name__} ({array.dtype})"
        )
    if array.size == 0 or array.ndim == 0:
        raise ValueError(f"{name} is empty or has no axes: its shape is {array.shape}")
    return array


def require_finite(name: str, array: Array, mend: str = "replace them") -> None:
    xp = namespace(array)
    if count := array.size - int(xp.count_nonzero(xp.isfinite(in_one_run(array)))):
        raise ValueError(f"{name} has {count} NaN or infinite value{'s' * (count > 1)}; {mend}")


def require_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def checked_axis(name: str, axis: Any, shape: Shape) -> int | None:
    """Counted from the first."""
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"{name} must be an integer or None, not {axis!r}")
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"{name}={axis} is not an axis of an image of shape {shape}")
    return int(axis) % len(shape)


def checked_channel_axis(shape: Shape, channel_axis: Any) -> int | None:
    axis = checked_axis("channel_axis", channel_axis, shape)
    if not 1 <= len(shape) - (channel_axis is not None) <= 3:
        raise ValueError(
            f"image of shape {shape} must have 1 to 3 spatial axes; every axis but "
            f"channel_axis={channel_axis} is spatial, unless batch_axis names it"
        )
    return axis


def parse_bytes(given: int | float | str) -> int:
    """A number of bytes, or text such as "500MB" or "2 GiB"."""
    match = re.fullmatch(
        r"(\d*\.?\d+(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(given).strip().lower()
    )
    if not match or not 0 < float(match[1]) < 1e30:
        raise ValueError(f"memory_limit={given!r} must be a number of bytes, or text such as '2GB'")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)
