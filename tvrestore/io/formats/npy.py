"""NumPy's .npy, which names no axes. Nothing is unpickled."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, require_size, unlabelled
from tvrestore.support.atomic import CheckedFile

SIGNATURE = b"\x93NUMPY"


def read(path: Path, max_pixels: int) -> Image:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
        if dtype.kind not in "biufc":
            raise ValueError(f"it holds {dtype} and not numbers; pickled objects are never loaded")
        require_size(shape, 1, dtype.itemsize, max_pixels)
        if file.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise ValueError("it is truncated")
    return unlabelled(np.load(path, allow_pickle=False))


def write(path: Path, image: Image) -> None:
    with CheckedFile(path) as file:
        np.save(file, image.data, allow_pickle=False)


NPY = Format(".npy", (".npy",), read, write, ())
