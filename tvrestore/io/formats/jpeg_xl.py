"""JPEG XL, through imagecodecs. It is written without loss."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from tvrestore.io import codecs
from tvrestore.io.format import Format
from tvrestore.io.image import Image, colours, group, interleaved, leaving, require_size
from tvrestore.io.metadata import boxes, colour_space, exif, jxl_header
from tvrestore.io.values import as_photograph
from tvrestore.support.messages import warn_caller

_CONTAINER = b"\0\0\0\x0cJXL \r\n\x87\n"
_BRAND = boxes.box(b"ftyp", b"jxl \0\0\0\0jxl ")
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jbrd")
_LARGEST_BOX = 64 << 20


def _parts(content: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """The stream, and the other boxes."""
    if not content.startswith(_CONTAINER):
        return content, {}
    stream, others = [], {}
    for kind, start, stop in boxes.boxes(content):
        if kind in (b"jxlc", b"jxlp"):
            stream.append(content[start + 4 * (kind == b"jxlp") : stop])
        elif kind == b"brob":
            unpacked = codecs.brotli_decode(content[start + 4 : stop], out=_LARGEST_BOX)
            others[content[start : start + 4]] = bytes(unpacked)
        else:
            others[kind] = content[start:stop]
    return b"".join(stream), others


def _decoded(content: bytes, header: jxl_header.Header) -> Image:
    samples = np.atleast_3d(codecs.jpegxl_decode(content, index=0))
    if header.others not in ([], [0]):  # such come as planes
        samples = np.moveaxis(samples, 0, -1)
    count = samples.shape[-1] - len(header.others)
    alpha = None if header.alpha is None else samples[..., count + header.alpha]
    data = samples[..., :count] if count > 1 else samples[..., 0]
    return Image(data, "YXS"[: data.ndim], alpha)


def read(path: Path, max_pixels: int) -> Image:
    content = path.read_bytes()
    stream, others = _parts(content)
    header = jxl_header.parsed(stream)
    require_size(header.shape, 3 + len(header.others), -(-header.bits // 8), max_pixels)
    if header.is_cmyk:
        raise ValueError("CMYK in JPEG XL is not supported; convert it to RGB")
    if header.is_animation:
        warn_caller(f"{path} is an animation; only its first frame is read")
    # Having no colour management, the decoder gives such a picture in linear sRGB.
    is_linear = header.has_profile and header.is_xyb
    labels = (1, 8) if is_linear else (header.primaries or 0, header.curve or 0)
    image = colour_space.labelled(_decoded(content, header), *labels)
    is_unread = header.has_profile and not is_linear
    if is_unread and b"jbrd" in others:  # a JPEG that was packed again, and still has its profile
        with JpegImageFile(io.BytesIO(codecs.jpegxl_decode_jpeg(content))) as original:
            image, is_unread = image.replace(icc_profile=original.info.get("icc_profile")), False
    block = others.pop(b"Exif", b"")
    extras = {
        "xmp": exif.upright_xmp(others.pop(b"xml ", None)),
        "gain_map": others.pop(b"jhgm", None) and True,
        "unread_profile": is_unread,
        "premultiplied": header.is_premultiplied,
    }
    image = leaving(
        image.replace(exif=exif.as_upright(block[4 + int.from_bytes(block[:4]) :]), extras=extras),
        "ICC profile" * (header.has_profile and not image.icc_profile),
        "custom colour space" * (not header.has_profile and 0 in labels),
        "extra channels" * (len(header.others) > (header.alpha is not None)),
        group("JPEG XL boxes", (k.decode("latin-1") for k in others if k not in _STRUCTURE)),
    )
    return as_photograph(image, 2**header.bits - 1)


def write(path: Path, image: Image) -> None:
    white, samples = image.extras.get("white"), np.ascontiguousarray(interleaved(image))
    bits = round(white).bit_length() if white else None
    stream, others = _parts(bytes(codecs.jpegxl_encode(samples, lossless=True, bitspersample=bits)))
    if not jxl_header.can_state(*(labels := colour_space.codes(image))):
        raise ValueError(
            f"JPEG XL cannot hold the {' and '.join(colour_space.unusual(image))}; use PNG"
        )
    # The encoder calls all but 8 bits linear.
    stream = jxl_header.relabelled(stream, colours(image) == 1, *labels)
    parts = {
        b"jxll": others.get(b"jxll"),
        b"Exif": image.exif and bytes(4) + image.exif,
        b"xml ": image.extras.get("xmp"),
    }
    if kept := b"".join(boxes.box(kind, body) for kind, body in parts.items() if body):
        stream = _CONTAINER + _BRAND + kept + b"\0\0\0\0jxlc" + stream
    path.write_bytes(stream)


JPEG_XL = Format(
    "JPEG XL",
    (".jxl",),
    read,
    write,
    ("alpha", "colour space", "EXIF", "XMP"),
    ("uint8", "float32", "uint16"),
    1_000_000,
    rb"\xff\x0a|\0\0\0\x0cJXL ",
    depths=range(9, 16),
)
