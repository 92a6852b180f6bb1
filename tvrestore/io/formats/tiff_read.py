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

from tvrestore.io.colour import full_scale, rgb_from_cmyk
from tvrestore.io.image import Image, require_size, without_alpha
from tvrestore.io.metadata import exif, ome_xml
from tvrestore.io.metadata.units import described_optics, unit_ratio
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
CAMERA_TAGS = (271, 272, 306, 315, 33432)
"""Make, model, date, artist and copyright: the part of EXIF in a TIFF's main directory."""
_DOTS_PER_INCH = {2: 1.0, 3: 2.54}
XMP, IPTC, NODATA = 700, 33723, 42113
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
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
def strictly() -> Iterator[None]:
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
    if series.dataoffset is not None and not series.is_multifile:
        end = series.dataoffset + series.nbytes
    else:
        pages = (page for page in series if page is not None and page.parent is file)
        end = max(
            (o + n for p in pages for o, n in zip(p.dataoffsets, p.databytecounts, strict=False)),
            default=0,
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
    # A file may describe its samples as frames or slices, and then none of them is alpha.
    extra = list(page.extrasamples) if raw.shape[-1] > 1 else []
    opacity = [raw.shape[-1] - len(extra) + i for i, kind in enumerate(extra) if kind in (1, 2)]
    image = without_alpha(raw, axes, opacity[0] if opacity else None)
    if photometric == PHOTOMETRIC.MINISWHITE and not scientific:  # ImageJ only shows it inverted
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
        exif.keep_accents(stored)
        kept.update({code: stored[code] for code in CAMERA_TAGS if code in stored})
        for code in (exif.DETAILS, exif.GPS):
            if code in stored:
                kept[code] = {k: v for k, v in stored.get_ifd(code).items() if k != 40965}
    return kept.tobytes().removeprefix(exif.PREFIX)


def _imagej(file: Any, page: Any, axes: str) -> dict[str, Any]:
    stored = file.imagej_metadata or {}

    def unit_of(key: str) -> str:
        escaped = str(stored.get(key, stored.get("unit", "")))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda m: chr(int(m[1], 16)), escaped)

    unit, sizes = unit_of("unit"), {}
    if unit or "spacing" in stored:
        sizes = {axis: 1 / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots}
        if "Z" in axes or "spacing" in stored:  # ImageJ omits a spacing of 1
            sizes["Z"] = abs(float(stored.get("spacing", 1.0))) or 1.0
        sizes = {
            a: size * unit_ratio(unit_of(f"{a.lower()}unit"), unit) for a, size in sizes.items()
        }
    kept = {key: stored[key] for key in _IMAGEJ_KEPT if key in stored}
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        kept.setdefault("LUTs", [np.tile(np.arange(255, -1, -1, dtype=np.uint8), (3, 1))])
    extras = {"imagej": kept} | (
        {"z_descends": True} if float(stored.get("spacing", 0)) < 0 else {}
    )
    return {"voxel_size": sizes, "unit": unit or None, "extras": extras}


def _lsm(file: Any, axes: str) -> dict[str, Any]:
    stored = file.lsm_metadata
    sizes = {
        a: stored[f"VoxelSize{a}"] * 1e6 for a in "XYZ" if a in axes and stored[f"VoxelSize{a}"] > 0
    }
    names = (stored.get("ChannelColors") or {}).get("ColorNames")
    lens = re.search(
        r"x/ ?([\d.]+) ?(Oil|W)?", stored.get("ScanInformation", {}).get("Objective", "")
    )
    optics = described_optics(lens[1], {"Oil": "oil", "W": "water"}.get(lens[2])) if lens else {}
    return {
        "voxel_size": sizes,
        "unit": "µm",
        "optics": optics,
        "extras": {"channels": {"Name": names}} if names else {},
    }


def _other_tags(file: Any, page: Any) -> dict[str, Any]:
    def stored(code: int) -> bytes:
        file.filehandle.seek(page.tags[code].valueoffset)
        return bytes(file.filehandle.read(page.tags[code].valuebytecount))

    found: dict[str, Any] = {
        key: stored(code) for key, code in (("xmp", XMP), ("iptc", IPTC)) if code in page.tags
    }
    if "xmp" in found:
        found["xmp"] = exif.upright_xmp(found["xmp"])
    if tags := [page.tags[code] for code in _GEO_TAGS if code in page.tags]:
        found["geo"] = [
            (t.code, t.dtype, t.count, stored(t.code) if t.dtype == 2 else t.value, True)
            for t in tags
        ]
    if NODATA in page.tags:
        found["nodata"] = float(page.tags[NODATA].value.replace(",", "."))
    if page.dtype.kind == "u" and page.bitspersample in (10, 12, 14):
        found["white"] = 2**page.bitspersample - 1
    return found


def samples(path: Path) -> int:
    """From the header alone."""
    with strictly(), tifffile.TiffFile(path) as file:
        return int(file.series[0].size)


def read(path: Path, max_pixels: int, lazy: bool = False) -> Image:
    """With `lazy`, the data is a Dask array that reads only what is asked of it."""
    with strictly(), tifffile.TiffFile(path) as file:
        series = file.series[0]
        if series.keyframe.is_reduced:  # a thumbnail
            series, lazy = max(file.series, key=lambda one: one.size), False
        page, axes = series.keyframe, series.axes
        scientific = file.is_imagej or file.is_ome or file.is_lsm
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
        if others := [s for s in file.series if s is not series and not s.keyframe.is_reduced]:
            warn_caller(f"{path} holds {len(others) + 1} images; only the first is read")
        if lazy:
            from tvrestore.io.formats.tiff_lazy import lazy_array

            raw = lazy_array(path, file)
        else:
            raw = series.asarray()
        image = _displayed(raw, axes, page, scientific)

        found: dict[str, Any] = {"extras": {}}
        if xml := file.ome_metadata:
            found = ome_xml.read(xml)
        elif scientific:
            found = _lsm(file, axes) if file.is_lsm else _imagej(file, page, axes)
        found["extras"] |= _other_tags(file, page)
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
