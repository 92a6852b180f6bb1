"""Restoring a file that is larger than memory, tile by tile, into a Zarr store.

The store grows at ``OUT.partial``. Until the last tile it has no OME metadata, and holds a folder
with the run's settings and a receipt for each finished tile. Then it is renamed, or copied to TIFF.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

from tvrestore import backends
from tvrestore.backends.devices import devices_for
from tvrestore.backends.reference import Backend
from tvrestore.io.faults import reading
from tvrestore.io.formats import ome_zarr, tiff, tiff_read
from tvrestore.io.losses import report_losses
from tvrestore.io.metadata.provenance import signed
from tvrestore.io.registry import format_for, format_of
from tvrestore.io.series import Series
from tvrestore.io.values import report_clipping
from tvrestore.running.memory import memory_budget
from tvrestore.running.resources import Resources
from tvrestore.running.tiles.cutting import LARGEST_CORE, Tiling, halo_for
from tvrestore.running.tiles.driver import TileDriver, cut_short, fit_tiles, summarise
from tvrestore.running.tiles.wide_holes import wide_holes
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support import atomic
from tvrestore.support.arrays import Shape
from tvrestore.support.checks import parse_bytes
from tvrestore.support.extras import require_extra
from tvrestore.support.host import available_cpus
from tvrestore.support.messages import warn_caller
from tvrestore.workflows.file_plan import FilePlan, plan_file
from tvrestore.workflows.job import Job
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.streaming.chunks import ChunkTask, Planned, Source, Transfer
from tvrestore.workflows.streaming.manifest import (
    Manifest,
    listing_of,
    settings_of,
    stamp_of,
)
from tvrestore.workflows.streaming.page_runs import counting_axis, in_runs, run_length
from tvrestore.workflows.streaming.scheduling import compute
from tvrestore.workflows.streaming.store import copy_out, make_arrays, rename
from tvrestore.workflows.streaming.upgrade import upgrade
from tvrestore.workflows.typed_psf import TypedPsf

# Chosen on the peak memory of streamed TIFFs.
_FOR_TILES = 0.7
"""Of a limit. What the allocator keeps of freed arrays, and Zarr's buffers, take the rest."""


def wants_streaming(
    source: Path, output: Path, job: Job, scheduler: str | None, series: Series = None
) -> bool:
    if job.keywords.get("certify"):
        if scheduler:
            raise ValueError("--certify cannot be had in tiles; leave out --scheduler")
        return False
    if scheduler or output.suffix.lower() == ".zarr":
        return True
    if output.suffix.lower() not in tiff.TIFF.suffixes:
        return False
    with reading(source):
        kind = format_of(source)
        if kind is not tiff.TIFF:
            return kind is ome_zarr.ZARR
        # The input, the result and their conversions, with as much again to solve in.
        needed = 40 * tiff_read.samples(source, series)
    limit = job.keywords.get("memory_limit")
    return needed > memory_budget(limit, Backend(), needed)


def _budget(resources: Resources, backend: Backend) -> int:
    """A limit is for the whole process."""
    import psutil

    budget = memory_budget(None, backend, math.inf)
    if resources.memory_limit is None:
        return budget
    own = psutil.Process().memory_info().rss
    return min(budget, int(_FOR_TILES * (parse_bytes(resources.memory_limit) - own)))


