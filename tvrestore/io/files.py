"""`read` and `write`: the choice of format, and the rules that hold for all of them."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.colour import full_scale, straight, white_of
from tvrestore.io.format import Format
from tvrestore.io.formats import (
    czi,
    dicom,
    fits,
    hdf5,
    heic,
    jpeg_xl,
    lif,
    matlab,
    mrc,
    nd2,
    nifti,
    npy,
    ome_zarr,
    png,
    raw,
    slice_folder,
    through_imageio,
    through_pillow,
    tiff,
    tiff_read,
)
from tvrestore.io.image import MAX_PIXELS, UNNAMED, Image, colours, named, without_alpha
from tvrestore.io.lazy import spooled
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, is_lazy, to_host
from tvrestore.support.atomic import FileError, atomically, require_writable
from tvrestore.support.checks import real_array
from tvrestore.support.messages import warn_caller

FORMATS = (
    png.PNG,
    through_pillow.JPEG,
    tiff.TIFF,
    through_pillow.WEBP,
    through_pillow.BMP,
    npy.NPY,
    ome_zarr.ZARR,
    *through_imageio.FORMATS,
    jpeg_xl.JPEG_XL,
    heic.HEIC,
    raw.RAW,
    fits.FITS,
    nifti.NIFTI,
    matlab.MAT,
    hdf5.HDF5,
    dicom.DICOM,
    czi.CZI,
    nd2.ND2,
    lif.LIF,
    mrc.MRC,
)
METADATA: dict[str, Callable[[Image], Any]] = {
    "alpha": lambda image: image.alpha is not None,
    "ICC profile": lambda image: image.icc_profile,
    "EXIF": lambda image: image.exif,
    "resolution": lambda image: image.resolution,
    "voxel size": lambda image: image.voxel_size,
    "PNG gamma": lambda image: {kind for kind, _ in image.extras.get("png_colour", ())} - {b"sRGB"},
    "optics": lambda image: image.optics,
    "channel names": lambda image: image.extras.get("channels", {}).get("Name"),
} | {
    name: functools.partial(lambda key, image: image.extras.get(key) is not None, key)
    for name, key in {
        "XMP": "xmp",
        "IPTC": "iptc",
        "HDR gain map": "gain_map",
        "georeferencing": "geo",
        "no-data value": "nodata",
        "OME plane data": "planes",
        "FITS header": "fits",
        "NIfTI affine": "nifti",
        "MRC header": "mrc",
        "HDF5 attributes": "attributes",
        "other MATLAB variables": "variables",
        "DICOM header": "dicom",
    }.items()
}
MUCH_CLIPPING = 0.01


def format_of(path: Path) -> Format | None:
    """By content, whatever the name."""
    if path.is_dir():
        is_store = atomic.is_store(path) or (path / ome_zarr.UNFINISHED).exists()
        return (
            ome_zarr.ZARR
            if is_store
            else Format("a folder of slices", (), functools.partial(slice_folder.read, read))
        )
    with path.open("rb") as file:
        head = file.read(600)
    if not head:
        raise ValueError("it is empty")
    if head[128:132] == b"DICM":  # whose preamble may pass for a TIFF
        return dicom.DICOM
    signs = (
        (png.PNG, head.startswith(png.SIGNATURE)),
        (through_pillow.JPEG, head.startswith(b"\xff\xd8\xff")),
        (raw.RAW, head.startswith(tiff_read.SIGNATURES) and raw.is_in_tiff(path)),
        (tiff.TIFF, head.startswith(tiff_read.SIGNATURES)),
        (nifti.NIFTI, head.startswith(b"\x1f\x8b") and nifti.is_compressed_one(path)),
        (through_pillow.WEBP, head.startswith(b"RIFF") and head[8:12] == b"WEBP"),
        (through_pillow.BMP, head.startswith(b"BM") and head[15:18] == b"\0\0\0"),
        (npy.NPY, head.startswith(npy.SIGNATURE)),
    )
    if kind := next((kind for kind, matches in signs if matches), None):
        return kind
    signed = (kind for kind in FORMATS if kind.sign and re.match(kind.sign, head, re.DOTALL))
    return next(signed, None) or through_imageio.recognised(path)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a bad file into one line that names the file."""

    def quiet(record: logging.LogRecord) -> bool:
        return False  # libpng remarks on valid files

    logging.getLogger("imagecodecs").addFilter(quiet)
    try:
        yield
    except (FileError, Warning):
        raise
    except FileNotFoundError:
        raise MissingFileError(f"cannot read {path}: there is no such file") from None
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        if (
            type(error) not in (ValueError, ImportError, PermissionError)
            and "truncated" not in cause
        ):
            cause = f"it is truncated or damaged ({cause or type(error).__name__})"
        raise FileError(f"cannot read {path}: {cause}") from error
    finally:
        logging.getLogger("imagecodecs").removeFilter(quiet)


class MissingFileError(FileError, FileNotFoundError):
    pass


