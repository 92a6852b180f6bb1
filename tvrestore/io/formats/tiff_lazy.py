"""A TIFF as a Dask array."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvrestore.io.formats.tiff_log import strictly
from tvrestore.io.lazy import from_source
from tvrestore.support.arrays import Array, Shape
from tvrestore.support.extras import require_extra


@dataclass(frozen=True, eq=False)
class _Source:
    """Opens the file for each read, so that any thread or process can use it."""

    path: str
    shape: Shape
    dtype: Any
    offset: int | None
    """Of the pixels, if they are stored in one uncompressed run."""
    stored_type: str
    series: int
    blocks: Shape | None
    """The shape of its strips or tiles, if they must be decoded whole."""
    pages: Array | None
    """Where each one's tags lie, along the leading axes. Finding one anew would parse all before it."""

    def _decoded(self, file: Any, box: tuple[slice, ...]) -> Array:
        def part(whole: Any, box: tuple[slice, ...], **options: Any) -> Array:
            with whole.aszarr(**options) as store:
                return require_extra("zarr").open_array(store, mode="r")[box]

        if self.pages is None:
            return np.asarray(part(file.series[self.series], box, level=0), self.dtype)
        out = np.empty([one.stop - one.start for one in box], self.dtype)
        rank = self.pages.ndim
        for place, offset in np.ndenumerate(self.pages[box[:rank]]):
            file.filehandle.seek(offset)
            page = tifffile.TiffPage(file, index=0)
            is_most = 2 * out[place].size > page.size
            out[place] = (
                page.asarray(maxworkers=1)[box[rank:]] if is_most else part(page, box[rank:])
            )
        return out

    def read(self, box: tuple[slice, ...]) -> Array:
        if self.offset is None:
            with strictly(), tifffile.TiffFile(self.path) as file:
                return self._decoded(file, box)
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
    first, offset = series.keyframe, None if series.is_multifile else series.dataoffset
    leading, blocks, pages = series.shape[: series.ndim - first.ndim], None, None
    if offset is None and (*leading, *first.shape) == series.shape:
        blocks = (1,) * (series.ndim - len(first.chunks)) + first.chunks
        is_plain = not (series.is_multifile or file.is_lsm) and len(series) == math.prod(leading)
        if is_plain and all(page is not None for page in series):
            pages = np.reshape([page.offset for page in series], leading)
    stored = series.dtype.newbyteorder(file.byteorder).str
    place = str(path.resolve())
    return from_source(
        _Source(place, series.shape, series.dtype, offset, stored, number, blocks, pages)
    )
