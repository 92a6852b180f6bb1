"""`read` and `write`, and the rules that hold for all formats."""

from __future__ import annotations

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.colour import full_scale, shown_as_srgb, white_of
from tvrestore.io.faults import reading
from tvrestore.io.format import Format
from tvrestore.io.formats import avif, matlab, ome_zarr, tiff
from tvrestore.io.image import MAX_PIXELS, UNNAMED, Image, colours, named, without_alpha
from tvrestore.io.lazy import spooled
from tvrestore.io.losses import report_losses
from tvrestore.io.metadata import colour_space, provenance
from tvrestore.io.registry import FORMATS, format_for, required_format_of
from tvrestore.io.series import chosen
from tvrestore.io.values import (
    Look,
    as_they_are,
    is_narrowed,
    report_clipping,
    wider_type,
    with_alpha_as,
)
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, is_lazy, to_host
from tvrestore.support.atomic import FileError, atomically, require_writable
from tvrestore.support.checks import real_array


def read(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    max_pixels: int = MAX_PIXELS,
    lazy: bool = False,
    series: int | str | None = None,
) -> Image:
    """Read an image as it is displayed, whatever its name. docs/files.md lists the formats.

    Parameters
    ----------
    axes
        Names for the axes, such as "ZYX", in place of the file's.
    max_pixels
        A header that claims more is refused.
    lazy
        Give TIFF and OME-Zarr as a Dask array, which reads only what is needed.
    series
        Which image of a file that holds several: its number, from 0, or its name.
    """
    path = atomic.reachable(Path(path))
    with reading(path):
        kind = required_format_of(path)
        options: dict[str, Any] = {"lazy": lazy} if kind in (tiff.TIFF, ome_zarr.ZARR) else {}
        if kind.has_series:
            options["series"] = series
        else:
            chosen(path, [""], series)
        image = kind.read(path, max_pixels, **options)
        if image.icc_profile and colour_space.is_linear(image.icc_profile):
            image = image.replace(curve="linear")
    if kind.largest_side:
        image = provenance.read_back(image)
        image.extras["picture"] = True
    return image if axes is None else named(image, axes)


def require_storable(path: Path, image: Image, dtype: Any, overwrite: bool) -> Format:
    """The format that the name asks for, if it can hold such an image and the path is free."""
    kind = format_for(path)
    dtype, shape = np.dtype(dtype), dict(zip(image.axes, image.data.shape, strict=True))
    if kind.largest_side:
        if image.axes.replace("S", "") != "YX" or colours(image) not in (1, 3):
            raise FileError(
                f"cannot write {path}: {kind.name} holds one grey or RGB picture, not axes "
                f"{image.axes} of shape {image.data.shape}; use TIFF, or name the axes"
            )
        if max(shape["Y"], shape["X"]) > kind.largest_side:
            raise FileError(
                f"cannot write {path}: {kind.name} is at most {kind.largest_side} pixels a side"
            )
    if kind.dtypes and dtype.name not in kind.dtypes and not is_narrowed(kind, image, dtype):
        raise FileError(
            f"cannot write {path}: {kind.name} holds {' or '.join(kind.dtypes)}, not {dtype}; use "
            "TIFF, or choose a dtype (--dtype), with rescale (--rescale) to map white to white"
        )
    if kind is ome_zarr.ZARR:
        ome_zarr.require_storable(path, image)
    if kind is matlab.MAT and image.data.size * dtype.itemsize >= matlab.LARGEST:
        raise FileError(f"cannot write {path}: this kind of MATLAB file holds under 2 GB; use HDF5")
    require_writable(path, overwrite)
    return kind


def rehearse(path: Path, image: Image, dtype: Any) -> None:
    """Write a corner's worth of zeros with all of the metadata, to meet any refusal before a solve."""
    sizes = zip(image.axes, image.data.shape, strict=True)
    shape = [n if axis in "CS" else min(n, 2 if image.data.ndim > 3 else 8) for axis, n in sizes]
    alpha = image.alpha
    if alpha is not None:
        alpha = np.zeros(
            [n for a, n in zip(image.axes, shape, strict=True) if a != "S"], alpha.dtype
        )
    small = ome_zarr.staying_in(path, image).replace(data=np.zeros(shape, dtype), alpha=alpha)
    with tempfile.TemporaryDirectory() as folder:
        try:
            _write_to(Path(folder, path.name), format_for(path), small, dtype, 1.0)
        except (ValueError, ImportError) as error:
            raise FileError(f"cannot write {path}: {error}") from error


