"""The one driver of tiles: how large they are, how one is solved, and how they went.

A loop in memory, a Dask graph and a streamed file only schedule its calls.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.patches import ALIGNMENT
from tvrestore.backends.protocol import Backend
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Levels, Observation, Units
from tvrestore.running.channels import by_channel
from tvrestore.running.memory import working_bytes
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_plans
from tvrestore.running.solve import solve
from tvrestore.running.tiles.cutting import Tile, Tiling, cut_to_fit
from tvrestore.support.arrays import Array, Region, Shape, channel_first, in_one_run, user_layout


class Report(NamedTuple):
    core: Region
    iterations: int
    stop_reason: str
    method: str
    backend: str
    refined: bool


def fit_tiles(
    observation: Observation,
    plans: Sequence[Plan],
    overlap: Shape,
    largest: Shape,
    budget: int,
    backend: str,
) -> Tiling:
    """For images of this shape with any of these plans. A tile costs a job, its input and its output."""
    channels, itemsize = len(observation.values), observation.dtype.itemsize
    dearest = max(plans, key=lambda plan: working_bytes(observation, plan, backend))
    variants = dearest, dearest.with_model(boundary="unknown")

    def cost(space: Shape) -> int:
        job = max(working_bytes(observation, plan, backend, space) for plan in variants)
        return int(job + 3 * channels * math.prod(space) * itemsize)

    wraps = dearest.treatments[0].model.boundary == "periodic"
    return cut_to_fit(observation.space, overlap, wraps, largest, cost, budget)


def _aligned(tile: Tile, seen: Observation) -> tuple[Tile, Observation]:
    """Trimmed to start on the grid of patches and cells, so that neighbours agree."""
    skipped = [-s.start % ALIGNMENT for s in tile.seen]
    skipped = [k * (k <= i.start) for k, i in zip(skipped, tile.inner, strict=True)]
    region = tuple(slice(s.start + k, s.stop) for s, k in zip(tile.seen, skipped, strict=True))
    return dataclasses.replace(tile, seen=region), seen.part(tuple(slice(k, None) for k in skipped))


def _blank(seen: Observation, plan: Plan, backend: Backend) -> Result:
    """For a tile in which nothing was measured."""
    (treatment,) = plan.treatments
    level = np.clip(treatment.units.offset, *treatment.model.bounds or (None, None))
    image = treatment.cleaning.as_stored(np.full(seen.user_shape(), level, seen.dtype))
    return Result(image, treatment.weight, 0, True, "converged", 0.0, {}, "admm", backend.name)


@dataclass(frozen=True)
class TileDriver:
    """All that a worker needs for any tile."""

    plan: Plan
    tiling: Tiling
    resources: Resources
    on_gpu: bool = False
    """Even if a tile alone would be too small for that."""

    def __call__(self, tile: Tile, seen: Observation) -> tuple[Array, Report]:
        """From what the tile sees, on the host and as it is stored, to its core, channel first."""
        if self.plan.has_cells:
            tile, seen = _aligned(tile, seen)
        is_watched = self.resources.callback is not None
        result = by_channel(seen, self.plan, functools.partial(self._solve, tile), is_watched)
        report = Report(
            tile.core,
            result.iterations,
            result.stop_reason,
            result.method,
            result.backend,
            result.refined,
        )
        return channel_first(result.image, seen.channel_axis)[:, *tile.inner].copy(), report

    def _solve(self, tile: Tile, seen: Observation, plan: Plan) -> Result:
        resources = self.resources
        name = "cuda" if self.on_gpu and not backends.why_no_cuda() else resources.backend
        backend = backends.select(name, resources.workers, seen.values)
        if seen.mask is not None and not in_one_run(seen.mask).any():
            return _blank(seen, plan, backend)
        # It refuses values that the survey's samples did not meet.
        Units.of(Levels.of(seen.measured()), plan.treatments[0].model)
        plan, margins = self._at_its_cuts(tile, plan)
        padded = _with_unmeasured(margins, seen)
        result = on_gpu_or_host(
            lambda chosen: solve(padded, plan, resources, chosen),
            backend,
            seen.values,
            resources.backend,
            resources.workers,
        )
        inside = (slice(low, low + n) for (low, _), n in zip(margins, seen.space, strict=True))
        planes = channel_first(result.image, seen.channel_axis)[:, *inside]
        return dataclasses.replace(result, image=user_layout(planes, seen.channel_axis))

    def _at_its_cuts(self, tile: Tile, plan: Plan) -> tuple[Plan, list[tuple[int, int]]]:
        """The scene goes on beyond a cut. Where a mirror holds elsewhere, that takes margins."""
        tiling, model = self.tiling, plan.treatments[0].model
        cuts = [(s.start > 0, s.stop < n) for s, n in zip(tile.seen, tiling.space, strict=True)]
        margins = [(0, 0)] * len(cuts)
        if not tiling.is_whole and (tiling.wraps or all(map(all, cuts))):
            plan = plan.with_model(boundary="unknown")
        elif model.blur and model.boundary == "reflect":
            radii = zip(model.blur.radius, cuts, strict=True)
            margins = [(r * low, r * high) for r, (low, high) in radii]
        sides = zip(tile.seen, margins, strict=True)
        region = tuple(slice(s.start - low, s.stop + high) for s, (low, high) in sides)
        part = model.cropped(region)
        return plan.with_model(blur=part.blur, wariness=part.wariness, floor=part.floor), margins


def _with_unmeasured(margins: Sequence[tuple[int, int]], seen: Observation) -> Observation:
    if not any(map(any, margins)):
        return seen
    mask = np.ones(seen.values[:1].shape, bool) if seen.mask is None else seen.mask
    values, mask = (np.pad(array, [(0, 0), *margins]) for array in (seen.values, mask))
    return Observation(values, mask, seen.channel_axis)


def summarise(
    image: Array, plan: Plan, reports: Sequence[Report], channel_axis: int | None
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
        math.nan,
        slowest.iterations,
        not failed,
        failed[-1].stop_reason if failed else "converged",
        math.nan,
        {},
        slowest.method,
        slowest.backend,
        tuple(in_image(report.core) for report in failed),
        refined=any(report.refined for report in reports),
    )
    return with_plans(result, [plan])


def cut_short(reports: Sequence[Report], total: int, plan: Plan) -> str | None:
    """What to warn of, if any of these tiles, out of a total, stopped at a limit."""
    failed = [report for report in reports if report.stop_reason in ("max_iter", "max_time")]
    if not failed or plan.limits.tol == 0:
        return None
    where = ", ".join(f"{s.start}:{s.stop}" for s in failed[0].core)
    return (
        f"{len(failed)} of {total} tiles stopped at a limit before reaching tol, such as [{where}]; "
        "raise max_iter or max_time"
    )
