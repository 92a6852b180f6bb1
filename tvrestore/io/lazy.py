"""A Dask array over a file that is read a box at a time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.faults import cause_of
from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra

_LARGEST_CHUNK = 1 << 24


class _Sliceable:
    """What Dask wants of an array, over a source that reads boxes."""

    def __init__(self, source: Any) -> None:
        self._source, self.shape, self.dtype = source, source.shape, source.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, key: Any) -> Array:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - sum(part is not None for part in key))
        rest: list[Any] = []
        box, sizes = [], iter(self.shape)
        for part in key:
            if part is None:
                rest.append(None)
                continue
            picked = np.arange(next(sizes))[part]
            start, stop = (int(picked.min()), int(picked.max()) + 1) if picked.size else (0, 0)
            box.append(slice(start, stop))
            rest.append(slice(None, None, part.step) if isinstance(part, slice) else picked - start)
        try:
            return self._source.read(tuple(box))[tuple(rest)]
        except (MemoryError, Warning):
            raise
        except Exception as error:  # each codec has a class of its own
            raise atomic.FileError(f"cannot read {self._source.path}: {cause_of(error)}") from error


def from_source(source: Any) -> Array:
    """A Dask array over an object with `shape`, `dtype`, `blocks` and ``read(slices)``."""
    # Small chunks, so that a tile reads little more than it needs.
    chunks: list[int] = []
    room = 1 << 18
    for n in reversed(source.shape):
        chunks.insert(0, max(1, min(n, 512, room)))
        room = room // chunks[0] if n > 4 else room
    if source.blocks:  # each is decoded whole, so one chunk should hold all of it
        whole = [-(-n // block) * block for n, block in zip(chunks, source.blocks, strict=True)]
        chunks = whole if math.prod(whole) <= _LARGEST_CHUNK else list(source.blocks)
    meta = np.empty((0,) * len(source.shape), source.dtype)
    return require_extra("dask.array").from_array(
        _Sliceable(source), tuple(chunks), name=False, fancy=False, meta=meta
    )


@contextlib.contextmanager
def spooled(data: Array, axes: str, beside: Path) -> Iterator[Array]:
    """Computed once, into a passing store. A writer that goes plane by plane would repeat each tile."""
    folder = beside.with_name(f"{beside.name}.spool")
    planar = "YXS" if "Y" in axes else axes
    chunks = [
        min(n, 512) if axis in planar else 1 for axis, n in zip(axes, data.shape, strict=True)
    ]
    atomic.PENDING.add(folder)
    try:
        array = require_extra("zarr").create_array(
            folder, shape=data.shape, chunks=chunks, dtype=data.dtype, compressors=None
        )
        data.store(array, lock=True)
        yield require_extra("dask.array").from_array(array, chunks)
    finally:
        atomic.remove(folder)
        atomic.PENDING.discard(folder)
