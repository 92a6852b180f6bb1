"""GIF, TGA and the like, through imageio; and the 8-bit kinds of Netpbm, JPEG 2000 and AVIF."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image as Pillow
from PIL import UnidentifiedImageError

from tvrestore.io.format import Format
from tvrestore.io.formats import through_pillow
from tvrestore.io.image import Image, interleaved, leaving
from tvrestore.io.metadata import exif
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_READ = ("GIF", "PPM", "JPEG2000", "AVIF", "SGI", "SUN", "PCX", "QOI", "ICO", "DDS", "PSD", "TGA")
"""By Pillow's names. Its other plugins start programs, or guess."""


def _header(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Pillow.DecompressionBombWarning)  # max_pixels decides
        return Pillow.open(path, formats=_READ)


def recognised(path: Path) -> Format | None:
    try:
        with _header(path) as picture:
            return _WRITTEN.get(picture.format, Format(picture.format, (), read))
    except UnidentifiedImageError:
        return None


def read(path: Path, max_pixels: int, deep: Callable[[Any], Array | None] | None = None) -> Image:
    """Pillow cuts colour to 8 bits without a word, so `deep` gives samples that have more."""
    import imageio.v3 as imageio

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
        # From an open file, since imageio takes some names for addresses or archives.
        with path.open("rb") as file:
            samples = np.array(imageio.imread(file, plugin="pillow", index=0, mode=mode))
    info["comment"] = info.get("comment") or info.get("id_section")
    image = through_pillow.described(samples, mode, info)
    return leaving(image, *(name for name, is_there in others.items() if is_there))


def write(suffix: str, path: Path, image: Image, **options: Any) -> None:
    import imageio.v3 as imageio

    samples = np.ascontiguousarray(interleaved(image))
    if suffix == ".gif" and samples.ndim == 3:
        warn_caller("GIF holds 256 colours, so the picture is rounded to those; PNG would keep it")
    carried = {
        "icc_profile": image.icc_profile,
        "exif": image.exif and exif.PREFIX + image.exif,
        "xmp": image.extras.get("xmp"),
        "comment": suffix == ".gif" and image.extras.get("comment"),
    }
    options |= {name: value for name, value in carried.items() if value}
    with path.open("wb") as file:
        imageio.imwrite(file, samples, plugin="pillow", extension=suffix, **options)


def _format(name: str, suffix: str, holds: tuple[str, ...]) -> Format:
    return Format(name, (suffix,), read, functools.partial(write, suffix), holds, ("uint8",), 65535)


_WRITTEN = {"GIF": _format("GIF", ".gif", ("comment",)), "TGA": _format("TGA", ".tga", ("alpha",))}
FORMATS = tuple(_WRITTEN.values())