def read(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    max_pixels: int = MAX_PIXELS,
    lazy: bool = False,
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
    """
    path = atomic.reachable(Path(path))
    with reading(path):
        kind = format_of(path)
        if kind is None:
            raise ValueError(f"it is not an image ({', '.join(f.name for f in FORMATS)})")
        if lazy and kind in (tiff.TIFF, ome_zarr.ZARR):
            image = (tiff_read if kind is tiff.TIFF else ome_zarr).read(path, max_pixels, lazy=True)
        else:
            image = kind.read(path, max_pixels)
    return image if axes is None else named(image, axes)


def format_named(path: Path) -> Format | None:
    """The one that the name asks for, if any."""
    return next((f for f in FORMATS if path.name.lower().endswith(f.suffixes)), None)


def format_for(path: Path) -> Format:
    """To write it in."""
    if (kind := format_named(path)) is None:
        suffixes = " ".join(suffix for f in FORMATS for suffix in f.suffixes)
        raise FileError(f"cannot write {path}: its name must end in one of {suffixes}")
    return kind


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
    if kind.dtypes and dtype.name not in kind.dtypes:
        raise FileError(
            f"cannot write {path}: {kind.name} holds {' or '.join(kind.dtypes)}, not {dtype}; use "
            "TIFF, or choose a dtype (--dtype), with rescale (--rescale) to map white to white"
        )
    if kind is ome_zarr.ZARR:
        ome_zarr.require_storable(path, image)
    require_writable(path, overwrite)
    return kind


def converted(values: Array, dtype: Any, factor: float = 1.0) -> tuple[Array, int]:
    """Rounded and clipped to an integer type, with the number of values that were clipped."""
    dtype = np.dtype(dtype)
    if values.dtype == dtype and factor == 1:
        return values, 0
    values = values * np.float64(factor) if factor != 1 else values
    if dtype.kind in "fc":
        limit = np.finfo(dtype).max
        return (np.clip(values, -limit, limit) if dtype.itemsize == 2 else values).astype(dtype), 0
    if values.dtype.kind == "f":
        if count := np.count_nonzero(np.isnan(values)):
            raise ValueError(f"{count} values are NaN, which {dtype} cannot hold; use a float type")
        wide = np.float64 if dtype.itemsize > 2 else np.float32
        values = np.rint(values.astype(np.promote_types(values.dtype, wide), copy=False))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    clipped = int(np.count_nonzero(values < low) + np.count_nonzero(values > high))
    # The largest 64-bit integers round up as floats, and would wrap.
    top = high if float(high) == high or values.dtype.kind != "f" else np.nextafter(float(high), 0)
    return np.clip(values, low, top).astype(dtype), clipped


def report_clipping(clipped: int, size: int, dtype: Any) -> None:
    if clipped > MUCH_CLIPPING * size:
        warn_caller(
            f"{clipped / size:.1%} of the values were clipped to the range of {np.dtype(dtype)}; "
            "a float32 TIFF would keep them"
        )


def report_losses(kind: Format, image: Image) -> Image:
    """Warn of what the format cannot hold, and give the image without alpha if that is so."""
    lost = [name for name, present in METADATA.items() if present(image) and name not in kind.holds]
    if kind is npy.NPY and image.data.ndim > 2 and UNNAMED not in image.axes:
        lost.append("names of axes")
    if lost:
        warn_caller(f"{kind.name} cannot hold the {', '.join(lost)}; left out")
    image = image if kind is tiff.TIFF else straight(image)
    return image.replace(alpha=None) if "alpha" in lost else image


def with_alpha_as(image: Image, dtype: Any) -> Image:
    """Opacity means a share of the type's range, so it is rescaled when the type changes."""
    alpha, dtype = image.alpha, np.dtype(dtype)
    if alpha is None or alpha.dtype == dtype:
        return image
    factor = full_scale(dtype) / full_scale(alpha.dtype)
    scaled = alpha * np.float64(factor)
    return image.replace(alpha=(np.rint(scaled) if dtype.kind in "iu" else scaled).astype(dtype))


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
        The type to store. Integers are rounded, then clipped; much clipping gives a warning.
    rescale
        Map the white of the source's type (1 for floats) to the white of `dtype`.
    overwrite
        Replace an existing file.
    """
    path = Path(path)
    if not isinstance(image, Image):
        image = _described(path, getattr(image, "image", image), like, axes)
    elif axes:
        image = named(image, axes)
    image = image.replace(data=to_host(image.data), alpha=to_host(image.alpha))
    source = (like or image).data.dtype
    dtype = np.dtype(dtype or ("uint8" if source.kind == "b" else source)).newbyteorder("=")
    store(
        path,
        image,
        dtype,
        full_scale(dtype) / white_of(like or image) if rescale else 1.0,
        overwrite,
    )


def store(
    path: Path, image: Image, dtype: Any, factor: float, overwrite: bool, is_stored: bool = False
) -> None:
    """`is_stored` says that any part of a lazy image is cheap to read, since it needs no computing."""
    kind = require_storable(path, image, dtype, overwrite)
    image = with_alpha_as(report_losses(kind, image), dtype)
    if factor != 1 or np.dtype(dtype).kind == "f":
        image = image.replace(extras=image.extras | {"white": None})
    clipped: dict[Any, int] = {}

    def convert(block: Array, block_id: Any = None) -> Array:
        values, clipped[block_id] = converted(block, dtype, factor)
        return values

    with atomically(path, overwrite) as temporary, contextlib.ExitStack() as stack:
        if is_lazy(image.data) and kind in (tiff.TIFF, ome_zarr.ZARR):
            data = image.data.map_blocks(
                convert, dtype=dtype, meta=np.empty((0,) * image.data.ndim, dtype)
            )
            if kind is tiff.TIFF and not is_stored:
                data = stack.enter_context(spooled(data, image.axes, temporary))
        else:
            data = convert(np.asarray(image.data))
            image = image.replace(alpha=None if image.alpha is None else np.asarray(image.alpha))
        assert kind.write  # it has suffixes
        kind.write(temporary, image.replace(data=data))
        report_clipping(sum(clipped.values()), data.size, dtype)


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
