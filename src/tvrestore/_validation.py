"""Checks of users' arguments. Each error names the argument, the value and the mend."""

from __future__ import annotations

import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Array, is_on_device


def namespace(array: Array) -> Any:
    return sys.modules["cupy"] if is_on_device(array) else np


def is_lazy(array: object) -> bool:
    return hasattr(array, "__dask_graph__") and hasattr(array, "chunks")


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
    if isinstance(given, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; pass its .data, with mask=~{name}.mask")
    array = given if is_on_device(given) or is_lazy(given) else np.asarray(given)
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex ({array.dtype}); pass its real part or its magnitude, or use "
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
    if count := array.size - int(xp.count_nonzero(xp.isfinite(array))):
        raise ValueError(f"{name} has {count} NaN or infinite value{'s' * (count > 1)}; {mend}")


def working_type(dtype: Any) -> Any:
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
