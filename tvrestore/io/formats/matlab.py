"""MATLAB's .mat: its largest array of numbers, with axes in MATLAB's order.

The other variables are copied byte for byte, since SciPy would change their classes or refuse them.
"""

from __future__ import annotations

import io
import math
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

from tvrestore.io.format import Format
from tvrestore.io.formats import hdf5
from tvrestore.io.image import MAX_PIXELS, Image, group, leaving, require_size, unlabelled
from tvrestore.io.series import Series, chosen
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra

LARGEST = 2**31
_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_HEADER, _OBJECTS_AT = 128, 116
_MATRIX, _CELL, _SPARSE, _COMPLEX, _TYPES = 14, 1, 5, 0x800, (*range(1, 8), 9, 12, 13, 16)


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    stored: bytes


def _variable(header: bytes, stored: bytes) -> _Variable:
    from scipy.io import whosmat

    try:
        ((name, shape, kind),) = whosmat(io.BytesIO(header + stored))
    except TypeError:  # a string, a table or another object, which has no shape
        name, shape, kind = "an object", (), "object"
    return _Variable(name, shape, kind, stored)


def _variables(content: bytes, order: str) -> tuple[list[_Variable], bytes]:
    """With the block in which MATLAB keeps the contents of objects and functions."""
    header, at, found, objects = content[:_HEADER], _HEADER, [], b""
    (objects_at,) = struct.unpack_from(f"{order}Q", content, _OBJECTS_AT)
    while at + 8 <= len(content):
        end = at + 8 + struct.unpack_from(f"{order}I", content, at + 4)[0]
        if end > len(content):
            raise ValueError("it is truncated")
        if at == objects_at:
            objects = content[at:end]
        else:
            found.append(_variable(header, content[at:end]))
        at = end
    return found, objects


