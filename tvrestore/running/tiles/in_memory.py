"""The tiles of an array in memory, one after another."""

from __future__ import annotations

import dataclasses
import math

from tvrestore.backends.devices import each
from tvrestore.backends.protocol import Backend
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Observation
from tvrestore.running.memory import USABLE, memory_budget
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.tiles.cutting import halo_for
from tvrestore.running.tiles.driver import TileDriver, cut_short, fit_tiles, summarise
from tvrestore.running.tiles.gathering import read_tile
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support.arrays import channel_first, namespace
from tvrestore.support.messages import warn_caller


def tile_budget(observation: Observation, resources: Resources, backend: Backend) -> int:
    budget = memory_budget(resources.memory_limit, backend, math.inf)
    if namespace(observation.values) is not backend.xp:
        return budget
    # The result shares the memory that tiles are solved in.
    output, free = observation.values.size * observation.dtype.itemsize, backend.available_memory()
    if output >= free:
        raise MemoryError(
            f"the result alone needs {output / 1e6:.0f} MB, but {free / 1e6:.0f} MB are "
            "available; pass a Dask array, whose result can be stored tile by tile"
        )
    return min(budget, int(USABLE * (free - output)))


def run_in_tiles(
    observation: Observation, plan: Plan, resources: Resources, backend: Backend
) -> Result:
    from tqdm import tqdm

    space, on_gpu = observation.space, backend.name == "cuda"
    budget = tile_budget(observation, resources, backend)
    tiling = fit_tiles(observation, [plan], halo_for([plan], space), space, budget, backend.name)
    quiet = dataclasses.replace(
        resources, progress=False, backend=resources.backend if on_gpu else backend.name
    )
    driver, tiles, reports = TileDriver(plan, tiling, quiet, on_gpu), list(tiling.tiles()), []
    with backend.activated():
        xp = namespace(observation.values)
        image = xp.empty(observation.user_shape(), observation.dtype)
        planes = channel_first(image, observation.channel_axis)
        solved = each(
            lambda tile: driver(tile, read_tile(observation, tile)),
            tiles,
            backend,
            observation.values,
        )
        for core, report in tqdm(
            solved, total=len(tiles), unit="tile", leave=False, disable=not resources.progress
        ):
            planes[:, *report.core] = xp.asarray(core)
            reports.append(report)
    if message := cut_short(reports, len(tiles), plan):
        warn_caller(message, ConvergenceWarning)
    return summarise(image, plan, reports, observation.channel_axis)
