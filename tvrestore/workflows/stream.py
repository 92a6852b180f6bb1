"""Restoring a file that is larger than memory, tile by tile, into a Zarr store.

The store grows at ``OUT.partial``. Until the last tile it has no OME metadata, and holds a folder
with the run's settings and a receipt for each finished tile. Then it is renamed, or copied to TIFF.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore.api.masks import without
from tvrestore.api.options import Options
from tvrestore.api.tiler import (
    Report,
    Tiler,
    fit_plan,
    overlap_for,
    summarise,
    survey,
    unconverged_message,
)
from tvrestore.backends.devices import devices_for
from tvrestore.backends.reference import NumpyBackend
from tvrestore.io import files, ome_zarr, tiff, tiff_read
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support import atomic
from tvrestore.support.extras import require_extra
from tvrestore.support.host import available_cpus
from tvrestore.support.messages import warn_caller
from tvrestore.tiling.plan import LARGEST_CORE, Plan, memory_budget, parse_bytes
from tvrestore.workflows.in_memory import summary
from tvrestore.workflows.pages import counting_axis, in_runs, run_length
from tvrestore.workflows.stack import Recipe, Stack
from tvrestore.workflows.tasks import ChunkTask, Piece, Source

MANIFEST_VERSION = 2
"""Version 1 has no "run", which is then 1, and its receipts are one report and no list of them."""
_HOW_NOT_WHAT = ("progress", "backend", "workers", "memory_limit")


def wants_streaming(source: Path, output: Path, recipe: Recipe, scheduler: str | None) -> bool:
    if scheduler or output.suffix.lower() == ".zarr":
        return True
    if output.suffix.lower() not in tiff.TIFF.suffixes:
        return False
    with files.reading(source):
        kind = files.format_of(source)
        if kind is not tiff.TIFF:
            return kind is ome_zarr.ZARR
        # The input, the result and their conversions, with as much again to solve in.
        needed = 40 * tiff_read.samples(source)
    limit = recipe.keywords.get("memory_limit")
    return needed > memory_budget(limit, NumpyBackend(), needed)


def _stamp(path: Path) -> tuple[int, int]:
    """Size and time of the last change, over all of a store's files."""
    size = latest = 0
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            size, latest = size + file.stat().st_size, max(latest, file.stat().st_mtime_ns)
    return size, latest


def _settings(source: Source, recipe: Recipe) -> Any:
    psf, mask = recipe.psf, recipe.mask
    taps = None if psf is None else np.ascontiguousarray(psf.data, float)
    chosen = {name: value for name, value in recipe.keywords.items() if name not in _HOW_NOT_WHAT}
    settings = chosen | {
        "input": (source.path.name, source.stamp),
        "axes": source.image().axes,
        "psf": None if taps is None else (taps.shape, hashlib.sha256(taps.tobytes()).hexdigest()),
        "mask": (mask.name, _stamp(mask)) if isinstance(mask, Path) else mask,
        "linear": recipe.linear,
        "dtype": recipe.dtype,
        "rescale": recipe.rescale,
    }
    settings |= {name: value for name in ("find", "decides") if (value := getattr(recipe, name))}
    return json.loads(json.dumps(settings))


def _threads_and_budget(options: Options, backend: Any, remote: bool) -> tuple[int, int]:
    """A tile on each core, with one kernel thread each. A limit is for the whole process."""
    import psutil

    budget = memory_budget(None, backend, math.inf)
    if options.memory_limit is not None:
        # What the allocator keeps of freed arrays, and Zarr's buffers, take the rest.
        own = psutil.Process().memory_info().rss
        budget = min(budget, int(0.7 * (parse_bytes(options.memory_limit) - own)))
    return 1 if remote else len(
        devices_for(backend, None)
    ) or options.workers or available_cpus(), budget