class Stream:
    def __init__(
        self,
        source: Path,
        output: Path,
        job: Job,
        axes: str | None,
        max_pixels: int,
        series: Series = None,
    ) -> None:
        require_extra("dask.array"), require_extra("zarr")
        with reading(source):
            state = stamp_of(source), listing_of(source)
            self._source = Source(source.resolve(), axes, max_pixels, *state, series)
        if isinstance(job.mask, Path):
            job = dataclasses.replace(job, mask=job.mask.resolve())
        self._output, self._pieces = output, Pieces(self._source.image(), job)
        self._store = output.resolve().with_name(f"{output.resolve().name}.partial")
        self._resources = Resources.of(job.options())
        self._first = self._pieces.observe(self._pieces.axes.indices()[0])

    def run(
        self, typed: TypedPsf, overwrite: bool, scheduler: str | None
    ) -> tuple[FilePlan, dict[str, Any]]:
        kind = format_for(self._output)
        if kind not in (tiff.TIFF, ome_zarr.ZARR):
            raise atomic.FileError(
                f"cannot write {self._output}: a cluster writes TIFF or OME-Zarr"
            )
        resumable = kind is ome_zarr.ZARR
        with atomic.exclusively(self._output.resolve()):
            upgrade(self._store, self._source, self._pieces, typed, overwrite)
            manifest = Manifest.find(self._store, self._source, self._pieces.job, overwrite)
            if resumable:
                return self._run(manifest, True, overwrite, scheduler)
            atomic.PENDING.add(self._store)
            try:
                return self._run(manifest, False, overwrite, scheduler)
            finally:
                atomic.remove(self._store)
                atomic.PENDING.discard(self._store)

    def _run(
        self, manifest: Manifest | None, resumable: bool, overwrite: bool, scheduler: str | None
    ) -> tuple[FilePlan, dict[str, Any]]:
        from tqdm import tqdm

        resources, values = self._resources, self._first.values
        backend = backends.select(resources.backend, resources.workers, values)
        # A tile on each core or GPU. A cluster's workers take one each.
        threads = len(devices_for(backend, None)) or resources.workers or available_cpus()
        threads = 1 if scheduler else threads
        if manifest:
            planned = FilePlan.of(self._pieces, manifest.plan, self._output, overwrite)
        else:
            planned, manifest = self._begin(backend, threads, overwrite)
        like = signed(self._pieces.image, planned.plan.summary)
        image = ome_zarr.staying_in(self._output, planned.encoding.described(like))
        make_arrays(self._store, image, planned.encoding, self._chunks(manifest))
        if resumable:
            report_losses(ome_zarr.ZARR, image)
        tasks, threads = self._tasks(planned, manifest, threads, bool(scheduler))
        left = [task for task in tasks if not task.is_done(self._pieces)]
        bar = {"total": len(tasks), "initial": len(tasks) - len(left), "unit": "tile"}
        with tqdm(**bar, leave=False, disable=not resources.progress) as shown:
            compute(left, threads, scheduler, shown.update)
        self._require_unchanged(manifest)
        every, solved = (sum(len(task.run) for task in some) for some in (tasks, left))
        facts = self._facts(planned, tasks) | {"tiles": every, "resumed_tiles": every - solved}
        clipped = sum(count for task in tasks for count, _ in task.reports())
        if is_widened := bool(clipped) and planned.encoding.wider is not None:
            image = planned.encoding.widened().described(like)
        else:
            report_clipping(clipped, image.data.size, planned.encoding.dtype)
        if resumable and not is_widened:
            rename(self._store, self._output, image, overwrite)
        else:
            copy_out(self._store, self._output, image, overwrite, is_widened)
        return planned, facts

    def _require_unchanged(self, manifest: Manifest) -> None:
        now = dataclasses.replace(self._source, stamp=stamp_of(self._source.path))
        settings = settings_of(self._source, self._pieces.job)
        if now != self._source or any(
            settings[k] != manifest.settings[k] for k in ("files", "mask")
        ):
            atomic.remove(self._store)
            raise atomic.FileError(
                f"{self._source.path} or its mask changed while it was being restored; run this again"
            )

    def _chunks(self, manifest: Manifest) -> Shape:
        """Each is one tile's core, so no two tasks ever write the same file."""
        axes = self._pieces.axes
        sides = dict(zip(axes.spatial, manifest.core, strict=True))
        if manifest.run > 1:
            sides[self._pieces.image.axes[counting_axis(axes)]] = manifest.run
        return tuple(sides.get(axis, n if axis == "S" else 1) for axis, n in axes.sizes.items())

    def _begin(self, backend: Backend, threads: int, overwrite: bool) -> tuple[FilePlan, Manifest]:
        settings = settings_of(self._source, self._pieces.job)
        length = run_length(self._pieces.axes, self._pieces.image.extras.get("blocks"))
        budget = _budget(self._resources, backend)
        plan = plan_file(in_runs(self._pieces, length))
        planned = FilePlan.of(self._pieces, plan, self._output, overwrite)
        tiling, threads = self._fit(planned, backend, budget, threads)
        manifest = Manifest(settings, tiling.core, tiling.halo, threads, length, plan)
        atomic.remove(self._store)
        (self._store / ome_zarr.UNFINISHED).mkdir(parents=True)
        manifest.save(self._store, self._pieces.job)
        return planned, manifest

    def _fit(
        self, planned: FilePlan, backend: Backend, budget: int, threads: int
    ) -> tuple[Tiling, int]:
        """With as many of the threads as the budget has room for. Each GPU has its own memory."""
        overlap = halo_for(planned.treatments, self._first.space)
        largest = tuple(max(LARGEST_CORE[len(overlap)], 2 * h) for h in overlap)
        while True:
            sharing = 1 if backend.name == "cuda" else threads
            try:
                share = budget // sharing
                return fit_tiles(
                    self._first, planned.treatments, overlap, largest, share, backend.name
                ), threads
            except MemoryError:
                if sharing == 1:
                    raise
                threads //= 2

    def _tasks(
        self, planned: FilePlan, manifest: Manifest, threads: int, remote: bool
    ) -> tuple[list[ChunkTask], int]:
        """With the number of threads to run them on."""
        pieces, indices = self._pieces, self._pieces.axes.indices()
        wraps = planned.treatments[0][0].model.boundary == "periodic"
        tiling = Tiling(self._first.space, manifest.core, manifest.halo, wraps)
        threads = min(threads, manifest.threads, len(indices) * math.prod(tiling.counts))
        workers = 1 if remote else max(1, (self._resources.workers or available_cpus()) // threads)
        resources = dataclasses.replace(self._resources, workers=workers, progress=False)
        runs: list[list[Planned]] = []
        for number, (index, treatments) in enumerate(zip(indices, planned.treatments, strict=True)):
            if manifest.run == 1 or index[counting_axis(pieces.axes)] % manifest.run == 0:
                runs.append([])
            holes = (
                None if tiling.is_whole else wide_holes(pieces.observe(index), treatments, tiling)
            )
            runs[-1].append(
                Planned(number, index, TileDriver(treatments, tiling, resources, holes=holes))
            )
        transfer = Transfer(
            self._source,
            dataclasses.replace(pieces.job, plan=None),
            pieces.coverage.has_holes,
            manifest.run,
            planned.encoding,
            self._store,
        )
        return [ChunkTask(transfer, run, tile) for run in runs for tile in tiling.tiles()], threads

    def _facts(self, planned: FilePlan, tasks: list[ChunkTask]) -> dict[str, Any]:
        reports = [report for task in tasks for _, report in task.reports()]
        if message := cut_short(reports, len(reports), planned.treatments[0]):
            warn_caller(message, ConvergenceWarning)
        whole = summarise(None, reports, None)
        return planned.facts([whole]) | {"unconverged_tiles": len(whole.unconverged_tiles)}
