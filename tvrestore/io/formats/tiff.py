"""Writing TIFF, in the input's flavour where that can hold the result."""

from __future__ import annotations

import io
import itertools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import TiffImagePlugin

from tvrestore.io.format import Format
from tvrestore.io.formats.tiff_read import read
from tvrestore.io.image import (
    AXES,
    UNNAMED,
    Image,
    colours,
    interleaved,
    is_rgb,
    with_scenes_as_time,
)
from tvrestore.io.losses import METADATA, missing_from
from tvrestore.io.metadata import ome_xml, tiff_tags
from tvrestore.io.metadata.units import frame_interval
from tvrestore.support.arrays import Array, Shape, is_lazy
from tvrestore.support.atomic import CheckedFile
from tvrestore.support.messages import warn_caller

_CLASSIC_LIMIT = 2**32 - 2**26
_TILE, _TILES_PER_READ = 512, 16
_SCALES = ("voxel size", "time step")
_OF_OME = ("optics", "channel names", "channel settings", "OME plane data", "OME description")
_BY_FLAVOUR = {
    "ome": _SCALES + _OF_OME,
    "imagej": (*_SCALES, "ImageJ settings"),
    None: ("TIFF notes",),
}


def _flavour(name: str, image: Image, axes: str, dtype: Any) -> str | None:
    known = set(axes) <= set(AXES) and axes.removesuffix("S").endswith("YX")
    if not known:
        return None
    if (
        ".ome." in name.lower()
        or "ome" in image.extras
        or image.optics
        or image.extras.get("channels")
    ):
        fits = dtype.name not in ("float16", "int64", "uint64")
        return "ome" if fits else None
    if "imagej" not in image.extras and not image.voxel_size:
        return None
    ordered = "".join(axis for axis in AXES if axis in axes) == axes
    types = ("uint8",) if "S" in axes else ("uint8", "uint16", "int16", "float32")
    fits = ordered and dtype.name in types and image.alpha is None and colours(image) in (1, 3)
    return "imagej" if fits else _flavour(".ome.", image, axes, dtype)


def _is_only_text(comment: bytes) -> bool:
    """One that was copied from a stack's description would give this file that stack's shape and scale."""
    flags = []
    for description in (None, comment):
        tifffile.imwrite(
            file := io.BytesIO(), np.zeros((1, 1)), description=description, metadata=None
        )
        file.seek(0)
        with tifffile.TiffFile(file, is_ome=False) as tried:
            flags.append(tried.pages.first.flags)
    return flags[0] == flags[1]


def _description(flavour: str | None, image: Image, axes: str, shape: Shape) -> dict[str, Any]:
    sizes, extras = image.voxel_size, image.extras
    metadata: dict[str, Any] = {} if UNNAMED in axes else {"axes": axes}
    options: dict[str, Any] = {
        "metadata": metadata,
        "ome": flavour == "ome",
        "imagej": flavour == "imagej",
    }
    if image.resolution:
        options.update(resolution=image.resolution, resolutionunit="inch")
    if flavour == "imagej":
        metadata.update(extras.get("imagej", {}))
        if interval := frame_interval(image):
            metadata.update(
                finterval=interval[0],
                **{"tunit": interval[1]} if interval[1] not in (None, "s") else {},
            )
        if "Z" in sizes:
            metadata["spacing"] = -sizes["Z"] if extras.get("z_descends") else sizes["Z"]
        if image.unit:
            metadata["unit"] = "".join(
                c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in image.unit
            )
        if "X" in sizes:
            options.update(
                resolution=(1 / sizes["X"], 1 / sizes.get("Y", sizes["X"])), resolutionunit="none"
            )
    elif flavour == "ome":
        metadata.update(ome_xml.metadata(image, axes, shape))
    elif flavour is None:
        metadata.update(extras.get("notes", {}))
        if apart := extras.get("apart"):
            metadata["not_depth"] = apart
    if (comment := extras.get("comment")) and flavour is None:
        if _is_only_text(comment):
            options["description"] = comment
        else:
            metadata["comment"] = comment.decode(errors="replace")
    elif comment:
        key, text = "Description" if flavour == "ome" else "Info", comment.decode(errors="replace")
        metadata[key] = "\n".join(filter(None, [metadata.get(key), text]))
    if flavour == "ome":
        options["metadata"] = ome_xml.well_formed(metadata)
    foreign = {name for names in _BY_FLAVOUR.values() for name in names} - {*_BY_FLAVOUR[flavour]}
    if lost := missing_from(set(METADATA) - foreign, image):
        called = {"ome": "an OME-TIFF", "imagej": "an ImageJ TIFF", None: f"a TIFF of axes {axes}"}
        warn_caller(f"{called[flavour]} cannot hold the {', '.join(lost)}; left out")
    return options


def _as_ome(data: Array, axes: str) -> tuple[Array, str]:
    """With only the axes and types that OME has. Axes with no meaning become depth, time and channel."""
    if data.dtype.name in ("int64", "uint64"):
        raise ValueError(f"OME-TIFF cannot hold {data.dtype}; choose a dtype (--dtype)")
    spare = [axis for axis in "XYZTC" if axis not in axes]
    if sum(axis not in AXES for axis in axes) > len(spare):
        raise ValueError(f"OME-TIFF cannot hold the axes {axes}")
    axes = "".join([axis if axis in AXES else spare.pop(0) for axis in reversed(axes)][::-1])
    if "Y" not in axes:
        data, axes = np.expand_dims(data, axes.index("X")), axes.replace("X", "YX")
    return data.astype(np.float32) if data.dtype == np.float16 else data, axes


