"""The tiles of a Dask array, which Dask schedules."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import warnings
from typing import Any

from dask.base import compute

from tvrestore.backends.protocol import Backend
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Observation
from tvrestore.running.memory import memory_budget
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_plans
from tvrestore.running.tiles.cutting import LARGEST_CORE, Tile, halo_for
from tvrestore.running.tiles.dask_graph import tiled_arrays
from tvrestore.running.tiles.driver import Report, TileDriver, cut_short, fit_tiles, summarise
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support.arrays import Array, user_layout
from tvrestore.support.host import available_cpus


def _solve(driver: TileDriver, tile: Tile, seen: Observation) -> tuple[Array, Report]:
    core, report = driver(tile, seen)
    if message := cut_short([report], math.prod(driver.tiling.counts), driver.plan):
        # On a cluster, distributed.warn carries the warning to the client.
        warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
        warn(message, ConvergenceWarning)
    return core, report


def run_lazily(
    observation: Observation, plan: Plan, resources: Resources, backend: Backend
) -> Result:
    if resources.callback:
        raise ValueError(
            "callback cannot follow the tiles of a Dask array; use Dask's own diagnostics"
        )
    overlap = halo_for([plan], observation.space)
    # Dask runs a tile on each core, so the kernels take one thread each unless told otherwise.
    resources = dataclasses.replace(resources, workers=resources.workers or 1, progress=False)
    budget = memory_budget(resources.memory_limit, backend, math.inf)
    budget //= 1 if backend.name == "cuda" else available_cpus()  # a GPU takes one tile at a time
    largest = tuple(
        max(min(max(chunks), LARGEST_CORE[len(overlap)]), 2 * h)
        for chunks, h in zip(observation.values.chunks[1:], overlap, strict=True)
    )
    tiling = fit_tiles(observation, [plan], overlap, largest, budget, backend.name)
    driver = TileDriver(plan, tiling, resources)
    planes, boxes = tiled_arrays(observation, tiling, functools.partial(_solve, driver))
    image = user_layout(planes, observation.channel_axis)
    finish = functools.partial(_finish, image, boxes, plan, observation.channel_axis)
    unsolved = (math.nan, 0, False, "lazy", math.nan)
    lazy = Result(
        image, *unsolved, {}, plan.method_name, backend.name, refined=plan.refines, _finish=finish
    )
    return with_plans(lazy, [plan])


def _finish(
    image: Array, boxes: Array, plan: Plan, channel_axis: int | None, **scheduling: Any
) -> Result:
    # Unoptimised, the two share the solving of each tile.
    values, reports = compute(image, boxes, optimize_graph=False, **scheduling)
    return summarise(values, plan, list(reports.ravel()), channel_axis)
