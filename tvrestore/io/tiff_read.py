"""Reading TIFF: plain, BigTIFF, ImageJ and OME."""

from __future__ import annotations

import contextlib
import logging
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image as Pillow
from tifffile import PHOTOMETRIC

from tvrestore.io import exif
from tvrestore.io.colour import full_scale, rgb_from_cmyk
from tvrestore.io.image import Image, require_size, without_alpha
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
CAMERA_TAGS = (271, 272, 306, 315, 33432)
"""Make, model, date, artist and copyright: the part of EXIF in a TIFF's main directory."""
_DOTS_PER_INCH = {2: 1.0, 3: 2.54}
_METRES = {
    "m": 1,
    "cm": 1e-2,
    "mm": 1e-3,
    "µm": 1e-6,
    "μm": 1e-6,
    "um": 1e-6,
    "nm": 1e-9,
    "Å": 1e-10,
}
_IMAGEJ_KEPT = (
    "mode",
    "finterval",
    "tunit",
    "fps",
    "min",
    "max",
    "Ranges",
    "LUTs",
    "Info",
    "Labels",
)


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """tifffile logs a damaged file and goes on with what is left. Here that is an error."""
    complaints, thread = [], threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        damage = re.search("missing|failed to read|corrupt|invalid page|no pages", message)
        if record.thread == thread and damage:
            complaints.append(re.sub(r"^<.*?> ", "", message))
        return False

    logging.getLogger("tifffile").addFilter(note)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(note)
        if complaints:
            raise ValueError(f"it is truncated or damaged ({complaints[0]})")


def _require_whole(file: Any, series: Any) -> None:
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        pages = (page for page in series if page is not None and page.parent is file)
        end = max(
            o + n for p in pages for o, n in zip(p.dataoffsets, p.databytecounts, strict=False)
        )
    if end > file.filehandle.size:
        raise ValueError("it is truncated")


def _displayed(raw: Array, axes: str, page: Any, scientific: bool) -> Image:
    """From stored values to displayed ones."""
    photometric, bits = page.photometric, page.bitspersample
    raw = np.moveaxis(raw, axes.index("S"), -1) if "S" in axes else raw[..., None]
    axes = axes.replace("S", "") + "S"
    if photometric == PHOTOMETRIC.PALETTE and not scientific:
        palette = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        rgb = palette.T.astype(np.uint8)[raw[..., 0].astype(np.uint16)]
        raw = np.concatenate([rgb, raw[..., 1:].astype(np.uint8)], axis=-1)
    elif isinstance(bits, int) and bits < 8:
        raw, bits = (raw.astype(np.uint16) * 255 // (2**bits - 1)).astype(np.uint8), 8
    extra = list(page.extrasamples)
    opacity = [raw.shape[-1] - len(extra) + i for i, kind in enumerate(extra) if kind in (1, 2)]
    image = without_alpha(raw, axes, opacity[0] if opacity else None)
    if photometric == PHOTOMETRIC.MINISWHITE:
        kind = raw.dtype.kind
        white = 2**bits - 1 if kind == "u" else -1 if kind == "i" else full_scale(raw.dtype)
        image = image.replace(data=white - image.data)
    return image


def _exif(file: Any, path: Path) -> bytes | None:
    first = file.pages.first
    if not any(
        code in first.tags for code in (*CAMERA_TAGS[:2], *CAMERA_TAGS[3:], exif.DETAILS, exif.GPS)
    ):
        return None
    kept, stored = Pillow.Exif(), Pillow.Exif()
    with path.open("rb") as stream:
        stored.bigtiff, stored.endian = file.is_bigtiff, file.byteorder
        stored.load_from_fp(stream, first.offset)
        kept.update({code: stored[code] for code in CAMERA_TAGS if code in stored})
        for code in (exif.DETAILS, exif.GPS):
            if code in stored:
                kept[code] = {k: v for k, v in stored.get_ifd(code).items() if k != 40965}
    return kept.tobytes().removeprefix(exif.PREFIX)


def _imagej(file: Any, page: Any, axes: str) -> dict[str, Any]:
    stored = file.imagej_metadata or {}
    unit = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda m: chr(int(m[1], 16)), str(stored.get("unit", "")))
    sizes = {}
    if unit or "spacing" in stored:
        sizes = {axis: 1 / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots}
        if "Z" in axes or "spacing" in stored:
            sizes["Z"] = (
                abs(float(stored.get("spacing", 1.0))) or 1.0
            )  # ImageJ omits a spacing of 1
    extras = {"imagej": {key: stored[key] for key in _IMAGEJ_KEPT if key in stored}}
    return {"voxel_size": sizes, "unit": unit or None, "extras": extras}


