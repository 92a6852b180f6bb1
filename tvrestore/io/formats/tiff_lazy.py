"""A TIFF as a Dask array."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvrestore.io.lazy import from_source
from tvrestore.support.arrays import Array, Shape


@dataclass(frozen=True)
class _Source:
    """Opens the file for each read, so that any thread or process can use it."""

    path: str
    shape: Shape
    dtype: Any
    offset: int | None
    """Of the pixels, if they are stored in one uncompressed run."""
    stored_type: str
    series: int

    def read(self, box: tuple[slice, ...]) -> Array:
        if self.offset is None:
            import zarr

            with (
                tifffile.TiffFile(self.path) as file,
                file.series[self.series].aszarr(level=0) as store,
            ):
                return np.asarray(zarr.open_array(store, mode="r")[box], self.dtype)
        # Plain reads, since the pages of a memory map would count as the process's memory.
        out = np.empty([part.stop - part.start for part in box], self.stored_type)
        inner = max([axis for axis, n in enumerate(self.shape) if out.shape[axis] < n], default=0)
        rest = [part.start for part in box[inner:]]
        with open(self.path, "rb", buffering=0) as stream:
            for index in itertools.product(*map(range, out.shape[:inner])):
                first = [part.start + i for part, i in zip(box, index, strict=False)] + rest
                stream.seek(
                    self.offset + int(np.ravel_multi_index(first, self.shape)) * out.itemsize
                )
                run = memoryview(out[index].reshape(-1).view(np.uint8))
                while run.nbytes:
                    if not (count := stream.readinto(run)):
                        raise OSError(f"{self.path} was truncated while it was being read")
                    run = run[count:]
        return out.astype(self.dtype, copy=False)


def lazy_array(path: Path, file: Any, number: int) -> Array:
    series = file.series[number]
    stored = series.dtype.newbyteorder(file.byteorder).str
    return from_source(
        _Source(
            str(path.resolve()),
            series.shape,
            series.dtype,
            None if series.is_multifile else series.dataoffset,
            stored,
            number,
        )
    )
