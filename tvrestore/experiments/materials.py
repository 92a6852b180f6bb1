"""The sharp pictures and the PSFs of a benchmark, each with a name, from arrays, files and folders."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvrestore.io import files
from tvrestore.io.colour import full_scale
from tvrestore.io.faults import reading
from tvrestore.io.formats import matlab, slice_folder
from tvrestore.io.image import UNNAMED, Image, unlabelled
from tvrestore.io.registry import format_of
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, to_host
from tvrestore.support.checks import real_array, require_finite, require_number
from tvrestore.workflows.typed_psf import read_psf

BUNDLED = ("camera", "astronaut", "coffee", "chelsea", "brick", "page")
"""Those of scikit-image's samples that come in its wheel, and so need no network."""
# Not tuned.
_DIMMEST, _BRIGHTEST = 1 / 16, 1.5
"""A picture's largest value over the white of its type, beyond which that is in doubt."""


class Sharp(NamedTuple):
    name: str
    values: Array
    """Grey or (Y, X, colour), with white at 1."""
    white: float
    """In the values that were given."""


def bundled(name: str) -> Array:
    from skimage import data

    return getattr(data, name)() / np.float32(255)


def _named(given: Any, kind: str) -> Iterator[tuple[str, Any]]:
    """A folder stands for its files."""
    entries: Any = given.items() if isinstance(given, Mapping) else None
    if entries is None:
        listed = given if isinstance(given, list | tuple) else [given]
        entries = (
            (one if isinstance(one, str | os.PathLike | None) else f"{kind} {number}", one)
            for number, one in enumerate(listed, 1)
        )
    for name, one in entries:
        path = Path(one) if isinstance(one, str | os.PathLike) else None
        if path and path.is_dir() and not atomic.is_store(path):
            # Kernels come as text too, but text beside pictures is a note.
            if not (inside := slice_folder.listed(path) or slice_folder.listed(path, ())):
                raise atomic.FileError(f"cannot read {path}: it has no files")
            yield from ((str(Path(str(name), file.name)), file) for file in inside)
        else:
            yield "none" if name is None else str(name), one


def _is_matlab(one: Any) -> bool:
    if not (isinstance(one, str | os.PathLike) and Path(one).is_file()):
        return False
    with reading(Path(one)):
        return format_of(Path(one)) is matlab.MAT


def _cells(one: Any) -> list[Image]:
    if not _is_matlab(one):
        return []
    with reading(Path(one)):
        return list(map(unlabelled, matlab.cells(Path(one))))


def _planes(name: str, image: Image, counts_last: bool, may_be_colour: bool) -> list[Image]:
    """Each is YX or YXS. An axis that has no name counts them: MATLAB's last, and others' first."""
    data, axes = np.asarray(image.data), image.axes
    if UNNAMED in axes:
        is_colour = may_be_colour and data.shape[-1] <= 4
        count = "Q" * (data.ndim - 2 - is_colour)
        axes = "YX" + count if counts_last else count + "YX"
        axes += "S" * is_colour
    others = [n for n, axis in enumerate(axes) if axis not in "YXS"]
    if len(others) > 1 or "Y" not in axes or ("S" in axes and data.shape[axes.index("S")] > 3):
        raise ValueError(
            f"benchmark takes grey or colour pictures, and stacks of them, but {name} has the shape "
            f"{data.shape}"
        )
    kept = "YXS" if "S" in axes else "YX"
    data = data.transpose(*others, *map(axes.index, kept))
    data = data.reshape(-1, *data.shape[-len(kept) :])
    return [image.replace(data=plane, axes=kept, alpha=None) for plane in data]


def _numbered(name: str, planes: list[Image]) -> list[tuple[str, Image]]:
    if len(planes) == 1:
        return [(name, planes[0])]
    return [(f"{name} #{number}", plane) for number, plane in enumerate(planes, 1)]


def _white(name: str, image: Image) -> float:
    white = float(image.extras.get("white") or full_scale(image.data.dtype))
    if not _DIMMEST <= (peak := float(image.data.max())) / white <= _BRIGHTEST:
        raise ValueError(
            f"{name} has {image.data.dtype} values up to {peak:g}, for which white would be "
            f"{white:g}; say what white is, as in white=255 (--white 255)"
        )
    return white


def _in_memory(name: str, given: Any) -> Image:
    return given if isinstance(given, Image) else unlabelled(to_host(real_array(name, given)))


def _once(named: list[Any], kind: str) -> list[Any]:
    names = [one[0] for one in named]
    if not names:
        raise ValueError(f"{kind} is empty")
    if twice := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"{kind} has {min(twice)} twice; use repeats for other draws of the noise")
    return named


def sharp_pictures(given: Any, white: float | None) -> list[Sharp]:
    white = None if white is None else require_number("white", white, positive=True)
    if given is None:
        return [Sharp(name, bundled(name), 255.0) for name in BUNDLED]
    pictures = []
    for name, one in _named(given, "image"):
        is_file = isinstance(one, str | os.PathLike)
        images = _cells(one) or [files.read(one) if is_file else _in_memory(name, one)]
        planes = [p for image in images for p in _planes(name, image, _is_matlab(one), True)]
        for label, plane in _numbered(name, planes):
            require_finite(label, plane.data)
            own = white or _white(label, plane)
            dtype = np.float64 if plane.data.dtype == np.float64 else np.float32
            pictures.append(Sharp(label, (plane.data / own).astype(dtype), own))
    return _once(pictures, "images")


def _psfs(name: str, one: Any) -> list[Image]:
    if not isinstance(one, str | os.PathLike):
        image = _in_memory(name, one)
        return _planes(name, image, False, image.data.shape[-1] < min(image.data.shape[:2]))
    if _is_matlab(one):
        images = _cells(one) or [files.read(one)]
        return [plane for image in images for plane in _planes(name, image, True, False)]
    image = read_psf(str(one)).image
    if "nodes" in image.extras and image.extras["nodes"].size > image.data.size:
        raise ValueError(f"benchmark takes one PSF for all of an image, but {name} holds a grid")
    if image.extras.get("of_colours") or "nodes" in image.extras:
        image = image.replace(axes=image.axes.replace("C", "S"))
    if image.axes == "X":
        image = image.replace(data=image.data[None], axes="YX")
    return _planes(name, image, False, False)


def named_psfs(given: Any) -> list[tuple[str, Array | None]]:
    psfs: list[tuple[str, Array | None]] = []
    for name, one in _named(given, "PSF"):
        if one is None or (isinstance(one, str) and one.lower() == "none"):
            psfs.append((name, None))
        else:
            psfs += [(label, plane.data) for label, plane in _numbered(name, _psfs(name, one))]
    return _once(psfs, "psfs")