def _ome(file: Any) -> dict[str, Any]:
    images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    pixels = (images[0] if isinstance(images, list) else images)["Pixels"]
    given = [axis for axis in "XYZ" if pixels.get(f"PhysicalSize{axis}")]
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in given}
    unit = units[given[0]] if given else None
    sizes = {
        axis: float(pixels[f"PhysicalSize{axis}"])
        * (_METRES.get(units[axis], 1) / _METRES.get(unit or "", 1))
        for axis in given
    }
    kept = {key: pixels[key] for key in ("TimeIncrement", "TimeIncrementUnit") if key in pixels}
    channels = pixels.get("Channel", [])
    channels = channels if isinstance(channels, list) else [channels]
    shared = (
        "Name",
        "Color",
        "Fluor",
        "EmissionWavelength",
        "EmissionWavelengthUnit",
        "ExcitationWavelength",
        "ExcitationWavelengthUnit",
    )
    described = {
        key: [c[key] for c in channels]
        for key in shared
        if channels and all(key in c for c in channels)
    }
    if "Name" in described:
        described["Name"] = list(map(str, described["Name"]))
    return {"voxel_size": sizes, "unit": unit, "extras": {"ome": kept, "channels": described}}


def samples(path: Path) -> int:
    """From the header alone."""
    with _strictly(), tifffile.TiffFile(path) as file:
        return int(file.series[0].size)


def read(path: Path, max_pixels: int, lazy: bool = False) -> Image:
    """With `lazy`, the data is a Dask array that reads only what is asked of it."""
    with _strictly(), tifffile.TiffFile(path) as file:
        series = file.series[0]
        page, axes = series.keyframe, series.axes
        scientific = file.is_imagej or file.is_ome
        usual = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB)
        plain = page.photometric in usual or (
            page.photometric == PHOTOMETRIC.YCBCR and page.compression == 7
        )
        if not plain and page.photometric not in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED):
            raise ValueError(
                f"its colour model, {page.photometric!r}, is not supported; convert it to RGB"
            )
        lazy = lazy and plain
        pixels = tuple(n for n, axis in zip(series.shape, axes, strict=True) if axis != "S")
        require_size(pixels, page.samplesperpixel, 0 if lazy else series.dtype.itemsize, max_pixels)
        _require_whole(file, series)
        if others := [s for s in file.series[1:] if not s.keyframe.is_reduced]:
            warn_caller(f"{path} holds {len(others) + 1} images; only the first is read")
        if lazy:
            from tvrestore.io.tiff_lazy import lazy_array

            raw = lazy_array(path, file)
        else:
            raw = series.asarray()
        image = _displayed(raw, axes, page, scientific)

        found: dict[str, Any] = {"extras": {}}
        if scientific:
            found = _ome(file) if file.is_ome else _imagej(file, page, axes)
        per_inch = _DOTS_PER_INCH.get(page.resolutionunit)
        if per_inch and "XResolution" in page.tags and min(page.resolution) > 0:
            found["resolution"] = tuple(float(dots) * per_inch for dots in page.resolution)
        found["extras"].update(
            planar="S" in axes[:-1],
            premultiplied=1 in page.extrasamples,
            bigtiff=file.is_bigtiff,
            not_colour="S" in image.axes and page.photometric == PHOTOMETRIC.MINISBLACK,
            colormap=page.colormap
            if scientific and page.photometric == PHOTOMETRIC.PALETTE
            else None,
        )
        image = image.replace(icc_profile=page.iccprofile, exif=_exif(file, path), **found)
        if page.photometric == PHOTOMETRIC.SEPARATED:
            if image.data.shape[-1] != 4 or "S" not in image.axes:
                raise ValueError("it has inks other than cyan, magenta, yellow and black")
            image = rgb_from_cmyk(image)
        return exif.upright(image, int(page.tags.valueof(exif.ORIENTATION, 1)))
