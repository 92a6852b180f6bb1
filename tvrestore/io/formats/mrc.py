"""MRC, with the dialects of IMOD and older programs. mrcfile describes the header, and writes it."""

from __future__ import annotations

import math
import struct
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import packing
from tvrestore.io.format import Format
from tvrestore.io.image import Image, in_order, require_size, unlabelled
from tvrestore.io.metadata.units import unit_ratio
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_KEPT = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps"),
    *("ispg", "origin", "nlabl", "label", "exttyp", "extra1", "extra2"),
)
_HEADER = 1024
_COLOUR, _HALF_BYTES = 16, 101
_MODES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2", _COLOUR: "u1", _HALF_BYTES: "u1"}
_IMOD, _IMOD_AT, _SIGNED = 1146047817, 152, 1


def _byte_order(head: bytes) -> str | None:
    """The one in which the header makes sense, since many programs write a loose stamp."""
    stamped = "><" if head[212:213] == b"\x11" else "<>"
    fitting = []
    for order in stamped:
        *sides, mode = struct.unpack_from(f"{order}4i", head)
        if min(sides) > 0 and mode in (*_MODES, 3):
            fitting.append((math.prod(sides), order))
    return min(fitting, key=lambda one: one[0])[1] if fitting else None


def lacks_its_sign(head: bytes, length: int) -> bool:
    """Before the year 2000 there was none. Such a file is just as long as its header says."""
    if len(head) < _HEADER or not (order := _byte_order(head)):
        return False
    *sides, mode, extended = struct.unpack_from(f"{order}4i76xi", head)
    itemsize = np.dtype(_MODES.get(mode, "i4")).itemsize * (3 if mode == _COLOUR else 1)
    return bool(length == _HEADER + extended + math.prod(sides) * itemsize)


def _has_unsigned_bytes(header: Any, head: bytes, order: str) -> bool:
    stamp, flags = struct.unpack_from(f"{order}2i", head, _IMOD_AT)
    if stamp == _IMOD:
        return not flags & _SIGNED
    return bool(header.dmin >= 0 and 127 < header.dmax <= 255)


def _values(stream: Any, header: Any, head: bytes, order: str, max_pixels: int) -> Array:
    if (mode := int(header.mode)) not in _MODES:
        raise ValueError("its values are complex integers, which is not supported")
    *planes, width = require_extra("mrcfile.utils").data_shape_from_header(header)
    is_unsigned = mode == 0 and _has_unsigned_bytes(header, head, order)
    dtype = np.dtype("u1" if is_unsigned else order + _MODES[mode])
    require_size((*planes, width), 3 if mode == _COLOUR else 1, dtype.itemsize, max_pixels)
    row = {_COLOUR: (width, 3), _HALF_BYTES: (-(-width // 2),)}.get(mode, (width,))
    data = np.empty((*planes, *row), dtype)
    if stream.readinto(data.reshape(-1).view(np.uint8).data) < data.nbytes:
        raise ValueError("it is truncated")
    if mode == _HALF_BYTES:
        return np.stack([data & 15, data >> 4], -1).reshape(*planes, -1)[..., :width]
    return unlabelled(data).data


def read(path: Path, max_pixels: int) -> Image:
    with packing.unpacked(path) as stream:
        head = stream.read(_HEADER)
        if len(head) < _HEADER or not (order := _byte_order(head)):
            raise ValueError("it is truncated or damaged (its header makes no sense)")
        layout = require_extra("mrcfile.dtypes").HEADER_DTYPE.newbyteorder(order)
        header: Any = np.frombuffer(head, layout).reshape(()).view(np.recarray)
        extended = stream.read(max(int(header.nsymbt), 0))
        data = _values(stream, header, head, order, max_pixels)
    rank = data.ndim - (header.mode == _COLOUR)
    axes = ("QYX" if rank == 3 and header.ispg == 0 else "TZYX"[-rank:]) + "S" * (data.ndim - rank)
    along = [abs(int(header[name])) - 1 for name in ("mapc", "mapr", "maps")]
    counts = [int(header[name]) for name in ("mx", "my", "mz")]
    cell = [
        np.float32(size / n) if n else 0
        for size, n in zip(header.cella.item(), counts, strict=True)
    ]
    pairs = zip("XYZ", along if sorted(along) == [0, 1, 2] else range(3), strict=True)
    sizes = {axis: float(cell[i]) for axis, i in pairs if axis in axes and cell[i] > 0}
    kept = {name: np.array(header[name]) for name in (*_KEPT, "nversion")}
    extras = {"mrc": kept | {"extended": np.frombuffer(extended, "V1"), "order": order}}
    return Image(data, axes, voxel_size=sizes, unit="Å" if sizes else None, extras=extras)


def _restore_header(file: Any, kept: dict[str, Any]) -> None:
    file.set_extended_header(kept["extended"])
    for name in _KEPT:
        if name in kept:
            file.header[name] = kept[name]
    extra, at = bytearray(file.header.extra2.tobytes()), _IMOD_AT - 112
    stamp, flags = struct.unpack_from(layout := f"{kept.get('order', '<')}2i", extra, at)
    if stamp == _IMOD:  # which reads the origin by the version. Our bytes are always signed.
        struct.pack_into(layout, extra, at, stamp, flags | _SIGNED)
        file.header.extra2, file.header.nversion = bytes(extra), kept["nversion"]


def write(path: Path, image: Image) -> None:
    if not 2 <= image.data.ndim <= 4:
        raise ValueError(f"MRC holds 2 to 4 axes, not {image.axes}")
    kept, data = image.extras.get("mrc"), in_order(image, "ZYX")
    if kept and "S" in image.axes:
        warn_caller("MRC is written with each colour as a volume, and without the old header")
        kept = None
    # What is copied as bytes stays in the byte order that it had, which one byte cannot state.
    order = (kept or {}).get("order", "<")
    dtype = data.dtype
    if dtype == np.uint8 or (dtype == np.int8 and order == ">"):
        dtype = np.dtype(f"{dtype.kind}2")
    data = np.ascontiguousarray(data, dtype.newbyteorder(order))
    compression = "gzip" if path.suffix.lower() == ".gz" else None
    with require_extra("mrcfile").new(path, data, compression) as file:
        if kept:
            _restore_header(file, kept)
        else:
            if data.ndim == 3 and "Z" not in image.axes:
                file.set_image_stack()
            file.voxel_size = tuple(
                image.voxel_size.get(axis, 0) * unit_ratio(image.unit, "Å") for axis in "XYZ"
            )
        labels, used = file.header.label, max(int(file.header.nlabl), 0)
        added = textwrap.wrap(image.extras.get("made", ""), labels.itemsize)[: len(labels[used:])]
        labels[used : used + len(added)], file.header.nlabl = added, used + len(added)


_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
MRC = Format(
    "MRC",
    (".mrc", ".map", ".mrcs", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"),
    read,
    write,
    ("voxel size", "MRC header"),
    _TYPES,
    sign=rb".{208}MAP[ \0]",
)
