"""NIfTI, through nibabel. Its axes x, y, z, t are given in reverse, as TZYX."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from tvrestore.io import packing
from tvrestore.io.format import PLAIN_TYPES, Format
from tvrestore.io.image import (
    UNNAMED,
    Image,
    colours,
    depth_axes,
    interleaved,
    require_size,
    unlabelled,
    without_alpha,
)
from tvrestore.io.metadata.units import frame_interval, in_nanometres, symbol_of, unit_ratio
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra

_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}
_SECONDS = {
    "sec": 1,
    "msec": 1e-3,
    "usec": 1e-6,
    "s": 1,
    "ms": 1e-3,
    "µs": 1e-6,
    "min": 60,
    "h": 3600,
}
_LONGEST_SIDE = 32767
"""Of NIfTI-1."""


def read(path: Path, max_pixels: int) -> Image:
    nibabel = require_extra("nibabel")
    with packing.unpacked(path) as stream:
        kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        stream.seek(0)
        volume = kind.from_stream(stream)
        require_size(volume.shape, 1, 8, max_pixels)
        data = np.asarray(volume.dataobj).copy("K").T
    if data.ndim > 5 or (data.dtype.kind not in "biuf" and not data.dtype.names):
        raise ValueError(f"its data, {data.ndim} axes of {data.dtype}, is not supported")
    axes, header = "CTZYX"[-data.ndim :], volume.header
    if data.dtype.names:
        samples = structured_to_unstructured(data)
        image = without_alpha(samples, axes + "S", 3 if samples.shape[-1] == 4 else None)
    else:
        image = Image(unlabelled(data).data, axes)
    sizes = {
        a: float(size) for a, size in zip("XYZT", header.get_zooms(), strict=False) if size > 0
    }
    length, time = header.get_xyzt_units()
    step = sizes.pop("T", 0) * _SECONDS.get(time, 0)
    extras = {"nifti": header, "time_step": (step, "s") if step else None}
    return image.replace(voxel_size=sizes, unit=_UNITS.get(length), extras=extras)


def _arranged(image: Image) -> Array:
    """The third axis is always depth, and the fourth time, or else scenes."""
    if UNNAMED in image.axes or "Y" not in image.axes:
        return image.data.T
    depth = depth_axes(image)[-1:]
    others = [axis for axis in image.axes[::-1] if axis not in "YX" + depth]
    others.sort(key=lambda axis: "T.CS".find(axis if axis in "TCS" else "."))
    data = image.data.transpose([image.axes.index(axis) for axis in ("X", "Y", *depth, *others)])
    if others and not depth:
        data = np.expand_dims(data, 2)
    return np.expand_dims(data, 3) if others and others[0] in "CS" else data


def _place(header: Any, image: Image) -> None:
    """In the scanner, if that is known. Otherwise no side is claimed to be left."""
    unit = symbol_of(image.unit or "")
    unit = unit if unit in _UNITS.values() or not in_nanometres(unit) else "µm"
    steps = [image.voxel_size.get(axis, 1) * unit_ratio(image.unit, unit) for axis in "XYZ"]
    interval, called = frame_interval(image) or (0, None)
    seconds = interval * _SECONDS.get(symbol_of(called or "s"), 0) * ("T" in image.axes)
    if (affine := image.extras.get("affine")) is not None:
        header.set_sform(affine, "scanner")
        directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        if np.allclose(directions.T @ directions, np.eye(3), atol=1e-3):  # a qform has no shear
            header.set_qform(affine, "scanner")
    header.set_zooms([*steps, seconds or 1, 1, 1, 1][: len(header.get_data_shape())])
    names = {ours: theirs for theirs, ours in _UNITS.items()}
    header.set_xyzt_units(names.get(unit), "sec" if seconds else None)


def write(path: Path, image: Image) -> None:
    if colours(image) == 3 and image.data.dtype == np.uint8:
        rgb = unstructured_to_structured(interleaved(image), names=list("RGB"))
        image = image.replace(data=rgb, axes=image.axes.replace("S", ""))
    nibabel, header, data = require_extra("nibabel"), image.extras.get("nifti"), _arranged(image)
    is_second = isinstance(header, nibabel.Nifti2Header) or max(data.shape) > _LONGEST_SIDE
    kind = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    if header is not None and data.size == np.prod(header.get_data_shape()):
        data = data.reshape(header.get_data_shape())
    volume = kind(data, None, header, dtype=data.dtype)
    if header is None:
        _place(volume.header, image)
    if made := image.extras.get("made"):
        volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", made.encode()))
    volume.to_filename(path)


NIFTI = Format(
    "NIfTI",
    (".nii", ".nii.gz"),
    read,
    write,
    ("voxel size", "time step", "NIfTI affine and header", "place in the scanner"),
    PLAIN_TYPES,
    sign=rb".{344}n\+1\0|.{4}n\+2\0",
)
