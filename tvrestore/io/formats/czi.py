"""Zeiss's CZI, which is only read. czifile finds the blocks; they are decoded and laid out here.

Its own layout leaves gaps unwritten and drops the errors of its threads, and it knows no zstd.
"""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, group, leaving, require_size
from tvrestore.io.metadata.units import described_optics
from tvrestore.io.series import Series, chosen
from tvrestore.io.values import with_white
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_PLAIN, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6


class _Block(NamedTuple):
    entry: Any
    start: dict[str, int]
    size: dict[str, int]
    stored: dict[str, int]
    """Its size in the file, which is less for the smaller copies of a pyramid."""

    @classmethod
    def of(cls, entry: Any) -> _Block:
        fields = ("start", "size", "stored_size")
        dimensions = entry.dimension_entries
        return cls(entry, *({d.dimension: getattr(d, f) for d in dimensions} for f in fields))

    @property
    def plane(self) -> tuple[int, ...]:
        return tuple(self.start.get(axis, 0) for axis in "CZTRIHVB")

    @property
    def is_shrunk(self) -> bool:
        return any(self.stored[axis] < self.size[axis] for axis in "YX")

    @property
    def pixel(self) -> Any:
        """The type, with a shape if it is a colour."""
        if "F" in self.entry.dtype:
            raise ValueError("its values are complex, which is not supported")
        return np.dtype(self.entry.dtype)


def _unzstd(packed: bytes, has_header: bool, length: int) -> bytes:
    header = packed[: packed[0]] if has_header else b""
    plain = codecs.zstd_decode(packed[len(header) :], out=length)
    if header[1:2] == b"\1" and header[2] & 1:  # all low bytes, and then all high ones
        return np.frombuffer(plain, np.uint8).reshape(2, -1).T.tobytes()
    return bytes(plain)


