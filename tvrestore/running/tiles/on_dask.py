"""The tiles of a Dask array, which Dask schedules."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import warnings
from typing import Any

from dask.base import compute

from tvrestore.backends.reference import Backend
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Refine
from tvrestore.model.treatment import Treatments
from tvrestore.running.memory import memory_budget
from tvrestore.running.outcome import Outcome
from tvrestore.running.resources import Resources
from tvrestore.running.tiles.cutting import LARGEST_CORE, Tile, halo_for
from tvrestore.running.tiles.dask_graph import tiled_arrays
from tvrestore.running.tiles.driver import Report, TileDriver, cut_short, fit_tiles, summarise
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support.arrays import Array, user_layout
from tvrestore.support.host import available_cpus


def _solve(driver: TileDriver, tile: Tile, seen: Observation) -> tuple[Array, Report]:
    core, report = driver(tile, seen)
    if message := cut_short([report], math.prod(driver.tiling.counts), driver.treatments):
        # On a cluster, distributed.warn carries the warning to the client.
        warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
        warn(message, ConvergenceWarning)
    return core, report


def run_lazily(
    observation: Observation, treatments: Treatments, resources: Resources, backend: Backend
) -> Outcome:
    if resources.callback:
        raise ValueError(
            "callback cannot follow the tiles of a Dask array; use Dask's own diagnostics"
        )
    overlap = halo_for([treatments], observation.space)
    # Dask runs a tile on each core, so the kernels take one thread each unless told otherwise.
    resources = dataclasses.replace(resources, workers=resources.workers or 1, progress=False)
    budget = memory_budget(resources.memory_limit, backend, math.inf)
    budget //= 1 if backend.name == "cuda" else available_cpus()  # a GPU takes one tile at a time
    largest = tuple(
        max(min(max(chunks), LARGEST_CORE[len(overlap)]), 2 * h)
        for chunks, h in zip(observation.values.chunks[1:], overlap, strict=True)
    )
    tiling = fit_tiles(observation, [treatments], overlap, largest, budget, backend.name)
    driver = TileDriver(treatments, tiling, resources)
    planes, boxes = tiled_arrays(observation, tiling, functools.partial(_solve, driver))
    image = user_layout(planes, observation.channel_axis)
    finish = functools.partial(_finish, image, boxes, observation.channel_axis)
    unsolved = 0, False, "lazy", math.nan, dict[str, Array](), treatments[0].method, backend.name
    return Outcome(
        image, *unsolved, refined=any(one.stage(Refine) for one in treatments), _finish=finish
    )


def _finish(image: Array, boxes: Array, channel_axis: int | None, **scheduling: Any) -> Outcome:
    # Unoptimised, the two share the solving of each tile.
    values, reports = compute(image, boxes, optimize_graph=False, **scheduling)
    return summarise(values, list(reports.ravel()), channel_axis)
