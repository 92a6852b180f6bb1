"""The Dask graph of a tiled restoration. Dask schedules it."""

from __future__ import annotations

import functools
import itertools
import operator
import uuid
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from tvrestore.model.observation import Observation
from tvrestore.running.tiles.cutting import Tile, Tiling
from tvrestore.running.tiles.gathering import assemble, wrapped_runs
from tvrestore.support.arrays import Array, Region

Placing = list[tuple[Region, Region]]
Solve = Callable[[Tile, Observation], tuple[Array, Any]]
"""From a tile and what it sees to its core and a report."""


def _chunks_seen(array: Array, tile: Tile) -> tuple[list[Any], Placing]:
    """The keys of the chunks that a tile sees, and what of each goes where."""
    along = []
    for seen, size, chunks in zip(tile.seen, array.shape[1:], array.chunks[1:], strict=True):
        ends = tuple(itertools.accumulate(chunks))
        runs = []
        for source, place in wrapped_runs(seen, size, ends):
            number = int(np.searchsorted(ends, source.start, "right"))
            start = ends[number] - chunks[number]
            runs.append((number, slice(source.start - start, source.stop - start), place))
        along.append(runs)
    pieces = [tuple(zip(*runs, strict=True)) for runs in itertools.product(*along)]
    return [(array.name, 0, *numbers) for numbers, _, _ in pieces], [piece[1:] for piece in pieces]


def _solve(
    solve: Solve, tile: Tile, channel_axis: int | None, layouts: list[Placing], *chunks: list[Array]
) -> tuple[Array, Any]:
    arrays = [
        assemble(
            tile,
            (
                (place, chunk[:, *source])
                for (source, place), chunk in zip(layout, given, strict=True)
            ),
        )
        for layout, given in zip(layouts, chunks, strict=True)
    ]
    return solve(tile, Observation(arrays[0], arrays[1] if len(arrays) > 1 else None, channel_axis))


def _boxed_report(solved: tuple[Array, Any]) -> Array:
    box = np.empty((1,) * (solved[0].ndim - 1), object)
    box.flat[0] = solved[1]
    return box


def tiled_arrays(observation: Observation, tiling: Tiling, solve: Solve) -> tuple[Array, Array]:
    """The cores, channel first, and an array with each tile's report. They share their tasks."""
    given = [a for a in (observation.values, observation.mask) if a is not None]
    inputs = [da.asarray(array).rechunk({0: -1}) for array in given]
    token = uuid.uuid4().hex
    solved, name, reported = (f"tvrestore-{step}-{token}" for step in ("solve", "tile", "report"))
    layer: dict[Any, Any] = {}
    for tile in tiling.tiles():
        keys, layouts = zip(*(_chunks_seen(array, tile) for array in inputs), strict=True)
        task = functools.partial(_solve, solve, tile, observation.channel_axis, list(layouts))
        layer[solved, *tile.index] = (task, *keys)
        layer[name, 0, *tile.index] = (operator.getitem, (solved, *tile.index), 0)
        layer[reported, *tile.index] = (_boxed_report, (solved, *tile.index))
    sizes = [
        tuple(min(core, n - start) for start in range(0, n, core))
        for n, core in zip(tiling.space, tiling.core, strict=True)
    ]
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    planes = da.Array(graph, name, ((observation.values.shape[0],), *sizes), observation.dtype)
    graph = HighLevelGraph.from_collections(reported, layer, inputs)
    return planes, da.Array(graph, reported, [(1,) * n for n in tiling.counts], object)
