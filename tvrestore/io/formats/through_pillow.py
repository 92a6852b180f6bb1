"""JPEG, WebP and BMP, through Pillow."""

from __future__ import annotations

import functools
import io
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, WebPImagePlugin
from PIL import Image as Pillow

from tvrestore.io.colour import rgb_from_cmyk
from tvrestore.io.format import Format
from tvrestore.io.image import Image, group, interleaved, leaving, require_size, without_alpha
from tvrestore.io.metadata import exif
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_IPTC = 0x0404
_OF_IPTC = (_IPTC, 0x0425, 0x03ED)
"""With its digest, and the resolution."""
_KNOWN = (
    b"JFIF",
    b"JFXX",
    b"Exif",
    b"http://ns.adobe.com/xap/",
    b"ICC_PROFILE",
    b"Photoshop",
    b"Adobe",
    b"MPF",
)
_LARGEST_JPEG_BLOCK = 65500
_LARGEST_JPEG_EXIF = 65533 - len(exif.PREFIX)


def displayed_mode(picture: Any, path: Path, max_pixels: int) -> str:
    """Judge an open picture's header, and give the mode that holds it as it is shown."""
    require_size(picture.size[::-1], 4, 1, max_pixels)
    if getattr(picture, "n_frames", 1) > 1 and picture.format != "MPO":
        warn_caller(f"{path} is an animation; only its first frame is read")
    mode: str = picture.mode
    if mode in ("L", "LA", "RGB", "RGBA", "CMYK", "I", "F") or mode.startswith("I;16"):
        return mode
    return "L" if mode == "1" else "RGBA" if picture.has_transparency_data else "RGB"


def _captions(info: Mapping[Any, Any]) -> dict[str, Any]:
    xmp = exif.upright_xmp(info.get("xmp"))
    found = {
        "xmp": xmp,
        "iptc": info.get("photoshop", {}).get(_IPTC),
        "comment": info.get("comment"),
        "gain_map": xmp and b"hdrgm" in xmp,
    }
    return {key: value for key, value in found.items() if value}


def described(samples: Array, mode: str, info: Mapping[Any, Any]) -> Image:
    """From decoded samples and Pillow's `info`."""
    samples = np.atleast_3d(samples)
    # Pillow makes up 72 dpi for a JPEG whose EXIF names no resolution; keeping that is harmless.
    dots = tuple(map(float, info.get("dpi", (0, 0))))
    has_alpha = mode != "CMYK" and samples.shape[-1] in (2, 4)
    image = without_alpha(samples, "YXS", samples.shape[-1] - 1 if has_alpha else None).replace(
        icc_profile=info.get("icc_profile") or None,
        exif=(info.get("exif") or b"").removeprefix(exif.PREFIX) or None,
        resolution=dots if min(dots) > 0 else None,
        extras=_captions(info),
    )
    return exif.upright(rgb_from_cmyk(image) if mode == "CMYK" else image)


def _read(opener: Any, path: Path, max_pixels: int) -> Image:
    # The plugin's own class, since Image.open has a pixel limit that is shared by the process.
    with opener(path) as picture:
        mode = displayed_mode(picture, path, max_pixels)
        image = described(
            np.array(picture if picture.mode == mode else picture.convert(mode)), mode, picture.info
        )
        segments, resources = getattr(picture, "applist", ()), picture.info.get("photoshop", {})
    return _with_segments(image, path, segments, resources) if segments else image


def _with_segments(image: Image, path: Path, segments: Any, resources: Any) -> Image:
    """What a JPEG holds that Pillow does not interpret."""
    content = path.read_bytes()
    if remarks := [body for name, body in segments if name == "COM"]:
        image.extras["comment"] = b"\n".join(remarks)
    # Apple's gain map is a second picture in the file, and only that says what it is.
    has_second = any(body.startswith(b"MPF") for _, body in segments)
    if has_second and re.search(rb"HDRGainMap|iso:ts:21496", content):
        image.extras["gain_map"] = True
    others = (name for name, body in segments if name != "COM" and not body.startswith(_KNOWN))
    return leaving(
        image,
        "further pictures" * (has_second and "gain_map" not in image.extras),
        "video" * bool(re.search(rb"\0\0\0.ftyp(mp4|iso|qt )", content, re.DOTALL)),
        "Photoshop settings" * bool(set(resources) - set(_OF_IPTC)),
        group("JPEG segments", others),
    )


def _write(kind: str, path: Path, image: Image, **options: Any) -> None:
    if image.exif and kind == "JPEG" and len(image.exif) > _LARGEST_JPEG_EXIF:
        warn_caller("JPEG cannot hold an EXIF block this large; it is left out")
    elif image.exif:
        options["exif"] = exif.PREFIX + image.exif
    xmp, iptc = (image.extras.get(key) for key in ("xmp", "iptc"))
    if kind == "JPEG" and max(len(xmp or b""), len(iptc or b"")) > _LARGEST_JPEG_BLOCK:
        warn_caller("JPEG cannot hold XMP or IPTC this large; they are left out")
        xmp = iptc = None
    if xmp:
        options["xmp"] = xmp
    if iptc and kind == "JPEG":
        body = (
            b"Photoshop 3.0\x008BIM"
            + struct.pack(">HHI", _IPTC, 0, len(iptc))
            + iptc
            + b"\0" * (len(iptc) % 2)
        )
        options["extra"] = b"\xff\xed" + struct.pack(">H", len(body) + 2) + body
    if comment := kind == "JPEG" and image.extras.get("comment"):
        if len(comment) > _LARGEST_JPEG_BLOCK:
            warn_caller("JPEG cannot hold a comment this long; its end is left out")
        options["comment"] = comment[:_LARGEST_JPEG_BLOCK]
    if image.icc_profile:
        options["icc_profile"] = image.icc_profile
    if image.resolution:
        options["dpi"] = image.resolution
    save(kind, path, image, **options)


def save(kind: str, path: Path, image: Image, **options: Any) -> None:
    """Through memory, since Pillow does not notice a disk that fills during its last block."""
    file = io.BytesIO()
    Pillow.fromarray(np.ascontiguousarray(interleaved(image))).save(file, kind, **options)
    path.write_bytes(file.getvalue())


def _format(
    name: str, suffixes: str, opener: Any, holds: tuple[str, ...], side: int, **options: Any
) -> Format:
    read, write = (
        functools.partial(_read, opener),
        functools.partial(_write, name.upper(), **options),
    )
    return Format(name, tuple(suffixes.split()), read, write, holds, ("uint8",), side)


JPEG = _format(
    "JPEG",
    ".jpg .jpeg",
    JpegImagePlugin.JpegImageFile,
    ("ICC profile", "EXIF", "resolution", "XMP", "IPTC", "comment"),
    65500,
    quality=95,
    subsampling=0,
)
WEBP = _format(
    "WebP",
    ".webp",
    WebPImagePlugin.WebPImageFile,
    ("alpha", "ICC profile", "EXIF", "XMP"),
    16383,
    lossless=True,
    exact=True,
)
BMP = _format("BMP", ".bmp", BmpImagePlugin.BmpImageFile, ("resolution",), 32767)
