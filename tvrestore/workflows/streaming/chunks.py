"""The work that a thread or a cluster's worker does for a streamed file."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvrestore.io import files
from tvrestore.io.formats import ome_zarr
from tvrestore.io.image import Image
from tvrestore.io.series import Series
from tvrestore.running.tiles.cutting import Tile
from tvrestore.running.tiles.driver import Report, TileDriver
from tvrestore.running.tiles.gathering import read_tile
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, user_layout
from tvrestore.support.extras import require_extra
from tvrestore.workflows.axes import Index
from tvrestore.workflows.encoding import Encoding
from tvrestore.workflows.job import Job
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.streaming.page_runs import counting_axis, in_runs
from tvrestore.workflows.streaming.store import EXCESS


@dataclass(frozen=True)
class Source:
    """Enough for any process to open the input."""

    path: Path
    axes: str | None
    max_pixels: int
    stamp: Any
    listing: str
    """These two change when the input does."""
    series: Series = None

    @functools.lru_cache(maxsize=1)  # noqa: B019 - one open file in each process is the point
    def image(self) -> Image:
        return files.read(
            self.path, axes=self.axes, max_pixels=self.max_pixels, lazy=True, series=self.series
        )


@dataclass(frozen=True)
class Transfer:
    """What all tasks of a file share."""

    source: Source
    job: Job
    has_holes: bool
    run_length: int
    encoding: Encoding
    store: Path

    def pieces(self) -> Pieces:
        return in_runs(Pieces(self.source.image(), self.job, self.has_holes), self.run_length)


class Planned(NamedTuple):
    number: int
    place: Index
    driver: TileDriver


@dataclass(frozen=True)
class ChunkTask:
    """One chunk of the store: a tile of one piece, or of a run of small ones."""

    transfer: Transfer
    run: list[Planned]
    tile: Tile

    @property
    def receipt(self) -> Path:
        name = "-".join(map(str, (self.run[0].number, *self.tile.index)))
        return self.transfer.store / ome_zarr.UNFINISHED / name

    def reports(self) -> list[tuple[int, Report]]:
        """For each piece, with the count of clipped values."""
        rows = json.loads(self.receipt.read_text(encoding="utf-8"))
        return [
            (clipped, Report(self.tile.core, *facts))
            for _, (clipped, *facts) in zip(self.run, rows, strict=True)
        ]

    def _box(self, pieces: Pieces) -> tuple[slice, ...]:
        """In the store's order."""
        axes, first, last = pieces.axes, self.run[0].place, self.run[-1].place
        spans = dict(zip(axes.spatial, self.tile.core, strict=True))
        box = [
            spans.get(letter, slice(start, end + 1) if isinstance(start, int) else slice(0, n))
            for (letter, n), start, end in zip(axes.sizes.items(), first, last, strict=True)
        ]
        return tuple(box[i] for i in ome_zarr.stored_order(pieces.image))

    def _array(self, name: str) -> Any:
        zarr = require_extra("zarr")
        stored = zarr.open_array(self.transfer.store / name, mode="r+")
        # A chunk of zeros is written too, so that a lost one can be told.
        return zarr.Array(
            zarr.AsyncArray(stored.metadata, stored.store_path, {"write_empty_chunks": True})
        )

    def is_done(self, pieces: Pieces) -> bool:
        """A copy of the store may lack a file, and a power cut may leave one short."""
        try:
            has_excess = any(clipped for clipped, _ in self.reports())
            is_widened = has_excess and self.transfer.encoding.wider is not None
            for name in ["0", *[EXCESS] * is_widened]:
                array, box = self._array(name), self._box(pieces)
                place = tuple(part.start // n for part, n in zip(box, array.chunks, strict=True))
                (self.transfer.store / name / array.metadata.encode_chunk_key(place)).stat()
                array[box]
        except (OSError, TypeError, ValueError, RuntimeError):
            return False
        return True

    def __call__(self) -> None:
        """Safe to repeat, as a cluster does when it loses a worker."""
        pieces, tile, encoding = self.transfer.pieces(), self.tile, self.transfer.encoding
        axes, blocks, rows = pieces.axes, list[Array](), list[Any]()
        spans = dict(zip(axes.spatial, tile.core, strict=True))
        for _, index, driver in self.run:
            core, report = driver(
                tile, read_tile(pieces.observe(index), tile, scheduler="synchronous")
            )
            place = tuple((axes.by_letter(index) | spans).values())
            restored = pieces.coverage.with_unseen_kept(user_layout(core, axes.channel_axis), place)
            blocks.append(restored[tuple(None if isinstance(at, int) else at for at in index)])
            rows.append([0, *report[1:]])
        block = np.concatenate(blocks, counting_axis(axes)) if blocks[1:] else blocks[0]
        block = block.transpose(ome_zarr.stored_order(pieces.image))
        (stored, rows[0][0]), box = encoding(block), self._box(pieces)
        self._array("0")[box] = stored
        if rows[0][0] and encoding.wider is not None:
            self._array(EXCESS)[box] = block - stored
        atomic.write_text(self.receipt, json.dumps(rows), overwrite=True)
