"""The Dask graph of a tiled restoration. Dask schedules it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import operator
import sys
import uuid
import warnings
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.highlevelgraph import HighLevelGraph

from tvrestore._observation import Observation, Region
from tvrestore._options import Options
from tvrestore.backends.host import available_cpus
from tvrestore.backends.protocol import Array, Backend
from tvrestore.problems.image import Model
from tvrestore.result import Result
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.tiling.plan import Tile, memory_budget, wrapped_runs
from tvrestore.tiling.tiler import (
    LARGEST_CORE,
    Report,
    Tiler,
    assemble,
    fit_plan,
    overlap_for,
    summarise,
    survey,
    unconverged_message,
    user_layout,
)

Layout = list[tuple[Region, Region]]


def _chunks_seen(array: Array, tile: Tile) -> tuple[list[Any], Layout]:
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
    tiler: Tiler, tile: Tile, layouts: list[Layout], *chunks: list[Array]
) -> tuple[Array, Report]:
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
    core, report = tiler.solve(tile, *(*arrays, None)[:2])
    if tiler.options.tol > 0 and report.stop_reason in ("max_iter", "max_time"):
        # On a cluster, distributed.warn carries the warning to the client.
        warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
        warn(unconverged_message(1, math.prod(tiler.plan.counts), tile.core), ConvergenceWarning)
    return core, report


def restore_lazily(
    observation: Observation, model: Model, options: Options, backend: Backend
) -> Result:
    if options.callback:
        raise ValueError(
            "callback cannot follow the tiles of a Dask array; use Dask's own diagnostics"
        )
    units, weight = survey(observation, model, options, backend)
    overlap = overlap_for(observation, model, units, weight)
    # Dask runs a tile on each core, so the kernels take one thread each unless told otherwise.
    options = dataclasses.replace(options, workers=options.workers or 1, progress=False)
    budget = memory_budget(options.memory_limit, backend, math.inf) // available_cpus()
    largest = tuple(
        max(min(max(chunks), LARGEST_CORE[len(overlap)]), 2 * h)
        for chunks, h in zip(observation.values.chunks[1:], overlap, strict=True)
    )
    plan = fit_plan(observation, model, options, overlap, largest, budget)
    tiler = Tiler(model, units, weight, options, plan)

    given = [a for a in (observation.values, observation.mask) if a is not None]
    inputs = [da.asarray(array).rechunk({0: -1}) for array in given]
    token = uuid.uuid4().hex
    solved, name, reported = (f"tvrestore-{step}-{token}" for step in ("solve", "tile", "report"))
    layer: dict[Any, Any] = {}
    for tile in plan.tiles():
        keys, layouts = zip(*(_chunks_seen(array, tile) for array in inputs), strict=True)
        layer[solved, *tile.index] = (functools.partial(_solve, tiler, tile, list(layouts)), *keys)
        layer[name, 0, *tile.index] = (operator.getitem, (solved, *tile.index), 0)
        layer[reported, *tile.index] = (_boxed_report, (solved, *tile.index))
    sizes = [
        tuple(min(core, n - start) for start in range(0, n, core))
        for n, core in zip(plan.space, plan.core, strict=True)
    ]
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    planes = da.Array(graph, name, ((observation.values.shape[0],), *sizes), observation.dtype)
    image = user_layout(planes, observation.channel_axis)

    def finish(**scheduling: Any) -> Result:
        graph = HighLevelGraph.from_collections(reported, layer, inputs)
        boxes = da.Array(graph, reported, [(1,) * n for n in plan.counts], object)
        # Unoptimised, the two share the solving of each tile.
        values, reports = compute(image, boxes, optimize_graph=False, **scheduling)
        return summarise(values, weight, list(reports.ravel()), observation.channel_axis)

    method = getattr(options.method, "name", options.method)
    return Result(
        image, weight, 0, False, "lazy", math.nan, {}, method, backend.name, _finish=finish
    )


def _boxed_report(solved: tuple[Array, Report]) -> Array:
    box = np.empty((1,) * len(solved[1].core), object)
    box.flat[0] = solved[1]
    return box
