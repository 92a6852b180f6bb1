"""JPEG XL, through imagecodecs. It is written without loss."""

from __future__ import annotations

import re
from pathlib import Path

import imagecodecs
import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, interleaved, require_size, without_alpha
from tvrestore.support.messages import warn_caller


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(content, index=0))
    require_size(samples.shape[:2], 1, 0, max_pixels)
    if content.startswith(b"\0") and re.search(rb"Exif|xml |brob", content[:4096]):
        warn_caller(f"the EXIF and XMP of {path} are not read")
    count = samples.shape[-1]
    return without_alpha(samples, "YXS", count - 1 if count % 2 == 0 else None)


def write(path: Path, image: Image) -> None:
    path.write_bytes(
        imagecodecs.jpegxl_encode(np.ascontiguousarray(interleaved(image)), lossless=True)
    )


JPEG_XL = Format(
    "JPEG XL",
    (".jxl",),
    read,
    write,
    ("alpha",),
    ("uint8", "float32", "uint16"),
    1_000_000,
    rb"\xff\x0a|\0\0\0\x0cJXL ",
)
