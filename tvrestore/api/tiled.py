"""Tiled restoration of an array: lazily for Dask, and one tile after another in memory."""

from __future__ import annotations

import dataclasses
from typing import Any

from tvrestore.api.choice import Choice
from tvrestore.api.options import Options
from tvrestore.api.result import Result
from tvrestore.api.tiler import Tiler, fit_plan, overlap_for, summarise, survey, unconverged_message
from tvrestore.backends.devices import each
from tvrestore.backends.protocol import Backend
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support.arrays import channel_first, is_lazy, namespace
from tvrestore.support.messages import warn_caller
from tvrestore.tiling.pieces import read_tile
from tvrestore.tiling.plan import halo, memory_budget


def restore_in_tiles(
    observation: Observation,
    model: Model,
    options: Options,
    backend: Backend,
    reference: Any,
    choice: Choice | None,
) -> Result:
    if reference is not None:
        raise ValueError("a tiled run has no history for reference; call isnr on its result")
    if is_lazy(observation.values):
        from tvrestore.api.lazy import restore_lazily

        return restore_lazily(observation, model, options, backend, choice)

    from tqdm import tqdm

    budget = memory_budget(options.memory_limit, backend, float("inf"))
    output = observation.values.size * observation.dtype.itemsize
    xp = namespace(observation.values)
    if xp is backend.xp:  # the result shares the memory that tiles are solved in
        free = backend.available_memory()
        if output >= free:
            raise MemoryError(
                f"the result alone needs {output / 1e6:.0f} MB, but {free / 1e6:.0f} MB are "
                "available; pass a Dask array, whose result can be stored tile by tile"
            )
        budget = min(budget, int(0.9 * (free - output)))
    least = halo(Model(model.kernel), len(observation.space))
    fit_plan(
        observation, model, options, least, observation.space, budget, backend.name
    )  # refuses at once
    units, choice = survey(observation, model, options, backend, choice)
    overlap = overlap_for(observation, model, units, choice)
    plan = fit_plan(observation, model, options, overlap, observation.space, budget, backend.name)
    quiet = dataclasses.replace(
        options, progress=False, backend=options.backend if backend.name == "cuda" else backend.name
    )
    tiler, reports = Tiler(model, units, choice, quiet, plan, backend.name == "cuda"), []

    with backend.activated():
        image = xp.empty(observation.user_shape(), observation.dtype)
        planes = channel_first(image, observation.channel_axis)
        tiles = list(plan.tiles())
        solved = each(
            lambda tile: tiler.solve(tile, *read_tile(observation, tile)),
            tiles,
            backend,
            observation.values,
        )
        for core, report in tqdm(
            solved, total=len(tiles), unit="tile", leave=False, disable=not options.progress
        ):
            planes[:, *report.core] = xp.asarray(core)
            reports.append(report)
    result = summarise(image, choice, reports, observation.channel_axis)
    if options.tol > 0 and result.stop_reason in ("max_iter", "max_time"):
        failed = result.unconverged_tiles
        warn_caller(unconverged_message(len(failed), len(reports), failed[0]), ConvergenceWarning)
    return result
