"""FITS, through Astropy. Rows stay in their stored order, to which the WCS refers."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from tvrestore.io.format import PLAIN_TYPES, Format
from tvrestore.io.image import Image, in_order, require_size, say_first_only, unlabelled
from tvrestore.support.extras import require_extra

_OF_THE_OLD_DATA = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def read(path: Path, max_pixels: int) -> Image:
    with require_extra("astropy.io.fits").open(path, memmap=False) as file:
        units = [unit for unit in file if unit.is_image and unit.shape]
        if not units:
            raise ValueError("it holds tables, but no image")
        say_first_only(path, len(units))
        require_size(units[0].shape, 1, 8, max_pixels)
        header = units[0].header.copy()
        blank, zero = header.get("BLANK"), header.get("BZERO", 0)
        if units[0] is not file[0]:
            header.extend(file[0].header, unique=True)
        data = unlabelled(units[0].data).data
    if data.ndim > 4:
        raise ValueError(f"it has {data.ndim} axes; at most 4 are supported")
    nodata = math.nan if data.dtype.kind == "f" and np.isnan(data).any() else None
    if blank is not None and data.dtype.kind != "f":
        nodata = blank + zero
    return Image(data, "IQYX"[-data.ndim :], extras={"fits": header.tostring(), "nodata": nodata})


def write(path: Path, image: Image) -> None:
    fits = require_extra("astropy.io.fits")
    header = fits.Header.fromstring(image.extras.get("fits", ""))
    header.strip()
    for key in _OF_THE_OLD_DATA:
        header.remove(key, ignore_missing=True)
    unit, nodata = fits.PrimaryHDU(in_order(image, "SYX"), header), image.extras.get("nodata")
    if nodata is not None and not math.isnan(nodata):
        if image.data.dtype.kind == "f":
            unit.data = np.where(unit.data == nodata, np.nan, unit.data)
        else:
            unit.header["BLANK"] = int(nodata - unit.header.get("BZERO", 0))
    unit.writeto(path, output_verify="silentfix+warn")


FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts"),
    read,
    write,
    ("FITS header", "no-data value"),
    PLAIN_TYPES,
    sign=rb"SIMPLE  =",
)
