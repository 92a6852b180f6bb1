"""MRC, through mrcfile."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, in_order, require_size, unlabelled
from tvrestore.io.metadata.units import unit_ratio
from tvrestore.support.extras import require_extra

_KEPT = (
    "nxstart",
    "nystart",
    "nzstart",
    "mx",
    "my",
    "mz",
    "cella",
    "cellb",
    "mapc",
    "mapr",
    "maps",
    "ispg",
    "origin",
    "nlabl",
    "label",
    "exttyp",
)


def read(path: Path, max_pixels: int) -> Image:
    mrcfile = require_extra("mrcfile")
    with mrcfile.open(path, header_only=True) as file:
        require_size(tuple(int(file.header[name]) for name in ("nz", "ny", "nx")), 1, 4, max_pixels)
    with mrcfile.open(path) as file:
        data, header = unlabelled(np.array(file.data)).data, file.header
        axes = "QYX" if file.is_image_stack() else "TZYX"[-data.ndim :]
        cell = file.voxel_size.item()
        along = (int(header[name]) - 1 for name in ("mapc", "mapr", "maps"))
        sizes = {
            a: float(cell[i])
            for a, i in zip("XYZ", along, strict=True)
            if a in axes and cell[i] > 0
        }
        kept = {name: np.array(header[name]) for name in _KEPT} | {
            "extended": np.array(file.extended_header)
        }
    return Image(data, axes, voxel_size=sizes, unit="Å" if sizes else None, extras={"mrc": kept})


def write(path: Path, image: Image) -> None:
    if not 2 <= image.data.ndim <= 4:
        raise ValueError(f"MRC holds 2 to 4 axes, not {image.axes}")
    with require_extra("mrcfile").new(path, np.ascontiguousarray(in_order(image, "ZYX"))) as file:
        if kept := image.extras.get("mrc"):
            file.set_extended_header(kept["extended"])
            for name in _KEPT:
                file.header[name] = kept[name]
            return
        if image.data.ndim == 3 and "Z" not in image.axes:
            file.set_image_stack()
        file.voxel_size = tuple(
            image.voxel_size.get(axis, 0) * unit_ratio(image.unit, "Å") for axis in "XYZ"
        )


_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
MRC = Format(
    "MRC",
    (".mrc", ".map", ".mrcs", ".rec"),
    read,
    write,
    ("voxel size", "MRC header"),
    _TYPES,
    sign=rb".{208}MAP[ \0]",
)
