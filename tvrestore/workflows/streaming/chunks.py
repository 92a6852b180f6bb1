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
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.recipe import Recipe
from tvrestore.workflows.streaming.page_runs import counting_axis, in_runs


@dataclass(frozen=True)
class Source:
    """Enough for any process to open the input."""

    path: Path
    axes: str | None
    max_pixels: int
    stamp: Any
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
    recipe: Recipe
    has_holes: bool
    run_length: int
    encoding: Encoding
    store: Path

    def pieces(self) -> Pieces:
        return in_runs(Pieces(self.source.image(), self.recipe, self.has_holes), self.run_length)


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
        stored = json.loads(self.receipt.read_text(encoding="utf-8"))
        rows = stored if isinstance(stored[0], list) else [stored]  # as version 1 has it
        return [
            (
                clipped,
                Report(self.tile.core, steps, reason, method, backend, one.driver.plan.refines),
            )
            for one, (clipped, steps, reason, method, backend) in zip(self.run, rows, strict=True)
        ]

    def __call__(self) -> None:
        """Safe to repeat, as a cluster does when it loses a worker."""
        pieces, tile = self.transfer.pieces(), self.tile
        axes, blocks, rows = pieces.axes, list[Array](), list[Any]()
        spans = dict(zip(axes.spatial, tile.core, strict=True))
        for _, index, driver in reversed(self.run):
            core, report = driver(
                tile, read_tile(pieces.observe(index), tile, scheduler="synchronous")
            )
            place = tuple((axes.by_letter(index) | spans).values())
            restored = pieces.coverage.with_unseen_kept(user_layout(core, axes.channel_axis), place)
            values, clipped = self.transfer.encoding(restored)
            blocks.insert(0, values[tuple(None if isinstance(at, int) else at for at in index)])
            rows.insert(
                0, [clipped, report.iterations, report.stop_reason, report.method, report.backend]
            )
        block, order = (
            np.concatenate(blocks, counting_axis(axes)),
            ome_zarr.stored_order(pieces.image),
        )
        box = [
            slice(at, at + n) if isinstance(at, int) else at
            for at, n in zip(place, block.shape, strict=True)
        ]
        array = require_extra("zarr").open_array(self.transfer.store / "0", mode="r+")
        array[tuple(box[i] for i in order)] = block.transpose(order)
        atomic.write_text(self.receipt, json.dumps(rows), overwrite=True)
