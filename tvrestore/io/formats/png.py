"""PNG. libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, interleaved, require_size, without_alpha
from tvrestore.io.metadata import exif
from tvrestore.support.messages import warn_caller

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0"
_INCH = 0.0254
_LARGEST_PROFILE = 64 << 20


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(SIGNATURE)
    while at + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, at)
        if kind == b"IEND":
            return
        if kind != b"IDAT":
            yield kind, content[at + 8 : at + 8 + length]
        at += length + 12
    raise ValueError("it is truncated")


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _xmp(body: bytes) -> bytes | None:
    is_packed, packet = body[len(_XMP)], body[len(_XMP) + 2 :].split(b"\0", 2)[-1]
    return exif.upright_xmp(
        zlib.decompressobj().decompress(packet, _LARGEST_PROFILE) if is_packed else packet
    )


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    if len(content) >= _HEADER_END:
        width, height, bits = struct.unpack_from(">IIB", content, 16)
        require_size((height, width), 4, -(-bits // 8), max_pixels)
    chunks = list(_chunks(content))
    found = dict(chunks)
    if b"acTL" in found:
        warn_caller(f"{path} is an animation; only its first frame is read")
    samples = np.atleast_3d(imagecodecs.png_decode(content))
    count = samples.shape[-1]
    image = without_alpha(samples, "YXS", count - 1 if count % 2 == 0 else None)
    profile = resolution = None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if b"pHYs" in found:
        across, down, metric = struct.unpack(">IIB", found[b"pHYs"])
        resolution = (across * _INCH, down * _INCH) if metric and across and down else None
    extras = {
        "png_colour": [chunk for chunk in chunks if chunk[0] in _COLOUR_CHUNKS],
        "xmp": next(
            (_xmp(body) for kind, body in chunks if kind == b"iTXt" and body.startswith(_XMP)), None
        ),
        "png_text": [c for c in chunks if c[0] in _TEXT_CHUNKS and not c[1].startswith(b"XML:")],
    }
    block = found.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None
    return exif.upright(
        image.replace(icc_profile=profile, resolution=resolution, exif=block, extras=extras)
    )


def write(path: Path, image: Image) -> None:
    content = bytes(imagecodecs.png_encode(np.ascontiguousarray(interleaved(image)), level=4))
    chunks = [*image.extras.get("png_colour", ()), *image.extras.get("png_text", ())]
    if image.icc_profile:
        chunks = [chunk for chunk in chunks if chunk[0] != b"sRGB"]
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(image.icc_profile)))
    if dots := [round(r / _INCH) for r in image.resolution or ()]:
        if 0 < min(dots) <= max(dots) < 2**31:
            chunks.append((b"pHYs", struct.pack(">IIB", *dots, 1)))
        else:
            warn_caller("PNG cannot hold this resolution; left out")
    if xmp := image.extras.get("xmp"):
        chunks.append((b"iTXt", _XMP + bytes(4) + xmp))
    if image.exif:
        chunks.append((b"eXIf", image.exif))
    metadata = b"".join(_chunk(*chunk) for chunk in chunks)
    path.write_bytes(content[:_HEADER_END] + metadata + content[_HEADER_END:])


_HOLDS = ("alpha", "ICC profile", "EXIF", "resolution", "PNG gamma", "XMP")
PNG = Format("PNG", (".png",), read, write, _HOLDS, ("uint8", "uint16"), 1_000_000)
