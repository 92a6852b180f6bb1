"""The tiles of an array in memory, one after another."""

from __future__ import annotations

import dataclasses
import math

from tvrestore.backends.devices import each
from tvrestore.backends.reference import Backend
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatments
from tvrestore.running.memory import USABLE, memory_budget
from tvrestore.running.outcome import Outcome
from tvrestore.running.resources import Resources
from tvrestore.running.tiles.cutting import halo_for
from tvrestore.running.tiles.driver import TileDriver, cut_short, fit_tiles, summarise
from tvrestore.running.tiles.gathering import read_tile
from tvrestore.running.tiles.wide_holes import wide_holes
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
    observation: Observation, treatments: Treatments, resources: Resources, backend: Backend
) -> Outcome:
    from tqdm import tqdm

    space, on_gpu = observation.space, backend.name == "cuda"
    budget = tile_budget(observation, resources, backend)
    tiling = fit_tiles(
        observation, [treatments], halo_for([treatments], space), space, budget, backend.name
    )
    quiet = dataclasses.replace(
        resources, progress=False, backend=resources.backend if on_gpu else backend.name
    )
    tiles, reports = list(tiling.tiles()), []
    with backend.activated():
        driver = TileDriver(
            treatments, tiling, quiet, on_gpu, wide_holes(observation, treatments, tiling)
        )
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
    if message := cut_short(reports, len(tiles), treatments):
        warn_caller(message, ConvergenceWarning)
    return summarise(image, reports, observation.channel_axis)
