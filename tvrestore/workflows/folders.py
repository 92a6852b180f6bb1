"""Whether a folder holds photographs, each of its own, or the slices of one stack."""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvrestore.estimation.likeness import coarse, has_shapes, share_edges
from tvrestore.io import files
from tvrestore.io.formats import dicom, heic, ome_zarr, raw, slice_folder, through_pillow
from tvrestore.io.image import Image, colours
from tvrestore.io.metadata import exif
from tvrestore.io.registry import format_named, format_of
from tvrestore.support.atomic import FileError
from tvrestore.workflows.pictures import view

_LOOKED_AT = 3
"""Neighbours from the middle of a series, where a stack is least likely to be empty."""
_EXPOSURE = (33434, 33437, 37386)
"""EXIF's exposure time, f-number and focal length."""


class Photographs(NamedTuple):
    paths: list[Path]
    others: list[Path]
    """Files beside them that are no pictures, and subfolders."""


def is_plain_folder(path: Path) -> bool:
    """And no Zarr store."""
    return path.is_dir() and format_of(path) is not ome_zarr.ZARR


def _is_picture(path: Path) -> bool:
    """By its name too, so that a damaged one gets its error."""
    if format_named(path):
        return True
    try:
        return format_of(path) is not None
    except (OSError, ValueError):
        return False


def _is_from_an_instrument(image: Image) -> bool:
    is_deep_grey = colours(image) == 1 and image.data.itemsize > 1
    is_placed = image.voxel_size or image.optics or image.extras.get("dicom") is not None
    return bool(is_placed or is_deep_grey or set(image.axes) - set("YXS"))


def _is_from_a_camera(path: Path, image: Image) -> bool:
    kind = format_of(path)
    is_coloured = colours(image) == 3 and np.ptp(view(image), axis=-1).any()
    if kind in (heic.HEIC, raw.RAW) or (kind is through_pillow.JPEG and is_coloured):
        return True
    details = exif.parsed(image.exif).get_ifd(exif.DETAILS) if image.exif else {}
    return any(code in details for code in _EXPOSURE)


def _continues(first: Image, second: Image) -> bool:
    """A slice has its edges where the next has. One that is empty, or all noise, says nothing."""
    if first.data.shape != second.data.shape:
        return False
    both = [coarse(view(image).mean(-1)) for image in (first, second)]
    return share_edges(*both) or not all(map(has_shapes, both))


def _readable(paths: list[Path], max_pixels: int) -> dict[Path, Image]:
    images = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each file has its say when its turn comes
        for path in paths:
            try:
                images[path] = files.read(path, max_pixels=max_pixels)
            except FileError:
                continue
    return images


def photographs_in(folder: Path, max_pixels: int) -> Photographs | None:
    """None if it holds slices, or nothing that can be read."""
    paths = list[Path]()
    others = sorted(path for path in folder.glob("[!.]*") if path.is_dir())
    for path in slice_folder.listed(folder):
        (paths if _is_picture(path) else others).append(path)
    if dicom.is_in_folder(folder):
        # Radiographs, say, are each a series of their own.
        groups = dicom.series_in(folder, max_pixels)
        files_of = [{frame.path for frame in frames} for frames in groups]
        are_single = len(groups) > 1 and all(len(own) == 1 for own in files_of)
        pictures = sorted(set().union(*files_of))
        return (
            Photographs(pictures, sorted({*paths, *others} - {*pictures})) if are_single else None
        )
    families = list(slice_folder.series_in(folder).values())
    # A stack may have an overview beside it, but is most of its folder.
    is_series = len(families) == 1 and 2 * len(families[0]) > len(paths)
    chosen = families[0] if is_series else paths
    start = max((len(chosen) - _LOOKED_AT) // 2, 0)
    images = _readable(chosen[start : start + _LOOKED_AT], max_pixels)
    if any(itertools.starmap(_is_from_a_camera, images.items())):
        return Photographs(paths, others)
    if not images or any(map(_is_from_an_instrument, images.values())):
        return None
    pairs = list(itertools.pairwise(images.values()))
    is_stack = is_series and any(itertools.starmap(_continues, pairs))
    return None if is_stack else Photographs(paths, others)
