"""Restoring a Dask array, whose tiles Dask schedules."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import warnings
from typing import Any

from dask.base import compute

from tvrestore.api.choice import Choice, with_choice
from tvrestore.api.options import Options
from tvrestore.api.result import Result
from tvrestore.api.tiler import (
    Report,
    Tiler,
    fit_plan,
    overlap_for,
    summarise,
    survey,
    unconverged_message,
)
from tvrestore.backends.protocol import Backend
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support.arrays import Array, user_layout
from tvrestore.support.host import available_cpus
from tvrestore.tiling.graph import tiled_arrays
from tvrestore.tiling.plan import LARGEST_CORE, Tile, memory_budget


def _solve(tiler: Tiler, tile: Tile, values: Array, mask: Array | None) -> tuple[Array, Report]:
    core, report = tiler.solve(tile, values, mask)
    if tiler.options.tol > 0 and report.stop_reason in ("max_iter", "max_time"):
        # On a cluster, distributed.warn carries the warning to the client.
        warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
        warn(unconverged_message(1, math.prod(tiler.plan.counts), tile.core), ConvergenceWarning)
    return core, report


def restore_lazily(
    observation: Observation,
    model: Model,
    options: Options,
    backend: Backend,
    choice: Choice | None,
) -> Result:
    if options.callback:
        raise ValueError(
            "callback cannot follow the tiles of a Dask array; use Dask's own diagnostics"
        )
    units, choice = survey(observation, model, options, backend, choice)
    overlap = overlap_for(observation, model, units, choice)
    # Dask runs a tile on each core, so the kernels take one thread each unless told otherwise.
    options = dataclasses.replace(options, workers=options.workers or 1, progress=False)
    budget = memory_budget(options.memory_limit, backend, math.inf)
    budget //= 1 if backend.name == "cuda" else available_cpus()  # a GPU takes one tile at a time
    largest = tuple(
        max(min(max(chunks), LARGEST_CORE[len(overlap)]), 2 * h)
        for chunks, h in zip(observation.values.chunks[1:], overlap, strict=True)
    )
    plan = fit_plan(observation, model, options, overlap, largest, budget, backend.name)
    tiler = Tiler(model, units, choice, options, plan)

    planes, boxes = tiled_arrays(observation, plan, functools.partial(_solve, tiler))
    image = user_layout(planes, observation.channel_axis)
    finish = functools.partial(_finish, image, boxes, choice, observation.channel_axis)
    method = options.method if isinstance(options.method, str) else options.method.name
    lazy = Result(
        image, choice.weight, 0, False, "lazy", math.nan, {}, method, backend.name, _finish=finish
    )
    return with_choice(lazy, choice)


def _finish(
    image: Array, boxes: Array, choice: Choice, channel_axis: int | None, **scheduling: Any
) -> Result:
    # Unoptimised, the two share the solving of each tile.
    values, reports = compute(image, boxes, optimize_graph=False, **scheduling)
    return summarise(values, choice, list(reports.ravel()), channel_axis)