def _append_directories(path: Path, directories: dict[int, Any]) -> None:
    with tifffile.TiffFile(path) as file:
        places = {code: file.pages.first.tags[code - 1].offset for code in directories}
    with path.open("r+b") as stream:
        for code, values in directories.items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(b"II*\0\0\0\0\0", group=code)
            directory.update(values)
            stream.write(b"\0" * (stream.seek(0, 2) % 2))
            start = stream.tell()
            stream.write(directory.tobytes(start))
            stream.seek(places[code])
            stream.write(struct.pack("<HHII", code, 4, 1, start))


def _tiles(data: Array, has_samples: bool) -> Iterator[Array]:
    *planes, height, width = data.shape[: data.ndim - has_samples]
    reach = _TILE * _TILES_PER_READ
    for *plane, top, left in itertools.product(
        *map(range, planes), range(0, height, _TILE), range(0, width, reach)
    ):
        band = data[*plane, top : top + _TILE, left : left + reach].compute(scheduler="synchronous")
        for start in range(0, band.shape[1], _TILE):
            yield band[:, start : start + _TILE]


def _rows(data: Array, has_samples: bool) -> Iterator[bytes]:
    """ImageJ wants its pixels in one run."""
    *planes, height, width = data.shape[: data.ndim - has_samples]
    step = max(1, _TILE**2 * _TILES_PER_READ // width)
    for *plane, top in itertools.product(*map(range, planes), range(0, height, step)):
        yield data[*plane, top : top + step].compute(scheduler="synchronous").tobytes()


def write(path: Path, image: Image) -> None:
    if ".ome." in path.name.lower():
        image = with_scenes_as_time(image, "OME-TIFF")
    camera, directories, caption = tiff_tags.from_exif(image.exif)
    remarks = dict.fromkeys(filter(None, [caption, image.extras.get("comment")]))
    image = image.replace(extras=image.extras | {"comment": b"\n".join(remarks)})
    data, extras, count = interleaved(image), image.extras, colours(image)
    axes = image.axes.replace("S", "")
    has_samples = data.ndim > len(axes)
    axes += "S" * has_samples
    if ".ome." in path.name.lower():
        data, axes = _as_ome(data, axes)
    if not axes.removesuffix("S").endswith("YX") and UNNAMED not in axes and len(axes) > 1:
        order = sorted(range(len(axes)), key=lambda i: "YXS".find(axes[i]))
        data, axes = data.transpose(order), "".join(axes[i] for i in order)
    flavour = _flavour(path.name, image, axes, data.dtype)
    extra = [0] * (count - (3 if is_rgb(image) else 1))
    if image.alpha is not None:
        extra.append(1 if extras.get("premultiplied") else 2)
    planar = has_samples and extras.get("planar") and flavour is None and not is_lazy(data)
    if planar:
        data, axes = np.moveaxis(data, -1, -3), axes[:-3] + "SYX"
    options = _description(flavour, image, axes, data.shape)
    options.update(
        photometric="rgb" if is_rgb(image) else "minisblack", iccprofile=image.icc_profile
    )
    if data.ndim == 1:  # which tifffile takes only without
        options.update(photometric=None)
    if has_samples:
        options.update(planarconfig="separate" if planar else "contig", extrasamples=extra or None)
    if flavour == "imagej" and data.dtype == np.uint8 and extras.get("colormap") is not None:
        options.update(photometric=None, colormap=extras["colormap"])
    big = flavour != "imagej" and (data.nbytes > _CLASSIC_LIMIT or bool(extras.get("bigtiff")))
    if directories and (big or data.nbytes > _CLASSIC_LIMIT):
        warn_caller("of EXIF, a BigTIFF keeps only the camera, date, artist and copyright")
        directories = {}
    # tifffile writes no pointers, so stand-ins hold their places.
    pointers = [(code - 1, "I", 1, 0, True) for code in directories]
    options["extratags"] = camera + pointers + tiff_tags.to_write(extras)
    if is_lazy(data):
        options.update(shape=data.shape, dtype=data.dtype)
        if flavour == "imagej":
            data = _rows(data, has_samples)
        else:
            data, options["tile"] = _tiles(data, has_samples), (_TILE, _TILE)
    with CheckedFile(path) as file:
        software = extras.get("made") or "tvrestore"
        tifffile.imwrite(file, data, bigtiff=big, byteorder="<", software=software, **options)
    if directories:
        _append_directories(path, directories)
    if flavour == "ome":
        ome_xml.add_objective(path, image.optics)


_HOLDS = (
    "alpha",
    "ICC profile",
    "EXIF",
    "resolution",
    "XMP",
    "IPTC",
    "georeferencing",
    "no-data value",
    "premultiplied colour",
    "comment",
    "TIFF tags",
    *(name for names in _BY_FLAVOUR.values() for name in names),
)
TIFF = Format("TIFF", (".tif", ".tiff", ".btf"), read, write, _HOLDS, has_series=True)
