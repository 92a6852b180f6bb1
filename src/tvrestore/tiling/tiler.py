"""Solving one tile, with the weight and the intensity scale of the whole image."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore._job import Job, working_bytes
from tvrestore._observation import Observation, Region, Units
from tvrestore._options import Options
from tvrestore.backends.protocol import Array, Backend, Shape, to_host
from tvrestore.problems.image import Model
from tvrestore.result import Result
from tvrestore.tiling.plan import Plan, Tile, halo, plan_tiles, wrapped_runs
from tvrestore.weights import resolve_weight
from tvrestore.weights.sampling import representative_parts

LARGEST_CORE = {1: 1 << 20, 2: 2048, 3: 256}
"""Beyond this side, a halo costs little and a tile only takes more memory."""


class Report(NamedTuple):
    core: Region
    iterations: int
    stop_reason: str
    method: str
    backend: str


def survey(
    observation: Observation, model: Model, options: Options, backend: Backend
) -> tuple[Units, float]:
    """The intensity scale and the weight, from samples."""
    parts = representative_parts(observation, model)
    units = Units.of(np.concatenate([to_host(part.measured()).ravel() for part in parts]), model)
    with backend.activated():
        return units, resolve_weight(observation, model, units, options, backend, parts)


def fit_plan(
    observation: Observation,
    model: Model,
    options: Options,
    overlap: Shape,
    largest: Shape,
    budget: int,
) -> Plan:
    """A tile costs a job, its input and its output."""
    channels, itemsize = observation.values.shape[0], observation.dtype.itemsize
    padded = dataclasses.replace(model, boundary="unknown")

    def cost(space: Shape) -> int:
        job = max(
            working_bytes(observation, m, options.method, (channels, *space))
            for m in (model, padded)
        )
        return int(job + 3 * channels * math.prod(space) * itemsize)

    return plan_tiles(
        observation.space, overlap, model.boundary == "periodic", largest, cost, budget
    )


def overlap_for(observation: Observation, model: Model, units: Units, weight: float) -> Shape:
    return halo(units.inner(model), len(observation.space), weight / units.weight)


def assemble(tile: Tile, pieces: Iterable[tuple[Region, Array]]) -> Array:
    """What a tile sees, channel first, from pieces and their places."""
    out = None
    for place, piece in pieces:
        if out is None:
            out = np.empty((len(piece), *(s.stop - s.start for s in tile.seen)), piece.dtype)
        out[:, *place] = to_host(piece)
    return out


@dataclass(frozen=True)
class Tiler:
    """All that a worker needs for any tile."""

    model: Model
    units: Units
    weight: float
    options: Options
    plan: Plan

    def read(
        self, observation: Observation, tile: Tile, **scheduling: Any
    ) -> tuple[Array, Array | None]:
        runs = [
            list(zip(*run, strict=True))
            for run in itertools.product(*map(wrapped_runs, tile.seen, self.plan.space))
        ]
        parts = [
            (tuple(place), observation.part(tuple(source), **scheduling)) for source, place in runs
        ]
        values = assemble(tile, ((place, part.values) for place, part in parts))
        if observation.mask is None:
            return values, None
        return values, assemble(tile, ((place, part.mask) for place, part in parts))

    def solve(self, tile: Tile, values: Array, mask: Array | None) -> tuple[Array, Report]:
        """The restored core, channel first."""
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
        backend = backends.select(self.options.backend, self.options.workers, values)
        if mask is not None and not mask.any():
            fill = np.clip(self.units.offset, *model.bounds or (None, None))
            blank = np.full(values[:, *inner].shape, fill, observation.dtype)
            return blank, Report(tile.core, 0, "converged", "admm", backend.name)
        Units.of(observation.measured(), model)  # refuses values that the samples did not meet
        result = Job(observation, model, self.units, self.weight, backend).run(self.options)
        report = Report(
            tile.core, result.iterations, result.stop_reason, result.method, result.backend
        )
        return result.image[:, *inner].copy(), report


def summarise(
    image: Array, weight: float, reports: Sequence[Report], channel_axis: int | None
) -> Result:
    def in_image(core: Region) -> Region:
        return (
            core
            if channel_axis is None
            else (*core[:channel_axis], slice(None), *core[channel_axis:])
        )

    failed = [report for report in reports if report.stop_reason != "converged"]
    slowest = max(failed or reports, key=lambda report: report.iterations)
    return Result(
        image,
        weight,
        slowest.iterations,
        not failed,
        failed[-1].stop_reason if failed else "converged",
        math.nan,
        {},
        slowest.method,
        slowest.backend,
        tuple(in_image(report.core) for report in failed),
    )


def user_layout(array: Array, channel_axis: int | None) -> Array:
    """The inverse of `channel_first`."""
    if channel_axis is None:
        return array[0]
    return array.transpose(*range(1, channel_axis + 1), 0, *range(channel_axis + 1, array.ndim))


def unconverged_message(failed: int, total: int, first: Region) -> str:
    where = ", ".join(f"{s.start}:{s.stop}" if s.stop else ":" for s in first)
    return (
        f"{failed} of {total} tiles stopped at a limit before reaching tol, such as [{where}]; "
        "raise max_iter or max_time"
    )
