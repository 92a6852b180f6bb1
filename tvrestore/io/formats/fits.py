"""FITS, through Astropy. Rows stay in their stored order, to which the WCS refers."""

from __future__ import annotations

import io
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import bayer, packing
from tvrestore.io.format import PLAIN_TYPES, Format
from tvrestore.io.image import Image, in_order, require_size, unlabelled
from tvrestore.io.series import Series, chosen
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_OF_THE_OLD_DATA = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_HISTORY = 72
"""The characters of such a card."""
_BLOCK = 2880


def _bayer_cell(header: Any, shape: tuple[int, ...]) -> Array | None:
    """The pattern counts from the top row, which is the first unless ROWORDER says otherwise."""
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    if len(shape) != 2 or pattern in ("", "NONE", "FALSE"):
        return None
    if sorted(pattern) != list("BGGR"):
        raise ValueError(
            f"its colour mosaic, {pattern!r}, is not supported; as grey its colours would be mixed, "
            "so remove BAYERPAT only if it is grey"
        )
    cell = np.reshape(["RGB".index(letter) for letter in pattern], (2, 2))
    cell = np.roll(cell, [int(header.get(f"{axis}BAYROFF", 0)) for axis in "YX"], (0, 1))
    return np.roll(cell, shape[0] - 1, 0) if header.get("ROWORDER") == "BOTTOM-UP" else cell


def _as_stored(path: Path, file: Any, numbers: list[int]) -> dict[str, bytes]:
    units = {}
    with packing.unpacked(path) as stream:
        for number in numbers:
            place = file.fileinfo(number)
            length = place["datLoc"] + place["datSpan"] - place["hdrLoc"]
            require_size((length,), 1, 1, length)
            stream.seek(place["hdrLoc"])
            name = file[number].name or "unnamed"
            units[f"{name} {number}" if name in units else name] = stream.read(length).ljust(
                length, b"\0"
            )
    return units


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    with require_extra("astropy.io.fits").open(path, memmap=False) as file:
        images = [
            n for n, unit in enumerate(file) if unit.is_image and unit.shape and all(unit.shape)
        ]
        if not images:
            raise ValueError("it holds tables, but no image")
        number = images[chosen(path, [file[n].name for n in images], series)]
        require_size(file[number].shape, 1, 8, max_pixels)
        header = file[number].header.copy()
        blank, zero = header.get("BLANK"), header.get("BZERO", 0)
        has_primary = bool(file[0].size)
        inherited = {**file[0].header, **header}
        others = _as_stored(path, file, [n for n in range(len(file)) if n != number])
        data = unlabelled(file[number].data).data
    while data.ndim > 4 and len(data) == 1:
        data = data[0]
    if data.ndim > 4:
        raise ValueError(f"it has {data.ndim} axes; at most 4 are supported")
    nodata = math.nan if data.dtype.kind == "f" and np.isnan(data).any() else None
    if blank is not None and data.dtype.kind != "f":
        nodata = blank + zero
    extras = {"fits": header.tostring(), "nodata": nodata, "fits_units": others}
    extras |= {"fits_place": number, "fits_primary": has_primary}
    if (cell := _bayer_cell(inherited, data.shape)) is None:
        return Image(data, "IQYX"[-data.ndim :], extras=extras)
    warn_caller(f"{path} is a Bayer mosaic: it is read as RGB, and is a mosaic again as FITS")
    return Image(bayer.demosaiced(data, cell, nodata), "YXS", extras=extras | {"bayer": cell})


def _unit(image: Image) -> Any:
    fits, extras = require_extra("astropy.io.fits"), image.extras
    header = fits.Header.fromstring(extras.get("fits", ""))
    header.strip()
    for key in _OF_THE_OLD_DATA:
        header.remove(key, ignore_missing=True)
    for line in extras.get("made", "").splitlines():
        header.extend([("HISTORY", card) for card in textwrap.wrap(line, _HISTORY)], bottom=True)
    if extras.get("bayer") is not None and image.axes == "YXS":
        data = bayer.mosaiced(image.data, extras["bayer"])
    else:
        data = in_order(image, "SYX")
    unit = (fits.ImageHDU if extras.get("fits_place") else fits.PrimaryHDU)(data, header)
    if extras.get("fits_units") and not extras.get("fits_place"):
        unit.header.set("EXTEND", True, after=f"NAXIS{data.ndim}")
    if (nodata := extras.get("nodata")) is not None and not math.isnan(nodata):
        if data.dtype.kind == "f":
            unit.data = np.where(unit.data == nodata, np.nan, unit.data)
        else:
            unit.header["BLANK"] = int(nodata - unit.header.get("BZERO", 0))
    return unit


def write(path: Path, image: Image) -> None:
    fits, place, own = (
        require_extra("astropy.io.fits"),
        image.extras.get("fits_place", 0),
        io.BytesIO(),
    )
    units = [fits.PrimaryHDU(), _unit(image)] if place else [_unit(image)]
    fits.HDUList(units).writeto(own, output_verify="silentfix+warn")
    others = list(image.extras.get("fits_units", {}).values())
    with packing.packed(path) as stream:
        stream.writelines(
            [*others[:place], own.getvalue()[_BLOCK * bool(place) :], *others[place:]]
        )


FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts", ".fits.gz"),
    read,
    write,
    ("FITS header", "FITS extensions", "no-data value"),
    PLAIN_TYPES,
    sign=rb"SIMPLE  =",
    has_series=True,
)
