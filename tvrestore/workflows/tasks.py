"""The work that a thread or a cluster's worker does for a streamed file."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.masks import without
from tvrestore.api.tiler import Tiler
from tvrestore.estimation.defects import Defects
from tvrestore.io import files, ome_zarr
from tvrestore.io.image import Image
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, user_layout
from tvrestore.support.extras import require_extra
from tvrestore.tiling.pieces import read_tile
from tvrestore.tiling.plan import Tile
from tvrestore.workflows.pages import counting_axis, in_runs
from tvrestore.workflows.stack import Index, Recipe, Stack


@dataclass(frozen=True)
class Source:
    """Enough for any process to open the input."""

    path: Path
    axes: str | None
    max_pixels: int
    stamp: Any

    @functools.lru_cache(maxsize=1)  # noqa: B019 - one open file in each process is the point
    def image(self) -> Image:
        return files.read(self.path, axes=self.axes, max_pixels=self.max_pixels, lazy=True)


class Piece(NamedTuple):
    number: int
    place: Index
    tiler: Tiler
    defects: Defects | None


@dataclass(frozen=True)
class ChunkTask:
    """One chunk of the store: a tile of one piece, or of a run of small ones."""

    source: Source
    recipe: Recipe
    store: Path
    pieces: list[Piece]
    tile: Tile
    length: int

    @property
    def receipt(self) -> Path:
        name = "-".join(map(str, (self.pieces[0].number, *self.tile.index)))
        return self.store / ome_zarr.UNFINISHED / name

    def reports(self) -> list[Any]:
        """For each piece, the count of clipped values and the rest of a `Report`."""
        stored = json.loads(self.receipt.read_text(encoding="utf-8"))
        return stored if isinstance(stored[0], list) else [stored]

    def __call__(self) -> None:
        """Safe to repeat, as a cluster does when it loses a worker."""
        stack, tile = in_runs(Stack(self.source.image(), self.recipe), self.length), self.tile
        spans = dict(zip(stack.spatial, tile.core, strict=True))
        blocks, reports = list[Array](), list[Any]()
        for _, index, tiler, defects in reversed(self.pieces):
            observation = stack.observe(index)
            observation = without(defects, observation) if defects else observation
            core, report = tiler.solve(tile, *read_tile(observation, tile, scheduler="synchronous"))
            place = tuple(spans.get(a, at) for a, at in zip(stack.image.axes, index, strict=True))
            values, clipped = stack.finished(user_layout(core, stack.channel_axis), place, defects)
            blocks.insert(0, values[tuple(None if isinstance(at, int) else at for at in index)])
            reports.insert(0, [clipped, *report[1:]])
        block, order = (
            np.concatenate(blocks, counting_axis(stack)),
            ome_zarr.stored_order(stack.image),
        )
        box = [
            slice(at, at + n) if isinstance(at, int) else at
            for at, n in zip(place, block.shape, strict=True)
        ]
        array = require_extra("zarr").open_array(self.store / "0", mode="r+")
        array[tuple(box[i] for i in order)] = block.transpose(order)
        atomic.write_text(self.receipt, json.dumps(reports), overwrite=True)
