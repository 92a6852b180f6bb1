"""PGM and PPM, whose header states their white."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from tvrestore.io.colour import full_scale
from tvrestore.io.format import Format
from tvrestore.io.formats import rare_pictures
from tvrestore.io.image import Image, interleaved, require_size, without_alpha
from tvrestore.io.values import as_photograph
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_HEADER = re.compile(rb"P[2356]((?:(?:\s|#[^\r\n]*+)++\d{1,10}+){3})\s")
_REMARK = re.compile(rb"# ?([^\r\n]*)")


def _samples(content: bytes, header: re.Match[bytes], max_pixels: int) -> tuple[Array, int, bool]:
    """As stored; with their white, and whether another picture follows."""
    width, height, white = map(int, _REMARK.sub(b"", header[1]).split())
    shape, start = (height, width, 3 if content[1] in b"36" else 1), header.end()
    if not 0 < white < 1 << 16:
        raise ValueError(f"its white, {white}, is not between 1 and 65535")
    dtype, count = np.dtype(">u2" if white > 255 else "u1"), math.prod(shape)
    require_size(shape[:2], shape[2], dtype.itemsize, max_pixels)
    if content[1] in b"23":
        body, follows, _ = _REMARK.sub(b" ", content[start:]).partition(b"P")
        if wrong := re.search(rb"\S*[^\s\d]\S*|\d{9,}", body):
            raise ValueError(f"it has {wrong[0][:20]!r} where a value up to {white} should be")
        values, rest = np.array(body.split(), np.int32), follows
    else:
        values = np.frombuffer(
            content, dtype, min(count, (len(content) - start) // dtype.itemsize), start
        )
        rest = content[start + values.nbytes :].strip()
    if values.size < count:
        raise ValueError("it is truncated")
    if values.size > count or (rest and not rest.startswith(b"P")):
        raise ValueError(f"it holds more values than its header's {width} x {height}")
    if values.max() > white:
        raise ValueError(f"it has the value {values.max()}, above its white of {white}")
    return values.reshape(shape).astype(dtype.newbyteorder("=")), white, bool(rest)


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    if content[1] not in b"2356":  # bits or floats
        return rare_pictures.read(path, max_pixels)
    if not (header := _HEADER.match(content)):
        raise ValueError("it is truncated or damaged (its header makes no sense)")
    samples, white, has_more = _samples(content, header, max_pixels)
    if has_more:
        warn_caller(f"{path} holds several pictures; only the first is read")
    if white < 255:
        samples = np.rint(samples * (255 / white)).astype(np.uint8)
    comment = b"\n".join(_REMARK.findall(header[1])) or None
    image = without_alpha(samples, "YXS", None).replace(extras={"comment": comment})
    return as_photograph(image, white) if white > 255 else image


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
