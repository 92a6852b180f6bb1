"""PGM and PPM, whose header states their white."""

from __future__ import annotations

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.colour import full_scale
from tvrestore.io.format import Format
from tvrestore.io.formats import through_imageio
from tvrestore.io.image import Image, interleaved
from tvrestore.io.values import as_photograph
from tvrestore.support.arrays import Array

_HEADER = re.compile(rb"P[2356]((?:(?:\s|#[^\r\n]*+)++\d+){3})")
_REMARK = re.compile(rb"# ?([^\r\n]*)")


def _deep(content: bytes, picture: Any) -> Array:
    """As stored, and not stretched to the type's range."""
    codec, _, start, _ = picture.tile[0]
    shape, body = (*picture.size[::-1], len(picture.getbands())), content[start:]
    if codec == "ppm_plain":
        values = np.array(_REMARK.sub(b"", body).split(), np.uint16)
    else:
        values = np.frombuffer(body, ">u2", len(body) // 2)
    if values.size < math.prod(shape):
        raise ValueError("it is truncated")
    return values[: math.prod(shape)].reshape(shape).astype(np.uint16)


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    if not (header := _HEADER.match(content)):
        return through_imageio.read(path, max_pixels)
    white = int(_REMARK.sub(b"", header[1]).split()[2])
    deep = functools.partial(_deep, content) if white > 255 else None
    image = through_imageio.read(path, max_pixels, deep)
    image.extras["comment"] = b"\n".join(_REMARK.findall(header[1])) or None
    return as_photograph(image, white) if deep else image


def write(path: Path, image: Image) -> None:
    samples = interleaved(image)
    white = round(image.extras.get("white") or full_scale(samples.dtype))
    remarks = [b"# " + line for line in (image.extras.get("comment") or b"").splitlines()]
    numbers = [f"P{samples.ndim + 3}", f"{samples.shape[1]} {samples.shape[0]}", f"{white}\n"]
    kind, *rest = (line.encode() for line in numbers)
    body = samples.astype(samples.dtype.newbyteorder(">")).tobytes()
    path.write_bytes(b"\n".join([kind, *remarks, *rest]) + body)


NETPBM = Format(
    "PGM/PPM",
    (".pgm", ".ppm", ".pnm"),
    read,
    write,
    ("comment",),
    ("uint8", "uint16"),
    1_000_000,
    rb"P[1-6f]\s",
    depths=range(9, 16),
)
