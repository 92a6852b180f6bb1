"""HDF5, through h5py: a file's largest array of numbers, with all that surrounds it."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import (
    AXES,
    UNNAMED,
    Image,
    group,
    leaving,
    named,
    require_size,
    unlabelled,
)
from tvrestore.io.metadata.provenance import ours_in
from tvrestore.io.metadata.units import unit_ratio
from tvrestore.io.series import Series, chosen
from tvrestore.support.extras import require_extra

_OF_SCALES = ("DIMENSION_LIST", "REFERENCE_LIST")
_OF_THE_IMAGE = ("DIMENSION_LABELS", "element_size_um", "tvrestore", "_FillValue")
_ROOM = 256 << 20
"""For the other arrays, which are held in memory until the result is written."""


def is_inside(node: Any) -> bool:
    """One whose values lie in other files could name any file."""
    return not (node.external or node.is_virtual)


def chosen_array(
    file: Any,
    path: Path,
    max_pixels: int,
    series: Series,
    suits: Callable[[Any], bool] = lambda node: True,
) -> Any:
    found = []

    def note(_: str, node: Any) -> None:
        is_array = getattr(node, "shape", None) and node.dtype.kind in "biuf"
        if is_array and is_inside(node) and suits(node):
            found.append(node)

    file.visititems(note)
    if not found:
        raise ValueError("it holds no array of numbers")
    largest = max(found, key=lambda node: node.size)
    found = [node for node in found if node.ndim > 1 or node == largest or largest.ndim == 1]
    names = [node.name[1:] for node in found]
    series = series.removeprefix("/") if isinstance(series, str) else series
    array = found[
        chosen(path, names, series, found.index(largest), f"the largest, {largest.name},")
    ]
    require_size(array.shape, 1, array.dtype.itemsize, max_pixels)
    return array


def _points_into_the_file(dtype: Any) -> bool:
    h5py = require_extra("h5py")
    inner = h5py.check_vlen_dtype(dtype)
    parts = [dtype[name] for name in dtype.names or ()] + [inner] * isinstance(inner, np.dtype)
    return bool(h5py.check_ref_dtype(dtype)) or any(map(_points_into_the_file, parts))


class _Surroundings:
    """A copy in memory of the whole file but the image."""

    def __init__(self, file: Any, image: Any) -> None:
        self._h5py, self._image, self._room = require_extra("h5py"), image, _ROOM
        self._first_names: dict[Any, str] = {file["/"].id: "/"}
        self.entries, self.unkept = list[str](), list[str]()
        self.attributes: dict[str, dict[str, Any]] = {}
        self.scales: list[tuple[str, int, str]] = []
        """An array, one of its axes, and the array that has its coordinates."""
        with self._h5py.File(buffer := io.BytesIO(), "w") as copy:
            self._note_attributes(file)
            self._copy(file, copy)
        self.content = buffer.getvalue()

    def _note_attributes(self, node: Any) -> None:
        passed = _OF_SCALES + _OF_THE_IMAGE * (node == self._image)
        for key in (key for key in node.attrs if key not in passed):
            if _points_into_the_file(dtype := node.attrs.get_id(key).dtype):
                self.unkept.append(f"{key} of {node.name}")
            else:
                value = node.attrs[key]
                is_text = isinstance(value, str) or dtype.kind == "O"
                self.attributes.setdefault(node.name, {})[key] = (
                    np.array(value, dtype) if is_text and np.ndim(value) else value
                )
        if "DIMENSION_LIST" in node.attrs:
            for axis, scales in enumerate(node.dims):
                self.scales += [(node.name, axis, scale.name) for scale in scales.values()]

    def _fits(self, node: Any) -> bool:
        if not isinstance(node, self._h5py.Dataset):
            return True
        size = node.id.get_storage_size()
        if size > self._room or not is_inside(node) or _points_into_the_file(node.dtype):
            return False
        self._room -= size
        return True

    def _copy(self, source: Any, target: Any) -> None:
        for name in source:
            link, path = source.get(name, getlink=True), f"{source.name.rstrip('/')}/{name}"
            if not isinstance(link, self._h5py.HardLink):
                target[name] = link
            elif (node := source[name]) == self._image and path == self._image.name:
                self._note_attributes(node)
                continue
            elif node.id in self._first_names or node == self._image:
                target[name] = self._h5py.SoftLink(self._first_names.get(node.id, self._image.name))
            elif isinstance(node, self._h5py.Group):
                self._first_names[node.id] = path
                self._note_attributes(node)
                self._copy(node, target.create_group(name))
                continue
            elif self._fits(node):
                self._first_names[node.id] = path
                self._note_attributes(node)
                source.copy(node, target, name, without_attrs=True)
            else:
                self.unkept.append(path)
                continue
            self.entries.append(path)


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    with require_extra("h5py").File(path, "r") as file:
        array = chosen_array(file, path, max_pixels, series)
        image, around = unlabelled(array[...]), _Surroundings(file, array)
        labels = "".join(axis.label[:1] for axis in array.dims).upper()
        stated = zip("XYZ", np.ravel(array.attrs.get("element_size_um", ()))[::-1], strict=False)
        sizes = {axis: float(size) for axis, size in stated}
        fill = np.ravel(array.attrs.get("_FillValue", ()))
        extras = {
            "dataset": array.name,
            "attributes": around.attributes or None,
            "entries": around.entries,
            "made": "\n".join(ours_in(str(array.attrs.get("tvrestore", "")).encode())),
            "hdf5": (around.content, around.scales),
            "nodata": fill[0].item() if fill.size and fill.dtype.kind in "iuf" else None,
        }
    if len(set(labels) & set(AXES + "QI")) == image.data.ndim and "X" in labels:
        image = named(image, labels)
    elif len(sizes) == image.data.ndim == 3:
        image = named(image, "ZYX")
    image = image.replace(voxel_size=sizes, unit="µm" if sizes else None, extras=extras)
    return leaving(image, group("HDF5 entries that are large or point elsewhere", around.unkept))


def write(path: Path, image: Image) -> None:
    content, scales = image.extras.get("hdf5", (b"", ()))
    buffer = io.BytesIO(content)  # on a full disk, the library crashes
    with require_extra("h5py").File(buffer, "r+" if content else "w") as file:
        array = file.create_dataset(image.extras.get("dataset", "image"), data=image.data)
        for name, kept in (image.extras.get("attributes") or {}).items():
            file[name].attrs.update(kept)
        for name, axis, scale in scales:
            if scale in file and axis < file[name].ndim:
                file[name].dims[axis].attach_scale(file[scale])
        if UNNAMED not in image.axes:
            for dimension, letter in zip(array.dims, image.axes, strict=True):
                dimension.label = letter.lower()
        if (nodata := image.extras.get("nodata")) is not None:
            array.attrs["_FillValue"] = np.array([nodata], image.data.dtype)
        if made := image.extras.get("made"):
            array.attrs["tvrestore"] = made
        if sizes := image.voxel_size:
            array.attrs["element_size_um"] = [
                sizes[a] * unit_ratio(image.unit, "µm") for a in "ZYX" if a in sizes
            ]
    path.write_bytes(buffer.getvalue())


HDF5 = Format(
    "HDF5",
    (".h5", ".hdf5"),
    read,
    write,
    ("voxel size", "no-data value", "HDF5 attributes", "other HDF5 entries"),
    sign=rb"(.{512})?\x89HDF\r\n",
    has_series=True,
)
