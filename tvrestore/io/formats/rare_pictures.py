"""GIF, TGA and the like, through Pillow; and the 8-bit kinds of Netpbm, JPEG 2000 and AVIF."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image as Pillow
from PIL import UnidentifiedImageError

from tvrestore.io.format import Format
from tvrestore.io.formats import through_pillow
from tvrestore.io.image import Image, colours, leaving
from tvrestore.io.metadata import exif
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_READ = ("GIF", "PPM", "JPEG2000", "AVIF", "SGI", "SUN", "PCX", "QOI", "ICO", "DDS", "PSD", "TGA")
"""By Pillow's names. Its other plugins start programs, or guess."""


def _header(path: Path) -> Any:
    """By the plugins' own classes, since `Pillow.open` has a pixel limit that the process shares."""
    Pillow.init()
    with path.open("rb") as file:
        head = file.read(16)
    for opener, accepts in (Pillow.OPEN[name] for name in _READ if name in Pillow.OPEN):
        if accepts is None or accepts(head) is True:
            with contextlib.suppress(SyntaxError):
                return opener(path, str(path))  # type: ignore[arg-type]
    raise UnidentifiedImageError("its header makes no sense")


def recognised(path: Path) -> Format | None:
    try:
        with _header(path) as picture:
            return _WRITTEN.get(picture.format, Format(picture.format, (), read))
    except UnidentifiedImageError:
        return None


def read(path: Path, max_pixels: int, deep: Callable[[Any], Array | None] | None = None) -> Image:
    """Pillow cuts colour to 8 bits without a word, so `deep` gives samples that have more."""
    with _header(path) as picture:
        mode = through_pillow.displayed_mode(picture, path, max_pixels)
        if picture.format == "SGI" and path.read_bytes()[3] > 1:
            raise ValueError("16-bit SGI is not supported; convert it to TIFF")
        samples, info = deep(picture) if deep else None, dict(picture.info)
        others = {
            "layers and Photoshop settings": picture.format == "PSD",
            "other sizes of the icon": len(info.get("sizes", ())) > 1,
        }
        if samples is None:
            samples = np.array(picture if picture.mode == mode else picture.convert(mode))
    info["comment"] = info.get("comment") or info.get("id_section")
    image = through_pillow.described(samples, mode, info)
    return leaving(image, *(name for name, is_there in others.items() if is_there))


def write(kind: str, path: Path, image: Image, **options: Any) -> None:
    if kind == "GIF" and colours(image) == 3:
        warn_caller("GIF holds 256 colours, so the picture is rounded to those; PNG would keep it")
    carried = {
        "icc_profile": image.icc_profile,
        "exif": image.exif and exif.PREFIX + image.exif,
        "xmp": image.extras.get("xmp"),
        "comment": kind == "GIF" and image.extras.get("comment"),
    }
    options |= {name: value for name, value in carried.items() if value}
    through_pillow.save(kind, path, image, **options)


def _format(name: str, suffix: str, holds: tuple[str, ...]) -> Format:
    return Format(name, (suffix,), read, functools.partial(write, name), holds, ("uint8",), 65535)


_WRITTEN = {"GIF": _format("GIF", ".gif", ("comment",)), "TGA": _format("TGA", ".tga", ("alpha",))}
FORMATS = tuple(_WRITTEN.values())