def _decoded(block: _Block, axes: str) -> Array:
    """With those axes and then the samples, as RGB and at its size on the stage."""
    if block.entry.file_part:
        raise ValueError("it is split over several files, which is not supported")
    method, pixel = block.entry.compression, block.pixel
    content = block.entry.data_segment().data(raw=True)
    own = [axis for axis in block.stored if axis in axes]
    shape = (*(block.stored[axis] for axis in own), math.prod(pixel.shape))
    length = math.prod(shape) * pixel.base.itemsize
    if method in (_JPEG, _JPEG_XR) and len(content) != length:
        values = (codecs.jpeg8_decode if method == _JPEG else codecs.jpegxr_decode)(content)
    else:
        if method in (_ZSTD, _ZSTD_WITH_HEADER):
            content = _unzstd(content, method == _ZSTD_WITH_HEADER, length)
        elif method == _LZW:
            content = codecs.lzw_decode(content, out=length)
        elif method != _PLAIN and len(content) != length:
            raise ValueError(f"its compression, number {method}, is not supported")
        values = np.frombuffer(content[:length], pixel.base)
    if values.size != math.prod(shape):
        raise ValueError("it is truncated or damaged (a plane has the wrong size)")
    values = values.reshape(shape)[..., :3]  # a fourth sample is padding
    values = values if method in (_JPEG, _JPEG_XR) and len(content) != length else values[..., ::-1]
    for place, axis in enumerate(own):
        if (size := block.size[axis]) != block.stored[axis]:
            values = values.take(np.arange(size) * block.stored[axis] // size, place)
    values = values.transpose(*(own.index(axis) for axis in axes if axis in own), -1)
    return values.reshape(*(block.size.get(axis, 1) for axis in axes), -1)


def _scenes(file: Any) -> dict[int, list[_Block]]:
    """Without a pyramid's smaller copies, and with tiles in the order in which they cover each other."""
    blocks, scenes = list(map(_Block.of, file.subblock_directory)), defaultdict(list)
    if not blocks:
        raise ValueError("it holds no image")
    whole = {block.plane for block in blocks if not block.is_shrunk}
    for block in sorted(blocks, key=lambda one: (one.start.get("S", 0), one.start.get("M", 0))):
        if not (block.is_shrunk and (block.entry.pyramid_type or block.plane in whole)):
            scenes[block.start.get("S", 0)].append(block)
    return scenes


def _extent(blocks: list[_Block], axes: str) -> tuple[list[int], tuple[int, ...]]:
    corner = [min(block.start.get(axis, 0) for block in blocks) for axis in axes]
    ends = [max(b.start.get(axis, 0) + b.size.get(axis, 1) for b in blocks) for axis in axes]
    return corner, tuple(end - at for end, at in zip(ends, corner, strict=True))


def _laid_out(path: Path, scenes: list[list[_Block]], axes: str, max_pixels: int) -> Image:
    pixels = {block.pixel for blocks in scenes for block in blocks}
    dtype = np.result_type(*(pixel.base for pixel in pixels))
    samples = 3 if any(pixel.shape for pixel in pixels) else 1
    shape = (len(scenes), *_extent(scenes[0], axes)[1])
    require_size(shape, samples, dtype.itemsize + 1, max_pixels)
    data, seen = np.zeros((*shape, samples), dtype), np.zeros((*shape, 1), bool)
    for number, blocks in enumerate(scenes):
        corner = _extent(blocks, axes)[0]
        for block in blocks:
            tile = _decoded(block, axes)
            starts = (block.start.get(a, 0) - at for a, at in zip(axes, corner, strict=True))
            box: Any = (
                number,
                *(slice(at, at + n) for at, n in zip(starts, tile.shape, strict=False)),
            )
            data[box], seen[box] = tile, True
    image = from_named_axes(data, ["scene", *axes, "S"])
    if seen.all():
        return image
    warn_caller(f"{1 - seen.mean():.0%} of {path} was not recorded, and is read as 0")
    seen |= ~seen.any((-3, -2), keepdims=True)  # an empty plane is restored as the zeros it is
    image.extras["seen"] = np.broadcast_to(seen, data.shape).reshape(image.data.shape)
    return image


def _described(image: Image, about: ElementTree.Element) -> Image:
    metres = {
        distance.get("Id", ""): float(distance.findtext("Value") or 0)
        for distance in about.iterfind(".//Scaling/Items/Distance")
    }
    sizes = {a: size * 1e6 for a, size in metres.items() if a in tuple(image.axes) and size > 0}
    channels = about.findall(".//Information/Image/Dimensions/Channels/Channel")
    keys = ("EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry")
    optics = described_optics(
        about.findtext(".//Objective/LensNA"),
        about.findtext(".//ObjectiveSettings/RefractiveIndex")
        or about.findtext(".//Objective/Immersion"),
        *([channel.findtext(key) for channel in channels] for key in keys),
    )
    if (names := [channel.get("Name") for channel in channels]) and all(names):
        image.extras["channels"] = {"Name": names}
    if step := float(about.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0):
        image.extras["time_step"] = (step, "s")
    if bits := int(about.findtext(".//Information/Image/ComponentBitCount") or 0):
        image = with_white(image, 2**bits - 1)
    return image.replace(voxel_size=sizes, unit="µm" if sizes else None, optics=optics)


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    """Scenes of one size are read together, along an axis of their own."""
    with path.open("rb") as stream, require_extra("czifile").CziFile(stream) as file:
        about, scenes = ElementTree.fromstring(file.metadata() or "<none/>"), _scenes(file)
        used = dict.fromkeys(a for blocks in scenes.values() for b in blocks for a in b.start)
        axes = "".join(axis for axis in used if axis not in "SMYX") + "YX"
        wanted = list(scenes.values())
        if series is not None or len({_extent(blocks, axes)[1] for blocks in wanted}) > 1:
            names = {s.get("Index"): s.get("Name") for s in about.iterfind(".//S/Scenes/Scene")}
            wanted = [wanted[chosen(path, [names.get(str(n)) or "" for n in scenes], series)]]
        image = _laid_out(path, wanted, axes, max_pixels)
        attached = file.attachment_directory if file.header.attachment_directory_position else ()
        names_of_attached = [one.name for one in attached if one.name != "Thumbnail"]
    return leaving(
        _described(image, about), "other CZI metadata", group("attachments", names_of_attached)
    )


CZI = Format("CZI", (), read, sign=rb"ZISRAWFILE", has_series=True)
