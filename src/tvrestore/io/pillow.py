"""JPEG, WebP and BMP, through Pillow."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, WebPImagePlugin
from PIL import Image as Pillow

from tvrestore._validation import warn_caller
from tvrestore.io import exif
from tvrestore.io.colour import rgb_from_cmyk
from tvrestore.io.format import Format
from tvrestore.io.image import Image, interleaved, require_size, without_alpha

_LARGEST_JPEG_EXIF = 65533 - len(exif.PREFIX)


def _read(opener: Any, path: Path, max_pixels: int) -> Image:
    # The plugin's own class, since Image.open has a pixel limit that is shared by the process.
    with opener(path) as picture:
        require_size(picture.size[::-1], 4, 1, max_pixels)
        if getattr(picture, "n_frames", 1) > 1:
            warn_caller(f"{path} is an animation; only its first frame is read")
        picture.load()
        info, mode = picture.info, picture.mode
        if mode not in ("L", "RGB", "RGBA", "CMYK"):
            mode = "L" if mode == "1" else "RGBA" if picture.has_transparency_data else "RGB"
        samples = np.atleast_3d(np.array(picture.convert(mode)))
    # Pillow makes up 72 dpi for a JPEG whose EXIF names no resolution; keeping that is harmless.
    dots = tuple(map(float, info.get("dpi", (0, 0))))
    image = without_alpha(samples, "YXS", 3 if mode == "RGBA" else None).replace(
        icc_profile=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(exif.PREFIX) or None,
        resolution=dots if min(dots) > 0 else None,
    )
    return exif.upright(rgb_from_cmyk(image) if mode == "CMYK" else image)


def _write(kind: str, path: Path, image: Image, **options: Any) -> None:
    if image.exif and kind == "JPEG" and len(image.exif) > _LARGEST_JPEG_EXIF:
        warn_caller("JPEG cannot hold an EXIF block this large; it is left out")
    elif image.exif:
        options["exif"] = exif.PREFIX + image.exif
    if image.icc_profile:
        options["icc_profile"] = image.icc_profile
    if image.resolution:
        options["dpi"] = image.resolution
    Pillow.fromarray(np.ascontiguousarray(interleaved(image))).save(path, kind, **options)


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
    ("ICC profile", "EXIF", "resolution"),
    65500,
    quality=95,
    subsampling=0,
)
WEBP = _format(
    "WebP",
    ".webp",
    WebPImagePlugin.WebPImageFile,
    ("alpha", "ICC profile", "EXIF"),
    16383,
    lossless=True,
    exact=True,
)
BMP = _format("BMP", ".bmp", BmpImagePlugin.BmpImageFile, ("resolution",), 32767)