def write(
    path: str | os.PathLike[str],
    image: Any,
    *,
    like: Image | None = None,
    axes: str | None = None,
    dtype: Any = None,
    rescale: bool = False,
    overwrite: bool = False,
) -> None:
    """Write an image atomically, in the format that the name's suffix gives.

    Parameters
    ----------
    image
        An `Image`, an array or a `Result`.
    like
        The `Image` that an array was restored from: its axes, alpha, metadata and type are used.
    axes
        Names for an array's axes. Formats of one picture take three axes as "YXS", with alpha
        as a second or fourth sample.
    dtype
        The type to store. By default the source's, or floats if that cannot hold the values.
        Integers are rounded, then clipped; much clipping gives a warning.
    rescale
        Map the white of the source's type (1 for floats) to the white of `dtype`.
    overwrite
        Replace an existing file.
    """
    path = Path(path)
    if not isinstance(image, Image):
        made = getattr(getattr(image, "plan", None), "summary", "")  # of a Result
        image = provenance.signed(
            _described(path, getattr(image, "image", image), like, axes), made
        )
    elif axes:
        image = named(image, axes)
    image = image.replace(data=to_host(image.data), alpha=to_host(image.alpha))
    source, is_named = (like or image).data.dtype, dtype is not None
    dtype = np.dtype(dtype or ("uint8" if source.kind == "b" else source)).newbyteorder("=")
    if is_named:
        image = as_they_are(image)
    elif not rescale and image.data.dtype != dtype:
        wider = wider_type(format_for(path), image, dtype)
        if wider is not None and (is_lazy(image.data) or not _holds(dtype, image.data)):
            dtype = wider
    factor = full_scale(dtype) / white_of(like or image) if rescale else 1.0
    store(path, image, dtype, factor, overwrite)


def _holds(dtype: Any, values: Array) -> bool:
    ends = np.iinfo(dtype)
    return bool(values.min() > ends.min - 0.5 and values.max() < ends.max + 0.5)


def store(
    path: Path, image: Image, dtype: Any, factor: float, overwrite: bool, is_stored: bool = False
) -> None:
    """`is_stored` says that any part of a lazy image is cheap to read, since it needs no computing."""
    kind = require_storable(path, image, dtype, overwrite)
    with atomically(path, overwrite) as temporary:
        _write_to(temporary, kind, ome_zarr.staying_in(path, image), dtype, factor, is_stored)


def _in_its_colours(kind: Format, image: Image) -> Image:
    """In sRGB, if the format can hold neither its profile nor its labels."""
    holds_profile = "ICC profile" in kind.holds and not (
        kind is avif.AVIF and image.data.itemsize > 1
    )
    if (
        not kind.largest_side
        or holds_profile
        or colours(image) != 3
        or image.extras.get("as_they_are")
    ):
        return image
    if colour_space.unusual(image) and "colour space" in kind.holds:
        return image
    profile = image.icc_profile or (colour_space.unusual(image) and colour_space.profile_for(image))
    return shown_as_srgb(image, profile) if profile else image


def _write_to(
    path: Path, kind: Format, image: Image, dtype: Any, factor: float, is_stored: bool = False
) -> None:
    look, image = Look.of(kind, image, dtype, factor)
    opaque = look.white if look.states_depth else None
    image = with_alpha_as(report_losses(kind, image), look.dtype, opaque)
    clipped: dict[Any, int] = {}

    def convert(block: Array, block_id: Any = None) -> Array:
        values, clipped[block_id] = look(block)
        return values

    with contextlib.ExitStack() as stack:
        if is_lazy(image.data) and kind in (tiff.TIFF, ome_zarr.ZARR):
            meta = np.empty((0,) * image.data.ndim, look.dtype)
            data = image.data.map_blocks(convert, dtype=look.dtype, meta=meta)
            if kind is tiff.TIFF and not is_stored:
                data = stack.enter_context(spooled(data, image.axes, path))
        else:
            data = convert(np.asarray(image.data))
            image = image.replace(alpha=None if image.alpha is None else np.asarray(image.alpha))
        assert kind.write  # it has suffixes
        kind.write(path, provenance.placed(kind, _in_its_colours(kind, image.replace(data=data))))
        report_clipping(sum(clipped.values()), data.size, look.dtype)


def _described(path: Path, given: Any, like: Image | None, axes: str | None) -> Image:
    array = to_host(
        given
        if np.iscomplexobj(given := to_host(given)) and path.suffix == ".npy"
        else real_array("image", given)
    )
    if like is not None:
        if array.shape != like.data.shape:
            raise ValueError(f"image has the shape {array.shape}, but like has {like.data.shape}")
        return named(like.replace(data=array), axes) if axes else like.replace(data=array)
    image = Image(array, {1: "X", 2: "YX"}.get(array.ndim, UNNAMED * array.ndim))
    is_picture = any(f.largest_side and path.suffix.lower() in f.suffixes for f in FORMATS)
    if is_picture and array.ndim == 3 and axes in (None, "YXS") and array.shape[-1] <= 4:
        count = array.shape[-1]
        return without_alpha(array, "YXS", count - 1 if count % 2 == 0 else None)
    return named(image, axes) if axes else image
