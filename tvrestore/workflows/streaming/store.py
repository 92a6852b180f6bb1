"""The Zarr store in which a run grows, and its way to the output."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvrestore.io import files
from tvrestore.io.formats import ome_zarr
from tvrestore.io.image import Image
from tvrestore.support import atomic
from tvrestore.support.arrays import Shape
from tvrestore.support.extras import require_extra
from tvrestore.workflows.encoding import Encoding

EXCESS = f"{ome_zarr.UNFINISHED}/excess"
"""An array beside the result's, with what its type clips. It has only the chunks that need it."""


def make_arrays(store: Path, image: Image, encoding: Encoding, chunks: Shape) -> None:
    """Those that are not there yet."""
    array = ome_zarr.create(store, image, encoding.dtype, chunks)
    if encoding.wider is not None:
        layout = {"shape": array.shape, "chunks": array.chunks, "dtype": encoding.wider}
        require_extra("zarr").open_array(store / EXCESS, mode="a", **layout)


def rename(store: Path, output: Path, image: Image, overwrite: bool) -> None:
    ome_zarr.describe(store, image)
    try:
        atomic.publish(store, output.resolve(), overwrite)
    except atomic.RefusedError as error:
        raise atomic.FileError(
            f"{error}; the result is in {store.name}, so repeat the command"
        ) from None
    atomic.remove(output / ome_zarr.UNFINISHED)


def copy_out(store: Path, output: Path, image: Image, overwrite: bool, with_excess: bool) -> None:
    data = ome_zarr.lazy_array(store / "0")
    data = ome_zarr.lazy_array(store / EXCESS) + data if with_excess else data
    data = data.transpose(*np.argsort(ome_zarr.stored_order(image)))
    files.store(output, image.replace(data=data), data.dtype, 1.0, overwrite, is_stored=True)
    atomic.remove(store)
