"""The arrays that go with an image, laid out as it is; and a result, dressed as it was."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, Shape, is_lazy, namespace
from tvrestore.support.checks import real_array
from tvrestore.support.extras import require_extra
from tvrestore.support.foreign import is_labelled, unit_of, values_and_gaps


def _shared_axes(name: str, given: Any, image: Any) -> list[Any]:
    """In the image's order. An array that shares no name goes by position."""
    if not (is_labelled(given) and is_labelled(image)):
        return []
    shared = [dim for dim in image.dims if dim in given.dims]
    if shared and len(shared) < given.ndim:
        raise ValueError(f"{name} has the axes {given.dims}, but the image has {image.dims}")
    return shared


def by_its_labels(name: str, given: Any, image: Any) -> Any:
    """For an array with a value for each pixel: in the image's order of axes and places, and its unit."""
    if shared := _shared_axes(name, given, image):
        places = {
            dim: image.indexes[dim]
            for dim in shared
            if dim in given.indexes and dim in image.indexes
            if not given.indexes[dim].equals(image.indexes[dim])
        }
        try:
            given = given.sel(places).broadcast_like(image).transpose(*image.dims).data
        except (KeyError, ValueError):
            raise ValueError(f"{name} does not cover the image's coordinates") from None
    own, wanted = unit_of(given), unit_of(image)
    return given if own is None or wanted is None or name == "mask" else given.to(wanted)


def psf_by_its_labels(psf: Any, image: Any, others: tuple[int | None, ...]) -> Any:
    """It does not blur along an axis that it lacks. `others` are the axes that are not spatial."""
    if isinstance(psf, list | tuple):
        return [psf_by_its_labels(one, image, others) for one in psf] if is_labelled(image) else psf
    if not (shared := _shared_axes("psf", psf, image)):
        return psf
    spare = {image.dims[axis] for axis in others if axis is not None}
    dims = [dim for dim in image.dims if dim not in spare or spare & set(shared)]
    return psf.expand_dims([dim for dim in dims if dim not in shared]).transpose(*dims).data


def broadcast(name: str, given: Any, shape: Shape, others: tuple[int | None, ...]) -> Array:
    """To the image's shape, as in NumPy; but it may lack any of the `others`, which are not spatial."""
    array = real_array(name, given)
    spare = [axis for axis in others if axis is not None]
    for lacking in ([], spare[:1], spare[1:], spare):
        if array.shape == tuple(n for axis, n in enumerate(shape) if axis not in lacking):
            array = array[*(None if axis in lacking else slice(None) for axis in range(len(shape)))]
            break
    try:
        return namespace(array).broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} of shape {array.shape} does not fit an image of shape {shape}"
        ) from None


def dressed_as(image: Any, values: Array) -> Any:
    """With the image's labels, unit and mask."""
    if is_labelled(image):
        return image.copy(deep=False, data=dressed_as(image.data, values))
    if isinstance(getattr(image, "_meta", image), np.ma.MaskedArray):
        masked = require_extra("dask.array").ma if is_lazy(values) else np.ma
        gaps = values_and_gaps(image)[1]
        return masked.masked_array(values, gaps if is_lazy(values) else np.array(gaps))
    if (unit := unit_of(image)) is None:
        return values
    return type(image)(values, unit) if hasattr(image, "m_as") else values << unit
