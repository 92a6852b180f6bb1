"""HDF5, through h5py: a file's largest array of numbers, with its attributes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tvrestore.io.format import Format
from tvrestore.io.image import AXES, UNNAMED, Image, named, require_size, unlabelled
from tvrestore.io.metadata.units import unit_ratio
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_OF_THE_FILE = ("DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST", "element_size_um")


def largest_array(file: Any, path: Path, max_pixels: int) -> Any:
    found = []

    def note(_: str, node: Any) -> None:
        # One whose values lie in other files could name any file.
        if (
            getattr(node, "shape", None)
            and node.dtype.kind in "biuf"
            and not (node.external or node.is_virtual)
        ):
            found.append(node)

    file.visititems(note)
    if not found:
        raise ValueError("it holds no array of numbers")
    array = max(found, key=lambda node: node.size)
    if len(found) > 1:
        warn_caller(f"{path} holds {len(found)} arrays; only the largest, {array.name}, is read")
    require_size(array.shape, 1, array.dtype.itemsize, max_pixels)
    return array


def read(path: Path, max_pixels: int) -> Image:
    with require_extra("h5py").File(path, "r") as file:
        array = largest_array(file, path, max_pixels)
        image, labels = (
            unlabelled(array[...]),
            "".join(axis.label[:1] for axis in array.dims).upper(),
        )
        sizes = dict(
            zip("XYZ", map(float, array.attrs.get("element_size_um", ())[::-1]), strict=False)
        )
        attributes = {
            node.name: kept
            for node in (file, array)
            if (kept := {k: v for k, v in node.attrs.items() if k not in _OF_THE_FILE})
        }
        extras = {"dataset": array.name, "attributes": attributes or None}
    if len(set(labels) & set(AXES + "QI")) == image.data.ndim and "X" in labels:
        image = named(image, labels)
    elif len(sizes) == image.data.ndim == 3:
        image = named(image, "ZYX")
    return image.replace(voxel_size=sizes, unit="µm" if sizes else None, extras=extras)


def write(path: Path, image: Image) -> None:
    with require_extra("h5py").File(path, "w") as file:
        array = file.create_dataset(image.extras.get("dataset", "image"), data=image.data)
        for name, kept in (image.extras.get("attributes") or {}).items():
            file[name].attrs.update(kept)
        if UNNAMED not in image.axes:
            for dimension, letter in zip(array.dims, image.axes, strict=True):
                dimension.label = letter.lower()
        if sizes := image.voxel_size:
            array.attrs["element_size_um"] = [
                sizes[a] * unit_ratio(image.unit, "µm") for a in "ZYX" if a in sizes
            ]


HDF5 = Format(
    "HDF5",
    (".h5", ".hdf5"),
    read,
    write,
    ("voxel size", "HDF5 attributes"),
    sign=rb"(.{512})?\x89HDF\r\n",
)
