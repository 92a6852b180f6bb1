"""Reading TIFF: plain, BigTIFF, ImageJ and OME."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from tvrestore.io.colour import full_scale, rgb_from_cmyk
from tvrestore.io.formats.tiff_lazy import lazy_array
from tvrestore.io.formats.tiff_log import strictly
from tvrestore.io.image import Image, require_size, without_alpha
from tvrestore.io.metadata import exif, ome_xml, tiff_tags
from tvrestore.io.metadata.units import described_optics, unit_ratio
from tvrestore.io.series import Series, chosen
from tvrestore.support.arrays import Array

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DOTS_PER_INCH = {2: 1.0, 3: 2.54}
_IMAGEJ_LAYOUT = (
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "order",
    "SCIFIO",
)
_IMAGEJ_SCALE = ("spacing", "unit", "xunit", "yunit", "zunit")


def _require_whole(file: Any, series: Any) -> None:
    first = series.keyframe
    if min(len(first.dataoffsets), len(first.databytecounts)) < math.prod(first.chunked):
        raise ValueError("it is truncated or damaged (it lacks strips or tiles)")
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
    kept = {k: v for k, v in stored.items() if k not in _IMAGEJ_LAYOUT + _IMAGEJ_SCALE}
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


def _number(file: Any, path: Path, series: Series) -> int:
    """Among all of the file's series. Thumbnails do not count."""
    numbers = [n for n, one in enumerate(file.series) if not one.keyframe.is_reduced]
    if not numbers:
        return max(range(len(file.series)), key=lambda n: int(file.series[n].size))
    if file.series[0].keyframe.is_reduced:
        numbers.sort(key=lambda n: -int(file.series[n].size))
    return numbers[chosen(path, [file.series[n].name for n in numbers], series)]


def samples(path: Path, series: Series) -> int:
    """From the header alone."""
    with strictly(), tifffile.TiffFile(path) as file:
        return int(file.series[_number(file, path, series or 0)].size)


def read(path: Path, max_pixels: int, lazy: bool = False, series: Series = None) -> Image:
    """With `lazy`, the data is a Dask array that reads only what is asked of it."""
    with strictly(), tifffile.TiffFile(path) as file:
        number = _number(file, path, series)
        one = file.series[number]
        page, axes = one.keyframe, one.axes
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
        pixels = tuple(n for n, axis in zip(one.shape, axes, strict=True) if axis != "S")
        require_size(pixels, page.samplesperpixel, 0 if lazy else one.dtype.itemsize, max_pixels)
        _require_whole(file, one)
        raw = lazy_array(path, file, number) if lazy else one.asarray()
        image = _displayed(raw, axes, page, scientific)

        found: dict[str, Any] = {"extras": {}}
        if xml := file.ome_metadata:
            found = ome_xml.read(xml, number)
        elif scientific:
            found = _lsm(file, axes) if file.is_lsm else _imagej(file, page, axes)
        tags = tiff_tags.read(file, one)
        tags["unkept"] += found["extras"].get("unkept", [])
        found["extras"] |= {key: value for key, value in tags.items() if value is not None}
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
        if tiff_tags.PROFILE in page.tags:
            found["icc_profile"] = tiff_tags.stored(page.tags[tiff_tags.PROFILE])
        image = image.replace(exif=tiff_tags.exif_of(file, path), **found)
        if page.photometric == PHOTOMETRIC.SEPARATED:
            if image.data.shape[-1] != 4 or "S" not in image.axes:
                raise ValueError("it has inks other than cyan, magenta, yellow and black")
            image = rgb_from_cmyk(image)
        return exif.upright(image, int(page.tags.valueof(exif.ORIENTATION, 1)))
