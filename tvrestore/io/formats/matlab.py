"""MATLAB's .mat: its largest array of numbers, with axes in MATLAB's order."""

from __future__ import annotations

import math
import re
from pathlib import Path

from tvrestore.io.format import Format
from tvrestore.io.formats.hdf5 import largest_array
from tvrestore.io.image import Image, require_size, unlabelled
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_NUMBERS = re.compile(r"double|single|logical|u?int\d+")


def read(path: Path, max_pixels: int) -> Image:
    from scipy import io

    with path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:  # saved with -v7.3
            with require_extra("h5py").File(path, "r") as store:
                array = largest_array(store, path, max_pixels)
                return unlabelled(array[...].T).replace(
                    extras={"variable": array.name.rsplit("/")[-1]}
                )
        listed = [
            (math.prod(shape), name, shape)
            for name, shape, kind in io.whosmat(file)
            if _NUMBERS.fullmatch(kind)
        ]
        if not listed:
            raise ValueError("it holds no array of numbers")
        _, name, shape = max(listed)
        require_size(shape, 1, 8, max_pixels)
        variables = {k: v for k, v in io.loadmat(file).items() if not k.startswith("__")}
        data = variables.pop(name)
        if data.dtype.kind != "c":  # MATLAB stores whole numbers in a smaller type than they have
            data = io.loadmat(file, variable_names=[name], mat_dtype=True)[name]
    if sum(size > 1 for size, *_ in listed) > 1:
        warn_caller(f"{path} holds several arrays; the largest, {name}, is taken as the image")
    return unlabelled(data).replace(extras={"variable": name, "variables": variables or None})


def write(path: Path, image: Image) -> None:
    from scipy import io

    with path.open("wb") as file:
        io.savemat(
            file,
            (image.extras.get("variables") or {})
            | {image.extras.get("variable", "image"): image.data},
        )


MAT = Format("MATLAB", (".mat",), read, write, ("other MATLAB variables",), sign=rb"MATLAB \d")
