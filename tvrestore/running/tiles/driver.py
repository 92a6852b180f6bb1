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
from tvrestore.backends.reference import Backend
from tvrestore.model.cells import CellMap
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.model.units import Levels, Units
from tvrestore.running.channels import by_channel
from tvrestore.running.memory import working_bytes
from tvrestore.running.outcome import FINISHED, Outcome, Steps, joined
from tvrestore.running.resources import Resources
from tvrestore.running.solve import solve
from tvrestore.running.tiles.cutting import Tile, Tiling, cut_to_fit
from tvrestore.running.tiles.wide_holes import with_holes_filled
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
    frames: Sequence[Treatments],
    overlap: Shape,
    largest: Shape,
    budget: int,
    backend: str,
) -> Tiling:
    """For images of this shape with any of these treatments. A tile costs a job, its input and its output."""
    channels, itemsize = len(observation.values), observation.dtype.itemsize
    dearest = max(frames, key=lambda one: working_bytes(observation, one, backend))
    variants = dearest, tuple(one.with_model(boundary="unknown") for one in dearest)

    def cost(space: Shape) -> int:
        job = max(working_bytes(observation, one, backend, space) for one in variants)
        return int(job + 3 * channels * math.prod(space) * itemsize)

    wraps = dearest[0].model.boundary == "periodic"
    return cut_to_fit(observation.space, overlap, wraps, largest, cost, budget)


def _aligned(tile: Tile, seen: Observation) -> tuple[Tile, Observation]:
    """Trimmed to start on the grid of patches and cells, so that neighbours agree."""
    skipped = [-s.start % ALIGNMENT for s in tile.seen]
    skipped = [k * (k <= i.start) for k, i in zip(skipped, tile.inner, strict=True)]
    region = tuple(slice(s.start + k, s.stop) for s, k in zip(tile.seen, skipped, strict=True))
    return dataclasses.replace(tile, seen=region), seen.part(tuple(slice(k, None) for k in skipped))


def _blank(seen: Observation, treatment: Treatment, backend: Backend) -> Outcome:
    """For a tile in which nothing was measured."""
    level = np.clip(treatment.units.offset, *treatment.model.bounds or (None, None))
    image = treatment.cleaning.as_stored(np.full(seen.user_shape(), level, seen.dtype))
    return Outcome(image, 0, True, "converged", 0.0, {}, "admm", backend.name)


@dataclass(frozen=True)
class TileDriver:
    """All that a worker needs for any tile."""

    treatments: Treatments
    tiling: Tiling
    resources: Resources
    on_gpu: bool = False
    """Even if a tile alone would be too small for that."""
    holes: CellMap | None = None
    """As `wide_holes` gives them."""

    def __call__(self, tile: Tile, seen: Observation) -> tuple[Array, Report]:
        """From what the tile sees, on the host and as it is stored, to its core, channel first."""
        if any(one.has_cells for one in self.treatments):
            tile, seen = _aligned(tile, seen)
        name, workers = self.resources.backend, self.resources.workers
        fill = None
        if self.holes:
            fill = Observation(self.holes.cropped(tile.seen).at_pixels(seen.space), None, 0)

        def work(backend: Backend) -> Outcome:
            with backend.activated():
                one = functools.partial(self._solve, tile, backend)
                return by_channel(seen, self.treatments, one, self.resources.callback, fill)

        wanted = "cuda" if self.on_gpu and not backends.why_no_cuda() else name
        first = backends.select(wanted, workers, seen.values)
        done = on_gpu_or_host(work, first, seen.values, name, workers)
        facts = done.iterations, done.stop_reason, done.method, done.backend, done.refined
        core = channel_first(done.image, seen.channel_axis)[:, *tile.inner].copy()
        return core, Report(tile.core, *facts)

    def _solve(
        self,
        tile: Tile,
        backend: Backend,
        seen: Observation,
        treatment: Treatment,
        fill: Observation | None,
    ) -> Steps:
        seen = with_holes_filled(seen, fill.values) if fill else seen
        if seen.mask is not None and not in_one_run(seen.mask).any():
            return _blank(seen, treatment, backend)
        # It refuses values that the survey's samples did not meet.
        Units.of(Levels.of(seen.measured()), treatment.model)
        treatment, margins = self._at_its_cuts(tile, treatment)
        outcome = yield from solve(
            self.resources, backend, _with_unmeasured(margins, seen), treatment
        )
        inside = (slice(low, low + n) for (low, _), n in zip(margins, seen.space, strict=True))
        planes = channel_first(outcome.image, seen.channel_axis)[:, *inside]
        return dataclasses.replace(outcome, image=user_layout(planes, seen.channel_axis))

    def _at_its_cuts(
        self, tile: Tile, treatment: Treatment
    ) -> tuple[Treatment, list[tuple[int, int]]]:
        """The scene goes on beyond a cut. Where a mirror holds elsewhere, that takes margins."""
        tiling, model = self.tiling, treatment.model
        cuts = [(s.start > 0, s.stop < n) for s, n in zip(tile.seen, tiling.space, strict=True)]
        margins = [(0, 0)] * len(cuts)
        if not tiling.is_whole and (tiling.wraps or all(map(all, cuts))):
            model = dataclasses.replace(model, boundary="unknown")
        elif model.blur and model.boundary == "reflect":
            radii = zip(model.blur.radius, cuts, strict=True)
            margins = [(r * low, r * high) for r, (low, high) in radii]
        sides = zip(tile.seen, margins, strict=True)
        region = tuple(slice(s.start - low, s.stop + high) for s, (low, high) in sides)
        return dataclasses.replace(treatment, model=model.cropped(region)), margins


def _with_unmeasured(margins: Sequence[tuple[int, int]], seen: Observation) -> Observation:
    if not any(map(any, margins)):
        return seen
    mask = np.ones(seen.values[:1].shape, bool) if seen.mask is None else seen.mask
    values, mask = (np.pad(array, [(0, 0), *margins]) for array in (seen.values, mask))
    return Observation(values, mask, seen.channel_axis)


def summarise(image: Array, reports: Sequence[Report], channel_axis: int | None) -> Outcome:
    def in_image(core: Region) -> Region:
        return (
            core
            if channel_axis is None
            else (*core[:channel_axis], slice(None), *core[channel_axis:])
        )

    whole = joined(
        [
            Outcome(
                image,
                steps,
                reason == "converged",
                reason,
                math.nan,
                {},
                method,
                backend,
                refined=refined,
            )
            for _, steps, reason, method, backend, refined in reports
        ]
    )
    failed = (in_image(report.core) for report in reports if report.stop_reason not in FINISHED)
    return dataclasses.replace(whole, unconverged_tiles=tuple(failed))


def cut_short(reports: Sequence[Report], total: int, treatments: Treatments) -> str | None:
    """What to warn of, if any of these tiles, out of a total, stopped at a limit."""
    failed = [report for report in reports if report.stop_reason in ("max_iter", "max_time")]
    if not failed or treatments[0].solve.limits.tol == 0:
        return None
    where = ", ".join(f"{s.start}:{s.stop}" for s in failed[0].core)
    return (
        f"{len(failed)} of {total} tiles stopped at a limit before reaching tol, such as [{where}]; "
        "raise max_iter or max_time"
    )
