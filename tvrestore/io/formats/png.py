"""PNG. libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import png

from tvrestore.io import codecs
from tvrestore.io.format import Format
from tvrestore.io.image import Image, group, interleaved, leaving, require_size, without_alpha
from tvrestore.io.metadata import colour_space, exif
from tvrestore.support.messages import warn_caller

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_STRUCTURE = (b"IHDR", b"PLTE", b"tRNS", b"acTL", b"fcTL", b"fdAT", b"iDOT", b"tIME", b"sBIT")
"""These describe how and when the old pixels were coded."""
_STILL_TRUE = (b"sCAL", b"mDCV", b"cLLI")
_XMP = b"XML:com.adobe.xmp\0"
_GAMMA_OF_ONE = struct.pack(">I", 100_000)
_INCH = 0.0254
_LARGEST_PROFILE = 64 << 20


def _is_xmp(kind: bytes, body: bytes) -> bool:
    return kind == b"iTXt" and body.startswith(_XMP)


def _labelled(image: Image, found: dict[bytes, bytes]) -> Image:
    """By the chunk that the specification ranks highest."""
    if len(codes := found.get(b"cICP", b"")) == 4:
        return colour_space.labelled(image, codes[0], codes[1])
    is_linear = found.get(b"gAMA") == _GAMMA_OF_ONE and not {b"iCCP", b"sRGB"} & set(found)
    return image.replace(curve="linear") if is_linear else image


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
    chunks = [one for one in png.Reader(bytes=content).chunks() if one[0] not in (b"IDAT", b"IEND")]
    found = dict(chunks)
    if b"acTL" in found:
        warn_caller(f"{path} is an animation; only its first frame is read")
    samples = np.atleast_3d(codecs.png_decode(content))
    count = samples.shape[-1]
    image = without_alpha(samples, "YXS", count - 1 if count % 2 == 0 else None)
    profile = resolution = None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if b"pHYs" in found:
        across, down, metric = struct.unpack(">IIB", found[b"pHYs"])
        resolution = (across * _INCH, down * _INCH) if metric and across and down else None
    extras: dict[str, Any] = {
        "png_colour": [chunk for chunk in chunks if chunk[0] in _COLOUR_CHUNKS],
        "xmp": next((_xmp(body) for kind, body in chunks if _is_xmp(kind, body)), None),
        "png_text": [c for c in chunks if c[0] in _TEXT_CHUNKS and not _is_xmp(*c)],
    }
    known = (*_STRUCTURE, *_COLOUR_CHUNKS, *_TEXT_CHUNKS, b"iCCP", b"eXIf")
    others = dict.fromkeys(kind.decode("latin-1") for kind in found if kind not in known)
    if resolution or len(set(struct.unpack(">II", found.get(b"pHYs", bytes(8))[:8]))) == 1:
        others.pop("pHYs", None)
    # A small last letter marks a chunk as safe to copy when the pixels change.
    extras["png_chunks"] = {
        name: [chunk for chunk in chunks if chunk[0] == name.encode("latin-1")]
        for name in others
        if name[3].islower() or name.encode("latin-1") in _STILL_TRUE
    }
    block = found.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None
    image = image.replace(icc_profile=profile, resolution=resolution, exif=block, extras=extras)
    unsafe = group("PNG chunks", (name for name in others if name not in extras["png_chunks"]))
    return exif.upright(leaving(_labelled(image, found), unsafe))


def write(path: Path, image: Image) -> None:
    content = bytes(codecs.png_encode(np.ascontiguousarray(interleaved(image)), level=4))
    chunks = [*image.extras.get("png_colour", ()), *image.extras.get("png_text", ())]
    chunks += [chunk for own in image.extras.get("png_chunks", {}).values() for chunk in own]
    if comment := image.extras.get("comment"):
        chunks.append((b"iTXt", b"Comment" + bytes(5) + comment.decode(errors="replace").encode()))
    if colour_space.unusual(image) and not (image.extras.get("png_colour") or image.icc_profile):
        chunks.append((b"cICP", bytes([*colour_space.codes(image), 0, 1])))
        image = image.replace(icc_profile=colour_space.profile_for(image))  # for older viewers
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
    with path.open("wb") as file:
        file.write(content[:_HEADER_END])
        for chunk in chunks:
            png.write_chunk(file, *chunk)
        file.write(content[_HEADER_END:])


_HOLDS = ("alpha", "ICC profile", "EXIF", "resolution", "XMP", "colour space", "comment")
_OWN = ("PNG gamma", "PNG text", "PNG chunks")
PNG = Format("PNG", (".png",), read, write, _HOLDS + _OWN, ("uint8", "uint16"), 1_000_000)
