"""GIF, Netpbm, JPEG 2000, AVIF, TGA and the like, through imageio.

Its Pillow plugin cuts deep colour to 8 bits without a word, so those samples are decoded apart.
"""

from __future__ import annotations

import functools
import math
import re
import warnings
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image as Pillow
from PIL import UnidentifiedImageError

from tvrestore.io.format import Format
from tvrestore.io.formats import through_pillow
from tvrestore.io.image import Image, interleaved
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


def _deep_netpbm(path: Path, picture: Any) -> Array | None:
    """As stored, and not stretched to the type's range."""
    codec, _, start, arguments = picture.tile[0]
    deep = picture.mode == "I" or (codec != "raw" and picture.mode == "RGB" and arguments[-1] > 255)
    if not deep:
        return None
    shape, body = (*picture.size[::-1], len(picture.getbands())), path.read_bytes()[start:]
    if codec == "ppm_plain":
        values = np.array(re.sub(rb"#.*", b"", body).split(), np.uint16)
    else:
        values = np.frombuffer(body, ">u2", len(body) // 2)
    if values.size < math.prod(shape):
        raise ValueError("it is truncated")
    return values[: math.prod(shape)].reshape(shape).astype(np.uint16)


def _deep_samples(path: Path, picture: Any) -> Array | None:
    if picture.format == "PPM":
        return _deep_netpbm(path, picture)
    if picture.format == "SGI" and path.read_bytes()[3] > 1:
        raise ValueError("16-bit SGI is not supported; convert it to TIFF")
    if picture.format not in ("JPEG2000", "AVIF"):
        return None
    is_avif = picture.format == "AVIF"
    samples = (imagecodecs.avif_decode if is_avif else imagecodecs.jpeg2k_decode)(path.read_bytes())
    if samples.dtype.itemsize == 1:
        return None
    return samples[0] if getattr(picture, "n_frames", 1) > 1 else samples


def read(path: Path, max_pixels: int) -> Image:
    import imageio.v3 as imageio

    with _header(path) as picture:
        mode = through_pillow.displayed_mode(picture, path, max_pixels)
        samples, info, kind = _deep_samples(path, picture), picture.info, picture.format
    if samples is None:
        # From an open file, since imageio takes some names for addresses or archives.
        with path.open("rb") as file:
            samples = np.array(imageio.imread(file, plugin="pillow", index=0, mode=mode))
    image = through_pillow.described(samples, mode, info)
    if kind == "PPM" and samples.dtype == np.uint16:
        image.extras["white"] = int(re.sub(rb"#.*", b"", path.read_bytes()[:4096]).split()[3])
    return image


def _write(suffix: str, path: Path, image: Image, **options: Any) -> None:
    import imageio.v3 as imageio

    samples = np.ascontiguousarray(interleaved(image))
    if suffix == ".gif" and samples.ndim == 3:
        warn_caller("GIF holds 256 colours, so the picture is rounded to those; PNG would keep it")
    if image.icc_profile:
        options["icc_profile"] = image.icc_profile
    if image.exif:
        options["exif"] = exif.PREFIX + image.exif
    with path.open("wb") as file:
        imageio.imwrite(file, samples, plugin="pillow", extension=suffix, **options)


def _write_netpbm(path: Path, image: Image) -> None:
    samples = interleaved(image)
    if samples.dtype == np.uint8:
        _write(".ppm", path, image)
        return
    header = f"P{samples.ndim + 3}\n{samples.shape[1]} {samples.shape[0]}\n65535\n"
    path.write_bytes(header.encode() + samples.astype(">u2").tobytes())


def _write_jpeg2000(path: Path, image: Image) -> None:
    kind = "jp2" if path.suffix.lower() == ".jp2" else "j2k"
    samples = np.ascontiguousarray(interleaved(image))
    path.write_bytes(
        imagecodecs.jpeg2k_encode(samples, codecformat=kind, reversible=True, planar=False)
    )


def _format(name: str, suffix: str, holds: tuple[str, ...], **options: Any) -> Format:
    write = functools.partial(_write, suffix, **options)
    return Format(name, (suffix,), read, write, holds, ("uint8",), 65535)


_DEEP = ("uint8", "uint16")
_WRITTEN = {
    "GIF": _format("GIF", ".gif", ()),
    "PPM": Format("PGM/PPM", (".pgm", ".ppm", ".pnm"), read, _write_netpbm, (), _DEEP, 1_000_000),
    "JPEG2000": Format(
        "JPEG 2000", (".jp2", ".j2k"), read, _write_jpeg2000, ("alpha",), _DEEP, 1_000_000
    ),
    "AVIF": _format(
        "AVIF", ".avif", ("alpha", "ICC profile", "EXIF"), quality=95, subsampling="4:4:4"
    ),
    "TGA": _format("TGA", ".tga", ("alpha",)),
}
FORMATS = tuple(_WRITTEN.values())
