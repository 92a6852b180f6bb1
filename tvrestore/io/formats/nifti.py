"""NIfTI, through nibabel. Its axes x, y, z, t are given in reverse, as TZYX."""

from __future__ import annotations

import gzip
import re
from pathlib import Path

import numpy as np

from tvrestore.io.format import PLAIN_TYPES, Format
from tvrestore.io.image import Image, in_order, require_size, unlabelled
from tvrestore.io.metadata.units import in_nanometres, symbol_of, unit_ratio
from tvrestore.support.extras import require_extra

_SIGN = rb".{344}n\+1\0|.{4}n\+2\0"
_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}


def is_compressed_one(path: Path) -> bool:
    with gzip.open(path) as file:
        return bool(re.match(_SIGN, file.read(348), re.DOTALL))


def read(path: Path, max_pixels: int) -> Image:
    nibabel = require_extra("nibabel")
    with (
        path.open("rb") as file,
        gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file as stream,
    ):
        kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        stream.seek(0)
        volume = kind.from_stream(stream)
        require_size(volume.shape, 1, 8, max_pixels)
        data = np.asarray(volume.dataobj).copy("K").T
    if data.ndim > 5 or data.dtype.kind not in "biuf":
        raise ValueError(f"its data, {data.ndim} axes of {data.dtype}, is not supported")
    header = volume.header
    sizes = {axis: float(size) for axis, size in zip("XYZ", header.get_zooms(), strict=False)}
    unit = _UNITS.get(header.get_xyzt_units()[0])
    return Image(
        unlabelled(data).data,
        "CTZYX"[-data.ndim :],
        voxel_size=sizes,
        unit=unit,
        extras={"nifti": header},
    )


def write(path: Path, image: Image) -> None:
    nibabel, header = require_extra("nibabel"), image.extras.get("nifti")
    data, axes = in_order(image, "SCTZQIYX"), set(image.axes)
    if header is not None:
        kind = (
            nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
        )
        kind(data.T, header.get_best_affine(), header, dtype=data.dtype).to_filename(path)
        return
    # The third axis is always depth, and the fourth time.
    if axes & set("SCT") and not axes & set("ZQI"):
        data = np.expand_dims(data, -3)
    if axes & set("SC") and "T" not in axes:
        data = np.expand_dims(data, -4)
    unit = symbol_of(image.unit or "")
    unit = unit if unit in _UNITS.values() or not in_nanometres(unit) else "µm"
    sizes = [image.voxel_size.get(axis, 1) * unit_ratio(image.unit, unit) for axis in "XYZ"]
    volume = nibabel.Nifti1Image(data.T, np.diag([*sizes, 1]), dtype=data.dtype)
    volume.header.set_xyzt_units({ours: theirs for theirs, ours in _UNITS.items()}.get(unit))
    volume.to_filename(path)


NIFTI = Format(
    "NIfTI",
    (".nii", ".nii.gz"),
    read,
    write,
    ("voxel size", "NIfTI affine"),
    PLAIN_TYPES,
    sign=_SIGN,
)
