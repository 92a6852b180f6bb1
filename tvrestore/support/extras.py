"""Packages that only an extra installs."""

from __future__ import annotations

import importlib
from typing import Any

_EXTRAS = {
    "cuda12": ("cupy",),
    "dask": ("dask", "distributed", "zarr", "filelock"),
    "microscopy": ("czifile", "liffile", "mrc", "nd2"),
    "napari": ("pint",),
    "photo": ("pillow_heif", "rawpy"),
    "science": ("astropy", "h5py", "mrcfile", "nibabel", "pydicom"),
}


def require_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        extra = next(name for name, packages in _EXTRAS.items() if package in packages)
        raise ImportError(
            f"this needs {package}, from the extra tvrestore[{extra}]; in the source folder, "
            f"pip install '.[{extra}]'"
        ) from error
