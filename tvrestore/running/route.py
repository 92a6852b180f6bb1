"""`run`: a frame's treatments on their way through memory or tiles, and on when a GPU runs out."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from typing import Any

from tvrestore import backends
from tvrestore.backends.devices import attempted, claimed, host_instead
from tvrestore.backends.reference import Backend
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatments
from tvrestore.running.channels import by_channel, goes_in_turn
from tvrestore.running.measures import sharp_image, with_isnr
from tvrestore.running.memory import memory_budget, working_bytes
from tvrestore.running.outcome import Outcome, with_image
from tvrestore.running.resources import Resources
from tvrestore.running.solve import solve
from tvrestore.running.tiles.cutting import least_halo, smallest_tile
from tvrestore.running.tiles.driver import fit_tiles
from tvrestore.running.tiles.in_memory import run_in_tiles, tile_budget
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.support.arrays import is_lazy, namespace, to_host
from tvrestore.support.messages import warn_caller


def backend_for(observation: Observation, treatments: Treatments, resources: Resources) -> Backend:
    smallest = smallest_tile(observation.space, least_halo(treatments, observation))
    least = working_bytes(observation, treatments, "cuda", smallest)
    return backends.select(resources.backend, resources.workers, observation.values, least)


def _whole_bytes(
    observation: Observation, treatments: Treatments, resources: Resources, backend: Backend
) -> tuple[int, bool]:
    """With whether there are so many."""
    in_turn = goes_in_turn(treatments, resources.callback is not None)
    needed = working_bytes(observation, treatments, backend.name, in_turn=in_turn)
    return needed, needed <= memory_budget(resources.memory_limit, backend, needed)


def require_room(resources: Resources, observation: Observation, treatments: Treatments) -> None:
    """Refuses a job whose smallest tile is too large, whatever its weight turns out to be."""
    backend = backend_for(observation, treatments, resources)
    if is_lazy(observation.values) or _whole_bytes(observation, treatments, resources, backend)[1]:
        return
    if overlap := least_halo(treatments, observation):
        budget = tile_budget(observation, resources, backend)
        fit_tiles(observation, [treatments], overlap, observation.space, budget, backend.name)


def run_whole(
    observation: Observation,
    treatments: Treatments,
    resources: Resources,
    backend: Backend,
    reference: Any = None,
    optimum: float | None = None,
) -> Outcome:
    """In one piece, whatever memory that takes."""
    sharp = None if reference is None else sharp_image(reference, observation, treatments[0])
    one = functools.partial(solve, resources, backend, optimum=optimum)
    with backend.activated():
        outcome = by_channel(observation, treatments, one, resources.callback, sharp)
    return dataclasses.replace(outcome, history=with_isnr(outcome.history))


def run(
    observation: Observation, treatments: Treatments, resources: Resources, reference: Any = None
) -> Outcome:
    backend = backend_for(observation, treatments, resources)
    needed, fits = _whole_bytes(observation, treatments, resources, backend)
    if is_lazy(observation.values) or not fits:
        if not least_halo(treatments, observation):
            raise MemoryError(
                f"this forward model cannot be cut into tiles, so it needs its data in memory, and "
                f"{needed / 1e6:.0f} MB to work in"
            )
        if treatments[0].solve.certify:
            raise MemoryError(
                "certify=True cannot be had in tiles, so it needs the image in memory, and "
                f"{needed / 1e6:.0f} MB to work in"
            )
        if reference is not None:
            raise ValueError("a tiled run has no history for reference; call isnr on its result")
        if not is_lazy(observation.values):
            return run_in_tiles(observation, treatments, resources, backend)
        from tvrestore.running.tiles.on_dask import run_lazily

        return run_lazily(observation, treatments, resources, backend)

    with claimed(backend, observation.values) as chosen:
        outcome = attempted(
            lambda: run_whole(observation, treatments, resources, chosen, reference), chosen
        )
    if outcome is None:
        return _with_less_memory(observation, treatments, resources, reference, needed // 2)
    warn_if_cut_short(outcome.stop_reason, outcome.iterations, treatments[0].solve.limits.tol)
    return outcome


def _with_less_memory(
    observation: Observation,
    treatments: Treatments,
    resources: Resources,
    reference: Any,
    limit: int,
) -> Outcome:
    """After a GPU has run out: smaller tiles, and if those cannot be had, the CPU."""
    if (
        reference is None
        and not treatments[0].solve.certify
        and least_halo(treatments, observation)
    ):
        smaller = dataclasses.replace(resources, memory_limit=limit)
        with contextlib.suppress(MemoryError):
            backend = backend_for(observation, treatments, smaller)
            outcome = run_in_tiles(observation, treatments, smaller, backend)
            warn_caller("the GPU ran out of memory, so the image was solved in tiles")
            return outcome
    host = host_instead(resources.backend, resources.workers)
    resources = dataclasses.replace(resources, backend=host.name)
    outcome = run(observation.on_host(), treatments, resources, to_host(reference))
    return with_image(outcome, namespace(observation.values).asarray)
