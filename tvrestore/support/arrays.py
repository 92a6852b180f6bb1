"""The kinds of array: NumPy, CuPy and Dask."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from tvrestore.support.extras import require_extra

Array: TypeAlias = Any
"""An array in a back end's memory: NumPy's or CuPy's, which share no static type."""

HostArray: TypeAlias = np.ndarray[Any, Any]
"""A field of this type is stored as an array in a plan's file."""

CUDA_DEVICES = (2, 13)
"""DLPack's codes for device and managed memory."""
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
"""A slice for each spatial axis."""


def in_three_axes(values: Sequence[Any], missing: int = 1) -> tuple[Any, ...]:
    return (missing,) * (3 - len(values)) + tuple(values)


def is_on_device(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__") and hasattr(array, "get")


def to_host(array: Array) -> Array:
    return array.get() if is_on_device(array) else array


def namespace(array: Array) -> Any:
    return sys.modules["cupy"] if is_on_device(array) else np


def in_one_run(array: Array) -> Array:
    """Its values in any order, to reduce them all: CuPy leaves a strided array to one block of threads."""
    if not is_on_device(array):
        return array
    as_stored = sorted(range(array.ndim), key=lambda axis: -array.strides[axis])
    return namespace(array).ascontiguousarray(array.transpose(*as_stored))


def is_lazy(array: object) -> bool:
    """An xarray has both names, whatever it holds."""
    return hasattr(array, "__dask_graph__") and getattr(array, "chunks", None) is not None


def working_type(dtype: Any) -> Any:
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def channel_first(array: Array, channel_axis: int | None) -> Array:
    if channel_axis is None:
        return array[None]
    return array.transpose(channel_axis, *(a for a in range(array.ndim) if a != channel_axis))


def user_layout(array: Array, channel_axis: int | None) -> Array:
    """The inverse of `channel_first`."""
    if channel_axis is None:
        return array[0]
    return array.transpose(*range(1, channel_axis + 1), 0, *range(channel_axis + 1, array.ndim))


def binned(array: Array, factors: Shape) -> Array:
    """Sums over blocks of those sides, on the last axes. A block that is not whole is left out."""
    first = array.ndim - len(factors)
    counts = [n // k for n, k in zip(array.shape[first:], factors, strict=True)]
    array = array[..., *(slice(n * k) for n, k in zip(counts, factors, strict=True))]
    if len(factors) > 2:
        blocks = array.reshape(*array.shape[:first], *np.ravel([counts, factors], "F"))
        return blocks.sum(tuple(range(first + 1, blocks.ndim, 2)))
    for axis, k in enumerate(factors, first):  # on a plane, three times as fast
        array = sum(array[*[slice(None)] * axis, i::k] for i in range(k))
    return array


def device_of(*values: object) -> contextlib.AbstractContextManager[Any]:
    """In which the GPU that holds the first such array is the current one."""
    for value in values:
        if hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in CUDA_DEVICES:
            device: contextlib.AbstractContextManager[Any] = require_extra("cupy").cuda.Device(
                value.__dlpack_device__()[1]
            )
            return device
    return contextlib.nullcontext()
