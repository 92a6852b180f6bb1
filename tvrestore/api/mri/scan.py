"""A user's k-space with its mask and maps, laid out as a solve takes them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.alignment import by_its_labels
from tvrestore.api.mri.kspace import coils_first, complex_array, measured_coils
from tvrestore.api.mri.layout import axis_of_slices
from tvrestore.support.arrays import Array, Shape, to_host
from tvrestore.support.checks import require_finite


class Scan(NamedTuple):
    coils: Array
    mask: Array
    maps: Array | None
    """Coils first, and without spare axes."""
    shape: Shape
    """The image's, with them."""
    slices: int | None = None
    """Their axis, among the mask's."""
    notes: tuple[str, ...] = ()

    def of_slice(self, number: int) -> Scan:
        assert self.slices is not None
        maps = None if self.maps is None else self.maps.take(number, self.slices + 1)
        mask = self.mask.take(number, self.slices)
        if not mask.any():
            raise ValueError(f"mask is false in all of slice {number}")
        return Scan(self.coils.take(number, self.slices + 1), mask, maps, mask.shape)


def _coil_axis_of_maps(shape: Shape, mask: Any) -> int | None:
    """The first, unless there is room only for one coil's."""
    if np.shape(mask) == shape and len(shape) > 2:
        mask = np.asarray(to_host(mask))
        return 0 if (mask == mask[0]).all() else None
    return 0 if len(shape) > 2 or np.ndim(mask) == len(shape) - 1 > 0 else None


def _maps(sensitivities: Any, kspace: Any, coil_axis: int | None) -> Array:
    maps = complex_array("sensitivities", by_its_labels("sensitivities", sensitivities, kspace))
    require_finite("sensitivities", maps)
    shape = np.shape(kspace)
    sides = (1,) * (len(shape) - maps.ndim) + maps.shape
    fits = len(sides) == len(shape) and all(m in (1, n) for m, n in zip(sides, shape, strict=True))
    if not (fits and (coil_axis is None or sides[coil_axis] == shape[coil_axis]) and maps.any()):
        raise ValueError(
            f"sensitivities must have the shape of kspace, {shape}, or broadcast to it with a map for "
            "each coil; and not be all zero"
        )
    return coils_first(np.broadcast_to(maps, shape), coil_axis)


def _named_slices(axis: Any, shape: Shape, numbers: list[int]) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, int | np.integer) and -len(shape) <= axis < len(shape):
        if axis % len(shape) in numbers:
            return numbers.index(int(axis) % len(shape))
        if shape[axis] == 1:
            return None
    raise ValueError(f"batch_axis={axis!r} is not an axis of kspace beside that of its coils")


def scan_of(kspace: Any, mask: Any, maps: Any, coil_axis: int | None, batch_axis: Any) -> Scan:
    whole = np.shape(kspace)
    if not np.iscomplexobj(kspace) and whole[-1:] == (2,) and len(whole) > 1:
        raise TypeError(
            "kspace is real with a last axis of 2; if that holds real and imaginary parts, pass "
            "the complex kspace[..., 0] + 1j * kspace[..., 1], and otherwise kspace + 0j"
        )
    if maps is not None and coil_axis is None:
        coil_axis = _coil_axis_of_maps(whole, mask)
    coils, mask = measured_coils(kspace, mask, coil_axis)
    numbers = [a for a in range(len(whole)) if coil_axis is None or a != coil_axis % len(whole)]
    if len(numbers) > 3:  # scanners' programs keep an axis for everything, most of length 1
        numbers = [axis for axis in numbers if whole[axis] > 1]
    space = [whole[axis] for axis in numbers]
    coils, notes = coils.reshape(-1, *space), tuple[str, ...]()
    if batch_axis != "auto":
        slices = _named_slices(batch_axis, whole, numbers)
    elif (slices := axis_of_slices(coils, numbers, coil_axis is not None)) is not None:
        notes = (f"took axis {numbers[slices]} for slices",)
    if not 1 <= len(space) - (slices is not None) <= 3:
        raise ValueError(
            f"kspace of shape {whole} must have 1 to 3 axes besides coil_axis and batch_axis"
        )
    maps = None if maps is None else _maps(maps, kspace, coil_axis).reshape(coils.shape)
    return Scan(coils, mask.reshape(space), maps, mask.shape, slices, notes)
