"""A folder of numbered pictures, as one stack."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.image import Image, leaving, require_size
from tvrestore.support.messages import warn_caller

_NOTES = (".txt", ".xml", ".json", ".csv", ".log")


def _numbered(path: Path) -> list[Any]:
    """So that slice10 comes after slice9."""
    return [
        int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.lower())
    ]


def listed(folder: Path, notes: tuple[str, ...] = _NOTES) -> list[Path]:
    """Its files in order, but for hidden ones and notes."""
    return [
        path
        for path in sorted(folder.iterdir(), key=_numbered)
        if path.is_file() and not path.name.startswith(".") and path.suffix.lower() not in notes
    ]


def series_in(folder: Path) -> dict[str, list[Path]]:
    """Its numbered files, by what their names have in common."""
    families: dict[str, list[Path]] = {}
    for path in listed(folder):
        if re.search(r"\d", path.name):
            families.setdefault(re.sub(r"\d+", "#", path.name.lower()), []).append(path)
    return families


def read(read_one: Callable[..., Image], folder: Path, max_pixels: int) -> Image:
    families = series_in(folder)
    if not families:
        raise ValueError("it is a folder, but neither an OME-Zarr image nor numbered slices")
    if len(families) > 1:
        raise ValueError(
            f"it holds several series of files ({', '.join(list(families)[:3])}); a stack is one"
        )
    (paths,) = families.values()
    first = read_one(paths[0], max_pixels=max_pixels)
    if set(first.axes) - set("YXSC"):
        raise ValueError(f"{paths[0].name} has axes {first.axes}, so it is no slice")
    require_size((len(paths), *first.data.shape), 1, first.data.itemsize, max_pixels)
    images = [first, *(read_one(path, max_pixels=max_pixels) for path in paths[1:])]
    for path, image in zip(paths, images, strict=True):
        if (image.data.shape, image.data.dtype, image.alpha is None) != (
            first.data.shape,
            first.data.dtype,
            first.alpha is None,
        ):
            raise ValueError(f"{path.name} differs from {paths[0].name} in shape or type")
    is_even = _is_evenly_numbered(paths)
    alpha = None if first.alpha is None else np.stack([image.alpha for image in images])  # type: ignore[misc]
    data = np.stack([image.data for image in images])
    described = [
        (one.exif, *(one.extras.get(key) for key in ("comment", "tags", "fits", "png_text", "xmp")))
        for one in images
    ]
    differ = any(one != described[0] for one in described)
    stack = first.replace(data=data, axes="Z" + first.axes, alpha=alpha)
    if not is_even:
        warn_caller(
            f"the slices in {folder} are not evenly numbered, as if one were missing, so they are "
            "read as separate pictures; axes (--axes) can name them a volume all the same"
        )
        stack = stack.replace(axes="Q" + first.axes, extras=first.extras | {"apart": "Q"})
    return leaving(stack, "metadata of all slices but the first" * differ)


def _is_evenly_numbered(paths: list[Path]) -> bool:
    columns = zip(*(_numbered(path)[1::2] for path in paths), strict=True)
    counts = [column for column in columns if len(set(column)) > 1]
    if len(counts) > 1:
        raise ValueError(
            f"its names count more than one thing, from {paths[0].name} to {paths[-1].name}"
        )
    return not counts or len(set(np.diff(counts[0]))) == 1
