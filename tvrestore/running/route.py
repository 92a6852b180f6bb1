"""`run`: a plan on its way through memory or tiles, and on when a GPU runs out."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from typing import Any

from tvrestore import backends
from tvrestore.backends.devices import attempted, claimed, host_instead
from tvrestore.backends.protocol import Backend
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Observation
from tvrestore.running.channels import by_channel, goes_in_turn
from tvrestore.running.memory import memory_budget, working_bytes
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_image, with_plans
from tvrestore.running.solve import solve
from tvrestore.running.tiles.cutting import least_halo, smallest_tile
from tvrestore.running.tiles.driver import fit_tiles
from tvrestore.running.tiles.in_memory import run_in_tiles, tile_budget
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.support.arrays import is_lazy, namespace, to_host
from tvrestore.support.messages import warn_caller


def backend_for(observation: Observation, plan: Plan, resources: Resources) -> Backend:
    least = working_bytes(observation, plan, "cuda", smallest_tile(observation.space, plan))
    return backends.select(resources.backend, resources.workers, observation.values, least)


def _whole_bytes(observation: Observation, plan: Plan, backend: Backend, is_watched: bool) -> int:
    in_turn = goes_in_turn(observation, plan, is_watched)
    return working_bytes(observation, plan, backend.name, in_turn=in_turn)


def _fits(needed: int, resources: Resources, backend: Backend) -> bool:
    return needed <= memory_budget(resources.memory_limit, backend, needed)


def require_room(resources: Resources, observation: Observation, plan: Plan) -> None:
    """Refuses a job whose smallest tile is too large, whatever its weight turns out to be."""
    backend = backend_for(observation, plan, resources)
    needed = _whole_bytes(observation, plan, backend, is_watched=False)
    if is_lazy(observation.values) or _fits(needed, resources, backend):
        return
    overlap = least_halo(plan, len(observation.space))
    budget = tile_budget(observation, resources, backend)
    fit_tiles(observation, [plan], overlap, observation.space, budget, backend.name)


def run_whole(
    observation: Observation,
    plan: Plan,
    resources: Resources,
    backend: Backend,
    reference: Any = None,
    residuals: bool = False,
) -> Result:
    """In one piece, whatever memory that takes."""
    one = functools.partial(
        solve, resources=resources, backend=backend, reference=reference, residuals=residuals
    )
    with backend.activated():
        result = by_channel(observation, plan, one, resources.is_watched(reference, residuals))
    return with_plans(result, [plan])


def run(
    observation: Observation, plan: Plan, resources: Resources, reference: Any = None
) -> Result:
    backend = backend_for(observation, plan, resources)
    needed = _whole_bytes(observation, plan, backend, resources.is_watched(reference))
    if is_lazy(observation.values) or not _fits(needed, resources, backend):
        if reference is not None:
            raise ValueError("a tiled run has no history for reference; call isnr on its result")
        if not is_lazy(observation.values):
            return run_in_tiles(observation, plan, resources, backend)
        from tvrestore.running.tiles.on_dask import run_lazily

        return run_lazily(observation, plan, resources, backend)

    with claimed(backend, observation.values) as chosen:
        result = attempted(
            lambda: run_whole(observation, plan, resources, chosen, reference), chosen
        )
    if result is None:
        return _with_less_memory(observation, plan, resources, reference, needed // 2)
    warn_if_cut_short(result.stop_reason, result.iterations, plan.limits.tol)
    return result


def _with_less_memory(
    observation: Observation, plan: Plan, resources: Resources, reference: Any, limit: int
) -> Result:
    """After a GPU has run out: smaller tiles, and if those cannot be had, the CPU."""
    if reference is None:
        smaller = dataclasses.replace(resources, memory_limit=limit)
        with contextlib.suppress(MemoryError):
            result = run_in_tiles(
                observation, plan, smaller, backend_for(observation, plan, smaller)
            )
            warn_caller("the GPU ran out of memory, so the image was solved in tiles")
            return result
    host = host_instead(resources.backend, resources.workers)
    resources = dataclasses.replace(resources, backend=host.name)
    result = run(observation.on_host(), plan, resources, to_host(reference))
    return with_image(result, namespace(observation.values).asarray)