class Stream:
    def __init__(
        self, source: Path, output: Path, recipe: Recipe, axes: str | None, max_pixels: int
    ) -> None:
        require_extra("dask.array"), require_extra("zarr")
        with files.reading(source):
            self._source = Source(source.resolve(), axes, max_pixels, _stamp(source))
        if isinstance(recipe.mask, Path):
            recipe = dataclasses.replace(recipe, mask=recipe.mask.resolve())
        self._output, self._stack = output, Stack(self._source.image(), recipe)
        self._store = output.resolve().with_name(f"{output.resolve().name}.partial")
        self._notes: list[str] = []
        self._manifest = self._store / ome_zarr.UNFINISHED / "manifest.json"

    def run(self, overwrite: bool, scheduler: str | None) -> dict[str, Any]:
        stack = self._stack
        kind = files.require_storable(self._output, stack.image, stack.dtype, overwrite)
        if kind not in (tiff.TIFF, ome_zarr.ZARR):
            raise atomic.FileError(
                f"cannot write {self._output}: a cluster writes TIFF or OME-Zarr"
            )
        resumable = kind is ome_zarr.ZARR
        if resumable:
            files.report_losses(kind, stack.image)
        with atomic.exclusively(self._output.resolve()):
            return self._run(resumable, overwrite, scheduler)

    def _run(self, resumable: bool, overwrite: bool, scheduler: str | None) -> dict[str, Any]:
        tasks, threads = self._prepare(overwrite, bool(scheduler))
        if not resumable:
            atomic.PENDING.add(self._store)
        try:
            left = [task for task in tasks if not task.receipt.exists()]
            self._compute(left, len(tasks), threads, scheduler)
            every, solved = (sum(len(task.pieces) for task in some) for some in (tasks, left))
            report = self._report(tasks) | {"tiles": every, "resumed_tiles": every - solved}
            self._publish(resumable, overwrite)
        finally:
            if not resumable:
                atomic.remove(self._store)
                atomic.PENDING.discard(self._store)
        return report

    def _earlier_run(self, settings: Any, overwrite: bool) -> Any:
        if self._store.exists():
            names = (
                {entry.name for entry in self._store.iterdir()} if self._store.is_dir() else {""}
            )
            if names and not {ome_zarr.UNFINISHED} <= names <= {
                ome_zarr.UNFINISHED,
                "0",
                "zarr.json",
            }:
                raise atomic.FileError(
                    f"{self._store} is in the way, and holds what we did not write; move it"
                )
        if not self._manifest.exists():
            return None
        manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
        before = manifest["settings"] if manifest["version"] <= MANIFEST_VERSION else {}
        changed = sorted(
            name for name in before | settings if before.get(name) != settings.get(name)
        )
        if changed and not overwrite:
            raise atomic.FileError(
                f"{self._store} is an unfinished run with other settings ({', '.join(changed)}); "
                "repeat its command to resume it, or pass --overwrite to start again"
            )
        return None if changed else manifest

    def _prepare(self, overwrite: bool, remote: bool) -> tuple[list[ChunkTask], int]:
        settings = _settings(self._source, self._stack.recipe)
        manifest = self._earlier_run(settings, overwrite)
        length = manifest.get("run", 1) if manifest else run_length(self._stack)
        stack = in_runs(self._stack, length)
        options, indices = stack.options(), list(stack.indices())
        first = stack.observe(indices[0])
        backend = backends.select(options.backend, options.workers, first.values)
        threads, budget = _threads_and_budget(options, backend, remote)
        models, defects = zip(
            *(stack.describe(index, options)[1:] for index in indices), strict=True
        )

        def described(number: int) -> tuple[Observation, Model]:
            observation = stack.observe(indices[number])
            return without(defects[number], observation) if defects[
                number
            ] else observation, models[number]

        choices, self._notes = stack.choices(options, described), stack.notes
        if manifest is None:
            surveys = [
                survey(*described(n), options, backend, choice) for n, choice in enumerate(choices)
            ]
            overlaps = [
                overlap_for(first, m, *found) for m, found in zip(models, surveys, strict=True)
            ]
            overlap = tuple(map(max, zip(*overlaps, strict=True)))
            widest = max(models, key=lambda model: model.kernel.taps.size if model.kernel else 0)
            largest = tuple(max(LARGEST_CORE[len(overlap)], 2 * h) for h in overlap)
            plan = fit_plan(first, widest, options, overlap, largest, budget, backend.name)
            while threads > 1 and backend.name != "cuda":
                try:
                    plan = fit_plan(
                        first, widest, options, overlap, largest, budget // threads, backend.name
                    )
                    break
                except MemoryError:
                    threads //= 2
            manifest = {
                "version": MANIFEST_VERSION,
                "settings": settings,
                "core": plan.core,
                "halo": plan.halo,
                "threads": threads,
                "run": length,
                "pieces": [
                    {"units": dataclasses.asdict(u), "weight": c.weight} for u, c in surveys
                ],
            }
            self._begin(manifest)

        plan = Plan(
            first.space,
            tuple(manifest["core"]),
            tuple(manifest["halo"]),
            options.boundary == "periodic",
        )
        threads = min(threads, manifest["threads"], len(indices) * math.prod(plan.counts))
        kernel_threads = 1 if remote else max(1, (options.workers or available_cpus()) // threads)
        options = dataclasses.replace(options, workers=kernel_threads, progress=False)
        tilers = (
            Tiler(
                model,
                Units(**found["units"]),
                choice._replace(weight=found["weight"]),
                options,
                plan,
            )
            for model, choice, found in zip(models, choices, manifest["pieces"], strict=True)
        )
        pieces = [
            Piece(n, *rest) for n, rest in enumerate(zip(indices, tilers, defects, strict=True))
        ]
        runs: list[list[Piece]] = []
        for piece in pieces:
            if length == 1 or piece.place[counting_axis(stack)] % length == 0:
                runs.append([])
            runs[-1].append(piece)
        return [
            ChunkTask(self._source, stack.recipe, self._store, run, tile, length)
            for run in runs
            for tile in plan.tiles()
        ], threads

    def _begin(self, manifest: Any) -> None:
        stack = self._stack
        atomic.remove(self._store)
        self._manifest.parent.mkdir(parents=True)
        # A chunk is one tile's core, so no two tasks ever write the same file.
        sides = dict(zip(stack.spatial, manifest["core"], strict=True))
        shape = zip(stack.image.axes, stack.image.data.shape, strict=True)
        if manifest["run"] > 1:
            sides[stack.image.axes[counting_axis(stack)]] = manifest["run"]
        chunks = tuple(sides.get(axis, n if axis == "S" else 1) for axis, n in shape)
        ome_zarr.create(self._store, stack.image, stack.dtype, chunks)
        atomic.write_text(self._manifest, json.dumps(manifest), overwrite=True)

    def _compute(
        self, tasks: list[ChunkTask], total: int, threads: int, scheduler: str | None
    ) -> None:
        from tqdm import tqdm

        hidden = not self._stack.recipe.keywords.get("progress")
        with tqdm(
            total=total, initial=total - len(tasks), unit="tile", leave=False, disable=hidden
        ) as bar:
            if scheduler:
                for _ in _on_cluster(tasks, scheduler):
                    bar.update()
                return
            graph = {f"tile-{number}": (task,) for number, task in enumerate(tasks)}
            with require_extra("dask.callbacks").Callback(posttask=lambda *_: bar.update()):
                require_extra("dask.threaded").get(graph, list(graph), num_workers=threads)

    def _report(self, tasks: list[ChunkTask]) -> dict[str, Any]:
        stack, clipped = self._stack, 0
        pieces: dict[int, tuple[Tiler, list[Report]]] = {}
        for task in tasks:
            for piece, (count, *rest) in zip(task.pieces, task.reports(), strict=True):
                clipped += count
                pieces.setdefault(piece.number, (piece.tiler, []))[1].append(
                    Report(task.tile.core, *rest)
                )
        results = [
            summarise(None, tiler.choice, reports, stack.channel_axis)
            for tiler, reports in pieces.values()
        ]
        files.report_clipping(clipped, stack.image.data.size, stack.dtype)
        failed = [region for result in results for region in result.unconverged_tiles]
        if failed and pieces[0][0].options.tol > 0:
            tiles = sum(len(task.pieces) for task in tasks)
            warn_caller(unconverged_message(len(failed), tiles, failed[0]), ConvergenceWarning)
        return summary(results, self._notes) | {"unconverged_tiles": len(failed)}

    def _publish(self, as_zarr: bool, overwrite: bool) -> None:
        image = self._stack.image
        if as_zarr:
            ome_zarr.describe(self._store, image)
            atomic.publish(self._store, self._output.resolve(), overwrite)
            atomic.remove(self._output / ome_zarr.UNFINISHED)
            return
        data = ome_zarr.lazy_array(self._store / "0").transpose(
            *np.argsort(ome_zarr.stored_order(image))
        )
        files.store(
            self._output, image.replace(data=data), data.dtype, 1.0, overwrite, is_stored=True
        )


def _call(task: Callable[[], None]) -> None:
    task()


def _on_cluster(tasks: list[Any], address: str) -> Iterator[None]:
    distributed = require_extra("distributed")
    try:
        client = distributed.Client(address, set_as_default=False, timeout=10)
    except OSError as error:
        raise OSError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            warn_caller(
                f"the cluster at {address} has no workers; waiting for one (`dask worker {address}`)"
            )
        for future in distributed.as_completed(
            client.map(_call, tasks, pure=False), loop=client.loop
        ):
            yield future.result()
