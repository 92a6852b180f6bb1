"""Solving one tile, with the weight and the intensity scale of the whole image."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore.api.choice import Choice, choose, with_choice
from tvrestore.api.job import Job
from tvrestore.api.memory import working_bytes
from tvrestore.api.options import Options
from tvrestore.api.result import Result
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.patches import ALIGNMENT, Patches
from tvrestore.backends.protocol import Backend
from tvrestore.estimation.sampling import Sample
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.support.arrays import Array, Region, Shape, to_host
from tvrestore.tiling.plan import Plan, Tile, halo, plan_tiles


class Report(NamedTuple):
    core: Region
    iterations: int
    stop_reason: str
    method: str
    backend: str


def sampled_units(sample: Sample) -> Units:
    return Units.of(
        np.concatenate([to_host(part.measured()).ravel() for part in sample.busy]), sample.model
    )


def survey(
    observation: Observation,
    model: Model,
    options: Options,
    backend: Backend,
    choice: Choice | None,
) -> tuple[Units, Choice]:
    """The intensity scale and the weight, from samples."""
    sample = Sample([observation], model)
    units = sampled_units(sample)
    return units, choice or choose(sample, units, options, backend)


def fit_plan(
    observation: Observation,
    model: Model,
    options: Options,
    overlap: Shape,
    largest: Shape,
    budget: int,
    backend: str,
) -> Plan:
    """A tile costs a job, its input and its output."""
    channels, itemsize = observation.values.shape[0], observation.dtype.itemsize
    padded = dataclasses.replace(model, boundary="unknown")

    def cost(space: Shape) -> int:
        job = max(
            working_bytes(observation, m, options, backend, (channels, *space))
            for m in (model, padded)
        )
        return int(job + 3 * channels * math.prod(space) * itemsize)

    return plan_tiles(
        observation.space, overlap, model.boundary == "periodic", largest, cost, budget
    )


def overlap_for(observation: Observation, model: Model, units: Units, choice: Choice) -> Shape:
    overlap = halo(units.inner(model), len(observation.space), choice.weight / units.weight)
    if choice.refinement:  # whose groups reach further, and whose grid a tile may have to join
        patches = Patches(observation.space, choice.refinement.cubes)
        reach = patches.reach[-len(overlap) :]
        overlap = tuple(
            h + (2 * r + ALIGNMENT) * (r > 0) for h, r in zip(overlap, reach, strict=True)
        )
    return overlap


@dataclass(frozen=True)
class Tiler:
    """All that a worker needs for any tile."""

    model: Model
    units: Units
    choice: Choice
    options: Options
    plan: Plan
    on_gpu: bool = False
    """Even if a tile alone would be too small for that."""

    def solve(self, tile: Tile, values: Array, mask: Array | None) -> tuple[Array, Report]:
        """The restored core, channel first."""
        if self.choice.refinement:
            skipped = [-s.start % ALIGNMENT for s in tile.seen]
            skipped = [k * (k <= i.start) for k, i in zip(skipped, tile.inner, strict=True)]
            kept = (slice(None), *(slice(k, None) for k in skipped))
            values, mask = values[kept], None if mask is None else mask[kept]
            seen = tuple(
                slice(s.start + k, s.stop) for s, k in zip(tile.seen, skipped, strict=True)
            )
            tile = dataclasses.replace(tile, seen=seen)
        model, inner = self.model, tile.inner
        cut = [(s.start > 0, s.stop < n) for s, n in zip(tile.seen, self.plan.space, strict=True)]
        if not self.plan.is_whole and (self.plan.wraps or all(map(all, cut))):
            model = dataclasses.replace(model, boundary="unknown")
        elif model.kernel and model.boundary == "reflect" and not self.plan.is_whole:
            # The scene goes on beyond a cut: unmeasured margins there, a mirror only at true edges.
            margins = [
                (r * low, r * high) for r, (low, high) in zip(model.kernel.radius, cut, strict=True)
            ]
            mask = np.pad(
                np.ones(values[:1].shape, bool) if mask is None else mask, [(0, 0), *margins]
            )
            values = np.pad(values, [(0, 0), *margins])
            inner = tuple(
                slice(s.start + m, s.stop + m) for s, (m, _) in zip(inner, margins, strict=True)
            )
        observation = Observation(values, mask, 0)
        name = "cuda" if self.on_gpu and not backends.why_no_cuda() else self.options.backend
        backend = backends.select(name, self.options.workers, values)
        if mask is not None and not mask.any():
            fill = np.clip(self.units.offset, *model.bounds or (None, None))
            blank = np.full(values[:, *inner].shape, fill, observation.dtype)
            return blank, Report(tile.core, 0, "converged", "admm", backend.name)
        Units.of(observation.measured(), model)  # refuses values that the samples did not meet
        options = self.options
        result = on_gpu_or_host(
            lambda chosen: Job(observation, model, self.units, self.choice, chosen).run(options),
            backend,
            values,
            options.backend,
            options.workers,
        )
        report = Report(
            tile.core, result.iterations, result.stop_reason, result.method, result.backend
        )
        return result.image[:, *inner].copy(), report


def summarise(
    image: Array, choice: Choice, reports: Sequence[Report], channel_axis: int | None
) -> Result:
    def in_image(core: Region) -> Region:
        return (
            core
            if channel_axis is None
            else (*core[:channel_axis], slice(None), *core[channel_axis:])
        )

    failed = [report for report in reports if report.stop_reason != "converged"]
    slowest = max(failed or reports, key=lambda report: report.iterations)
    result = Result(
        image,
        choice.weight,
        slowest.iterations,
        not failed,
        failed[-1].stop_reason if failed else "converged",
        math.nan,
        {},
        slowest.method,
        slowest.backend,
        tuple(in_image(report.core) for report in failed),
    )
    return with_choice(result, choice)


def unconverged_message(failed: int, total: int, first: Region) -> str:
    where = ", ".join(f"{s.start}:{s.stop}" if s.stop else ":" for s in first)
    return (
        f"{failed} of {total} tiles stopped at a limit before reaching tol, such as [{where}]; "
        "raise max_iter or max_time"
    )
