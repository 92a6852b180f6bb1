"""The one rule for what a file holds beside its pixels: it is carried over, or named in a warning.

A reader puts what some writer can carry in `Image.extras`, under a key of `METADATA`. All else that
it finds it lists, by name, in ``extras["unkept"]``.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import Any

from tvrestore.io.colour import straight
from tvrestore.io.format import Format
from tvrestore.io.image import UNNAMED, Image, some
from tvrestore.io.metadata import colour_space
from tvrestore.io.metadata.units import frame_interval
from tvrestore.optics.srgb import HDR_CURVES
from tvrestore.support.messages import warn_caller


def _extra(key: str, image: Image) -> Any:
    return image.extras.get(key)


def _has(key: str, image: Image) -> bool:
    return image.extras.get(key) is not None


def _has_profile(image: Image) -> bool:
    """One that says what the labels say. None can describe HDR."""
    return bool(image.icc_profile) and image.curve not in HDR_CURVES


def _has_display_settings(image: Image) -> bool:
    """Beyond the white channels that only carry names."""
    channels = (image.extras.get("omero") or {}).get("channels", ())
    return any(channel.get("color", "FFFFFF") != "FFFFFF" for channel in channels)


def _png_gamma(image: Image) -> bool:
    kinds = {kind for kind, _ in image.extras.get("png_colour", ())} - {b"sRGB", b"cICP"}
    return bool(kinds - ({b"gAMA"} if image.curve else set()))


METADATA: dict[str, Callable[[Image], Any]] = (
    {
        "alpha": lambda image: image.alpha is not None,
        "ICC profile": lambda image: bool(image.icc_profile),
        "colour space": lambda image: not _has_profile(image) and colour_space.unusual(image),
        "EXIF": lambda image: bool(image.exif),
        "resolution": lambda image: bool(image.resolution),
        "voxel size": lambda image: bool(image.voxel_size),
        "time step": lambda image: "T" in image.axes and bool(frame_interval(image)),
        "PNG gamma": _png_gamma,
        "PNG text": lambda image: [
            body.partition(b"\0")[0].decode("latin-1")
            for _, body in image.extras.get("png_text", ())
        ],
        "optics": lambda image: bool(image.optics),
        "channel names": lambda image: bool(image.extras.get("channels", {}).get("Name")),
        "channel settings": lambda image: [
            key
            for key in image.extras.get("channels", ())
            if key != "Name" and "Wavelength" not in key
        ],
        "OME description": lambda image: [
            key for key in image.extras.get("ome", ()) if not key.startswith("TimeIncrement")
        ],
        "ImageJ settings": lambda image: [
            key
            for key in image.extras.get("imagej", ())
            if key not in ("finterval", "tunit", "mode", "loop")
        ],
        "OME-Zarr display settings": _has_display_settings,
        "FITS extensions": lambda image: [
            name
            for name in image.extras.get("fits_units", ())
            if name != "PRIMARY" or image.extras["fits_primary"]
        ],
        "origin": lambda image: any((image.extras.get("zarr_origin") or {}).values()),
    }
    | {
        name: functools.partial(_has, key)
        for name, key in {
            "XMP": "xmp",
            "IPTC": "iptc",
            "comment": "comment",
            "HDR gain map": "gain_map",
            "georeferencing": "geo",
            "no-data value": "nodata",
            "OME plane data": "planes",
            "FITS header": "fits",
            "NIfTI affine and header": "nifti",
            "MRC header": "mrc",
            "HDF5 attributes": "attributes",
            "DICOM header": "dicom",
            "place in the scanner": "affine",
            "note that the least value is white (MONOCHROME1)": "negative",
        }.items()
    }
    | {
        name: functools.partial(_extra, key)
        for name, key in {
            "PNG chunks": "png_chunks",
            "TIFF tags": "tags",
            "TIFF notes": "notes",
            "other HDF5 entries": "entries",
            "other MATLAB variables": "variables",
            "Zarr attributes": "zarr_attributes",
        }.items()
    }
)
"""By name, whether an image has it: True, or the names of its parts."""


def missing_from(holds: Collection[str], image: Image) -> list[str]:
    return [
        name if parts is True else f"{name} ({some(parts)})"
        for name, present in METADATA.items()
        if name not in holds and (parts := present(image))
    ]


def report_losses(kind: Format, image: Image) -> Image:
    """Warn of what the format cannot hold, and give the image without alpha if that is so."""
    lost = missing_from(kind.holds, image)
    if kind.name == ".npy" and image.data.ndim > 2 and UNNAMED not in image.axes:
        lost.append("names of axes")
    if lost:
        warn_caller(f"{kind.name} cannot hold the {', '.join(lost)}; left out")
    if unkept := image.extras.get("unkept"):
        warn_caller(f"left out the input's {', '.join(unkept)}")
    image = image if "premultiplied colour" in kind.holds else straight(image)
    return image.replace(alpha=None) if "alpha" in lost else image
