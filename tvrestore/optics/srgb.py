"""The sRGB curve, between a photograph's stored values and light; and the value of white."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvrestore.support.arrays import Array, namespace, working_type

HDR_CURVES = ("PQ", "HLG")
# Not tuned: they define sRGB.
_KNEE, _SLOPE, _LIFT, _POWER = 0.04045, 12.92, 0.055, 2.4
_WHITES = (1.0, 255.0, 65535.0)
"""Of floats, and of 8 and 16 bits."""
_CAMERAS = (1023, 4095, 16383)


def linear_from_srgb(values: Array, white: float) -> Array:
    """Both are on a scale from 0 to `white`."""
    v = values.astype(working_type(values.dtype)) / white
    curved = ((abs(v) + _LIFT) / (1 + _LIFT)) ** _POWER
    return white * namespace(v).where(v <= _KNEE, v / _SLOPE, curved)


def srgb_from_linear(values: Array, white: float) -> Array:
    v = values / white
    curved = (1 + _LIFT) * abs(v) ** (1 / _POWER) - _LIFT
    return white * namespace(v).where(v <= _KNEE / _SLOPE, v * _SLOPE, curved)


def undoes_curve(is_asked: bool, curve: str | None) -> bool:
    """Whether `linear` has anything to do, for an image whose file names that curve."""
    if is_asked and curve in HDR_CURVES:
        raise ValueError(f"linear (--linear) undoes the sRGB curve, but this image has {curve}'s")
    return is_asked and curve != "linear"


def white_level(dtype: np.dtype[np.generic], largest: Callable[[], float]) -> float:
    """Where no file states it: the top of an 8- or 16-bit type, or of a camera's bits if they end there.

    Of other types, it is the first of the usual whites that the values do not far exceed.
    """
    is_short = dtype.kind in "iu" and dtype.itemsize <= 2
    top = 0 if dtype.itemsize == 1 and is_short else largest()  # which may read a whole file
    if top in _CAMERAS:
        return float(top)
    if is_short:
        return float(np.iinfo(dtype.str).max)
    return next((white for white in _WHITES if top <= 2 * white), top)
