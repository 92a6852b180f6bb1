"""JPEG 2000, through imagecodecs if it has more than 8 bits. It is written without loss."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.format import Format
from tvrestore.io.formats import rare_pictures
from tvrestore.io.image import Image, group, interleaved, leaving, require_size
from tvrestore.io.metadata import boxes
from tvrestore.io.values import as_photograph

SIGNATURE = b"\0\0\0\x0cjP  "
_STREAM = b"\xff\x4f\xff\x51"
_STRUCTURE = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"rreq", b"free")
_MEANINGS = {b"xml ": "XML", b"uuid": "vendor's data, such as georeferencing", b"asoc": "GML"}


def _profile(content: bytes) -> bytes | None:
    found = (box for box in boxes.inside(content, b"jp2h") if box.kind == b"colr")
    return next((content[b.start + 3 : b.stop] for b in found if content[b.start] in (2, 3)), None)


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    parts = list(boxes.boxes(content)) if content.startswith(SIGNATURE) else []
    streams = [box.start for box in parts if box.kind == b"jp2c"] if parts else [0]
    if not streams or len(content) < streams[0] + 43:
        raise ValueError("it is truncated")
    right, bottom, left, top, count, depth = struct.unpack_from(">8x4I16xHB", content, streams[0])
    bits = (depth & 0x7F) + 1
    if count > 4:  # which Pillow does not open
        require_size((bottom - top, right - left), count, 4, max_pixels)
        bands = codecs.jpeg2k_decode(content, planar=False)
        image = Image(bands, "YXS", extras={"not_colour": True})
    elif bits > 8:
        image = rare_pictures.read(path, max_pixels, lambda _: codecs.jpeg2k_decode(content))
        image = as_photograph(image, 2**bits - 1)
    else:
        image = rare_pictures.read(path, max_pixels)
    if (image.extras.get("comment") or b"").startswith((b"Created by", b"Kakadu")):
        image.extras["comment"] = None  # the encoder's name
    kinds = (box.kind for box in parts if box.kind not in _STRUCTURE)
    return leaving(
        image.replace(icc_profile=image.icc_profile or _profile(content)),
        group("JPEG 2000 boxes", (_MEANINGS.get(k, k.decode("latin-1")) for k in kinds)),
        f"{len(streams) - 1} further pictures" * (len(streams) > 1),
    )


def write(path: Path, image: Image) -> None:
    white = image.extras.get("white")
    path.write_bytes(
        codecs.jpeg2k_encode(
            np.ascontiguousarray(interleaved(image)),
            codecformat="jp2" if path.suffix.lower() == ".jp2" else "j2k",
            bitspersample=round(white).bit_length() if white else None,
            reversible=True,
            planar=False,
        )
    )


JPEG_2000 = Format(
    "JPEG 2000",
    (".jp2", ".j2k"),
    read,
    write,
    ("alpha",),
    ("uint8", "uint16"),
    1_000_000,
    SIGNATURE + b"|" + _STREAM,
    depths=range(9, 16),
)