def _require_sound(stored: bytes, order: str) -> None:
    """SciPy crashes on a part of no known type. A compressed variable has a checksum."""
    if struct.unpack_from(f"{order}I", stored)[0] != _MATRIX:
        return
    at, parts, (flags,) = 8, 0, struct.unpack_from(f"{order}I", stored.ljust(20, b"\0"), 16)
    while at + 8 <= len(stored):
        kind, size = struct.unpack_from(f"{order}2I", stored, at)
        if kind == _MATRIX and flags & 0xFF == _CELL:
            _require_sound(stored[at : at + 8 + size], order)
        elif kind & 0xFFFF not in _TYPES:
            raise ValueError("it is truncated or damaged (a variable has values of no known type)")
        at, parts = at + 8 + (0 if kind >> 16 else -(-size // 8) * 8), parts + 1
    if parts < 4 + bool(flags & _COMPLEX) + 2 * (flags & 0xFF == _SPARSE):
        raise ValueError("it is truncated or damaged (a variable lacks values)")


def _is_number(node: Any) -> bool:
    kind = bytes(node.attrs.get("MATLAB_class", b"double")).decode()
    return bool(_NUMBERS.fullmatch(kind)) and not (node.name or "").startswith("/#subsystem")


def _read_hdf5(path: Path, max_pixels: int, series: Series) -> Image:
    with require_extra("h5py").File(path, "r") as file:
        array = hdf5.chosen_array(file, path, max_pixels, series, _is_number)
        image = unlabelled(array[...].T).replace(extras={"variable": array.name.rsplit("/")[-1]})
        others = [name for name in file if f"/{name}" != array.name and not name.startswith("#")]
    return leaving(image, group("other variables", others))


def _is_hdf5(path: Path) -> bool:
    """As it is if it was saved with -v7.3."""
    from scipy.io import matlab

    with path.open("rb") as file:
        return bool(matlab.matfile_version(file)[0] == 2)


def _byte_order(content: bytes) -> str:
    return "<" if content[126:128] == b"IM" else ">"


def _cells_of_hdf5(path: Path) -> list[Array]:
    h5py, found = require_extra("h5py"), []
    with h5py.File(path, "r") as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        for cell in (file[name] for name in own):
            if bytes(cell.attrs.get("MATLAB_class", b"")) != b"cell" or not hdf5.is_inside(cell):
                continue
            require_size(cell.shape, 1, 8, MAX_PIXELS)
            for node in map(file.get, cell[...].ravel() if cell.dtype.kind == "O" else ()):
                if isinstance(node, h5py.Dataset) and hdf5.is_inside(node) and _is_number(node):
                    require_size(node.shape, 1, 8, MAX_PIXELS)
                    found.append(node[...].T)
    return found


def cells(path: Path) -> list[Array]:
    """The arrays in all of its cell arrays, in MATLAB's order."""
    from scipy.io import loadmat

    if _is_hdf5(path):
        found = _cells_of_hdf5(path)
    else:
        content, found = path.read_bytes(), []
        for one in _variables(content, order := _byte_order(content))[0]:
            if one.kind == "cell":
                require_size(one.shape, 1, 8, MAX_PIXELS)
                _require_sound(one.stored, order)
                alone = io.BytesIO(content[:_HEADER] + one.stored)
                found += list(loadmat(alone, mat_dtype=True)[one.name].ravel("F"))
    # Cells of names may stand beside the numbers.
    found = [one.toarray() if hasattr(one, "toarray") else one for one in found]
    return [one for one in found if one.dtype.kind in "biuf" and one.ndim > 1 and one.size > 1]


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    from scipy.io import loadmat

    if _is_hdf5(path):
        return _read_hdf5(path, max_pixels, series)
    order = _byte_order(content := path.read_bytes())
    variables, objects = _variables(content, order)
    numbers = [one for one in variables if _NUMBERS.fullmatch(one.kind)]
    if not (arrays := [one for one in numbers if math.prod(one.shape) > 1] or numbers):
        raise ValueError("it holds no array of numbers")
    largest = max(arrays, key=lambda one: (math.prod(one.shape), one.name))
    names = [one.name for one in arrays]
    called = f"the largest, {largest.name},"
    own = arrays[chosen(path, names, series, arrays.index(largest), called)]
    require_size(own.shape, 1, 8, max_pixels)
    _require_sound(own.stored, order)
    alone = content[:_HEADER] + own.stored
    data = loadmat(io.BytesIO(alone))[own.name]
    if data.dtype.kind != "c":  # MATLAB stores whole numbers in a smaller type than they have
        data = loadmat(io.BytesIO(alone), mat_dtype=True)[own.name]
    if hasattr(data, "toarray"):  # a sparse mask
        data = data.toarray()
    others: dict[str, bytes] = {}
    for one in (one for one in variables if one is not own):
        others[one.name] = others.get(one.name, b"") + one.stored
    image = unlabelled(data).replace(extras={"variable": own.name})
    if order == ">":  # which cannot stand beside what we write
        return leaving(image, group("other variables", others))
    return image.replace(extras=image.extras | {"variables": others, "objects": objects})


def write(path: Path, image: Image) -> None:
    from scipy.io import savemat

    others = image.extras.get("variables") or {}
    arrays = {name: value for name, value in others.items() if not isinstance(value, bytes)}
    with path.open("wb") as file:
        savemat(file, arrays | {image.extras.get("variable", "image"): image.data})
        file.writelines(stored for name, stored in others.items() if name not in arrays)
        if objects := image.extras.get("objects"):
            start = file.tell()
            file.write(objects)
            file.seek(_OBJECTS_AT)
            file.write(struct.pack("<Q", start))
        if made := image.extras.get("made"):
            text = f"MATLAB 5.0 MAT-file, {made.splitlines()[-1]}".encode()
            file.seek(0)
            file.write(text.ljust(_OBJECTS_AT)[:_OBJECTS_AT])


MAT = Format(
    "MATLAB",
    (".mat",),
    read,
    write,
    ("other MATLAB variables",),
    sign=rb"MATLAB \d",
    has_series=True,
)
