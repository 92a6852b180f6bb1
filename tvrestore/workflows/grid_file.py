"""A grid of PSFs as a file, and as the `Image` that a job holds."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.faults import reading
from tvrestore.io.image import MAX_PIXELS, Image, require_size
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.grid import Grid, at_the_middle, node_places
from tvrestore.support.arrays import Array
from tvrestore.support.atomic import atomically

SUFFIX, VERSION = ".npz", 1
_FORMAT = "tvrestore PSF grid"


def as_image(nodes: Array) -> Image:
    """From ``(channels, *counts, *size)`` in the order Z, Y, X. Its data are the PSFs at the middle."""
    grids = list(map(Grid, nodes))
    middle = np.array(at_the_middle(grids))
    axes = "ZYX"[1 - middle.ndim :]
    image = Image(middle, "C" + axes) if len(grids) > 1 else Image(middle[0], axes)
    return image.replace(extras={"nodes": np.array([grid.kernels for grid in grids])})


def nodes_of(psf: Any) -> Array:
    """Of a PSF or a grid, or a list with one for each channel: as `as_image` takes them."""
    each = psf if isinstance(psf, list) else [psf]
    counts = np.max(
        [one.counts if isinstance(one, Grid) else (1,) * one.ndim for one in each], axis=0
    )
    places = node_places(counts)
    taps = [one.at(*at) if isinstance(one, Grid) else one for one in each for at in places]
    stack = centred_stack(taps)
    return stack.reshape(len(each), *counts, *stack.shape[1:])


def is_grid_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


def write_grid(path: Path, nodes: Array, overwrite: bool) -> None:
    with atomically(path, overwrite) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, format=_FORMAT, version=VERSION, kernels=nodes)


def read_grid(path: Path) -> Image:
    with reading(path):
        with zipfile.ZipFile(path) as archive:
            require_size(
                (1 + sum(part.file_size for part in archive.infolist()),), 1, 4, MAX_PIXELS
            )
        with np.load(path, allow_pickle=False) as file:
            if str(file.get("format")) != _FORMAT or not {"version", "kernels"} <= set(file):
                raise ValueError("it is an archive, but no grid of PSFs as --save-psf writes them")
            if (version := int(file["version"])) > VERSION:
                raise ValueError(f"its version, {version}, needs a later tvrestore")
            nodes = file["kernels"]
        if nodes.ndim not in (3, 5, 7) or not nodes.size:
            raise ValueError(
                f"its kernels have the shape {nodes.shape}, and not (channels, *counts, *size)"
            )
        return as_image(nodes)
