"""AVIF: 8 bits through Pillow, and 10 or 12 through imagecodecs."""

from __future__ import annotations

import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.format import Format
from tvrestore.io.formats import rare_pictures
from tvrestore.io.image import Image, interleaved, leaving
from tvrestore.io.metadata import boxes, colour_space
from tvrestore.io.values import as_photograph
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_QUALITY = 95


def _properties(content: bytes, kind: bytes) -> list[boxes.Box]:
    return [box for box in boxes.inside(content, b"meta", b"iprp", b"ipco") if box.kind == kind]


def _labels_at(content: bytes) -> int | None:
    """Where the codes of the primaries and the curve lie."""
    starts = (box.start for box in _properties(content, b"colr"))
    return next((at + 4 for at in starts if content[at : at + 4] == b"nclx"), None)


def _deep(content: bytes, picture: Any) -> Array | None:
    samples = codecs.avif_decode(content)
    if samples.dtype.itemsize == 1:
        return None
    return samples[0] if getattr(picture, "n_frames", 1) > 1 else samples


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    image = rare_pictures.read(path, max_pixels, functools.partial(_deep, content))
    if at := _labels_at(content):
        image = colour_space.labelled(image, *struct.unpack_from(">HH", content, at))
    header = content[: next((b.stop for b in boxes.boxes(content) if b.kind == b"meta"), 0)]
    if b"tmap" in header:
        image.extras["gain_map"] = True
    roles = (content[box.start : box.stop] for box in _properties(content, b"auxC"))
    image = leaving(image, "depth map" * any(b"alpha" not in role for role in roles))
    if image.data.dtype == np.uint8:
        return image
    has_twelve = any(content[box.start + 2] & 0x20 for box in _properties(content, b"av1C"))
    return as_photograph(image, 4095 if has_twelve or image.data.max() > 1023 else 1023)


def _write_deep(path: Path, image: Image) -> None:
    others = {"ICC profile": image.icc_profile, "EXIF": image.exif, "XMP": image.extras.get("xmp")}
    if lost := [name for name, value in others.items() if value]:
        warn_caller(f"an AVIF of over 8 bits is written without the {', '.join(lost)}")
    samples, bits = interleaved(image), round(image.extras["white"]).bit_length()
    path.write_bytes(
        codecs.avif_encode(np.ascontiguousarray(samples), _QUALITY, bitspersample=bits)
    )


def write(path: Path, image: Image) -> None:
    if image.data.dtype == np.uint8:
        rare_pictures.write("AVIF", path, image, quality=_QUALITY, subsampling="4:4:4")
    else:
        _write_deep(path, image)
    if not colour_space.unusual(image) or (image.icc_profile and image.data.dtype == np.uint8):
        return
    # Neither encoder takes the labels. Those of this box overrule those of the stream.
    content = bytearray(path.read_bytes())
    if (at := _labels_at(bytes(content))) is None:
        raise ValueError(
            f"this AVIF cannot be given its {' and '.join(colour_space.unusual(image))}; use PNG"
        )
    struct.pack_into(">HH", content, at, *colour_space.codes(image))
    path.write_bytes(content)


AVIF = Format(
    "AVIF",
    (".avif",),
    read,
    write,
    ("alpha", "ICC profile", "colour space", "EXIF", "XMP"),
    ("uint8",),
    65535,
    rb".{4}ftyp(avi[fs]|m[is]f1.{4,24}avi[fs])",
    depths=(10, 12),
)
