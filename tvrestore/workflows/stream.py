"""Restoring a file that is larger than memory, tile by tile, into a Zarr store.

The store grows at ``OUT.partial``. Until the last tile it has no OME metadata, and holds a folder
with the run's settings and a receipt for each finished tile. Then it is renamed, or copied to TIFF.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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
from tvrestore.backends.reference import NumpyBackend
from tvrestore.estimation.defects import Defects
from tvrestore.io import files, ome_zarr, tiff, tiff_read
from tvrestore.io.image import Image
from tvrestore.problems.observation import Units
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.support import atomic
from tvrestore.support.arrays import user_layout
from tvrestore.support.extras import require_extra
from tvrestore.support.host import available_cpus
from tvrestore.support.messages import warn_caller
from tvrestore.tiling.pieces import read_tile
from tvrestore.tiling.plan import LARGEST_CORE, Plan, Tile, memory_budget, parse_bytes
from tvrestore.workflows.in_memory import summary
from tvrestore.workflows.stack import Index, Recipe, Stack

MANIFEST_VERSION = 1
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


@dataclass(frozen=True)
class Source:
    """Enough for any process to open the input."""

    path: Path
    axes: str | None
    max_pixels: int
    stamp: Any

    @functools.lru_cache(maxsize=1)  # noqa: B019 - one open file in each process is the point
    def image(self) -> Image:
        return files.read(self.path, axes=self.axes, max_pixels=self.max_pixels, lazy=True)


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


@dataclass(frozen=True)
class _Piece:
    source: Source
    recipe: Recipe
    store: Path
    number: int
    index: Index
    tiler: Tiler
    defects: Defects | None

    def receipt(self, tile: Tile) -> Path:
        return self.store / ome_zarr.UNFINISHED / "-".join(map(str, (self.number, *tile.index)))

    def restore(self, tile: Tile) -> None:
        """Safe to repeat, as a cluster does when it loses a worker."""
        stack, tiler = Stack(self.source.image(), self.recipe), self.tiler
        observation = stack.observe(self.index)
        observation = without(self.defects, observation) if self.defects else observation
        core, report = tiler.solve(tile, *read_tile(observation, tile, scheduler="synchronous"))
        spans = dict(zip(stack.spatial, tile.core, strict=True))
        place = tuple(spans.get(a, at) for a, at in zip(stack.image.axes, self.index, strict=True))
        values, clipped = stack.finished(user_layout(core, stack.channel_axis), place, self.defects)
        box = [slice(at, at + 1) if isinstance(at, int) else at for at in place]
        order = ome_zarr.stored_order(stack.image)
        block = values[tuple(None if isinstance(at, int) else at for at in self.index)]
        array = require_extra("zarr").open_array(self.store / "0", mode="r+")
        array[tuple(box[i] for i in order)] = block.transpose(order)
        atomic.write_text(self.receipt(tile), json.dumps([clipped, *report[1:]]), overwrite=True)


def _threads_and_budget(options: Options, backend: Any, remote: bool) -> tuple[int, int]:
    """A tile on each core, with one kernel thread each. A limit is for the whole process."""
    import psutil

    budget = memory_budget(None, backend, math.inf)
    if options.memory_limit is not None:
        # What the allocator keeps of freed arrays, and Zarr's buffers, take the rest.
        own = psutil.Process().memory_info().rss
        budget = min(budget, int(0.7 * (parse_bytes(options.memory_limit) - own)))
    return 1 if remote or backend.name == "cuda" else options.workers or available_cpus(), budget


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
        pieces, threads = self._prepare(overwrite, bool(scheduler))
        if not resumable:
            atomic.PENDING.add(self._store)
        try:
            tiles = [(piece, tile) for piece in pieces for tile in piece.tiler.plan.tiles()]
            left = [(piece, tile) for piece, tile in tiles if not piece.receipt(tile).exists()]
            self._compute(left, len(tiles), threads, scheduler)
            report = self._report(pieces) | {
                "tiles": len(tiles),
                "resumed_tiles": len(tiles) - len(left),
            }
            self._publish(resumable, overwrite)
        finally:
            if not resumable:
                atomic.remove(self._store)
                atomic.PENDING.discard(self._store)
        return report

    def _earlier_run(self, settings: Any, overwrite: bool) -> Any:
        if not self._manifest.exists():
            if self._store.exists() and not (
                overwrite or (self._store / ome_zarr.UNFINISHED).is_dir()
            ):
                raise atomic.FileError(f"{self._store} is in the way; move it, or pass --overwrite")
            return None
        manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
        before = manifest["settings"] if manifest["version"] == MANIFEST_VERSION else {}
        changed = sorted(
            name for name in before | settings if before.get(name) != settings.get(name)
        )
        if changed and not overwrite:
            raise atomic.FileError(
                f"{self._store} is an unfinished run with other settings ({', '.join(changed)}); "
                "repeat its command to resume it, or pass --overwrite to start again"
            )
        return None if changed else manifest

    def _prepare(self, overwrite: bool, remote: bool) -> tuple[list[_Piece], int]:
        stack, settings = self._stack, _settings(self._source, self._stack.recipe)
        options, indices = stack.options(), list(stack.indices())
        first = stack.observe(indices[0])
        backend = backends.select(options.backend, options.workers, first.values)
        manifest = self._earlier_run(settings, overwrite)
        threads, budget = _threads_and_budget(options, backend, remote)
        observations, models, defects = zip(
            *(stack.describe(index, options) for index in indices), strict=True
        )
        described = list(zip(observations, models, strict=True))
        choices = stack.choices(options, described.__getitem__)

        if manifest is None:
            surveys = [
                survey(*piece, options, backend, choice)
                for piece, choice in zip(described, choices, strict=True)
            ]
            overlaps = [
                overlap_for(first, m, *found) for m, found in zip(models, surveys, strict=True)
            ]
            overlap = tuple(map(max, zip(*overlaps, strict=True)))
            widest = max(models, key=lambda model: model.kernel.taps.size if model.kernel else 0)
            largest = tuple(max(LARGEST_CORE[len(overlap)], 2 * h) for h in overlap)
            plan = fit_plan(first, widest, options, overlap, largest, budget)
            while threads > 1:
                try:
                    plan = fit_plan(first, widest, options, overlap, largest, budget // threads)
                    break
                except MemoryError:
                    threads //= 2
            manifest = {
                "version": MANIFEST_VERSION,
                "settings": settings,
                "core": plan.core,
                "halo": plan.halo,
                "threads": threads,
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
        numbered = enumerate(zip(indices, tilers, defects, strict=True))
        return [
            _Piece(self._source, stack.recipe, self._store, n, *rest) for n, rest in numbered
        ], threads

    def _begin(self, manifest: Any) -> None:
        stack = self._stack
        atomic.remove(self._store)
        self._manifest.parent.mkdir(parents=True)
        # A chunk is one tile's core, so no two tasks ever write the same file.
        sides = dict(zip(stack.spatial, manifest["core"], strict=True))
        shape = zip(stack.image.axes, stack.image.data.shape, strict=True)
        chunks = tuple(sides.get(axis, n if axis == "S" else 1) for axis, n in shape)
        ome_zarr.create(self._store, stack.image, stack.dtype, chunks)
        atomic.write_text(self._manifest, json.dumps(manifest), overwrite=True)

    def _compute(
        self, left: list[tuple[_Piece, Tile]], total: int, threads: int, scheduler: str | None
    ) -> None:
        from tqdm import tqdm

        tasks = [functools.partial(piece.restore, tile) for piece, tile in left]
        hidden = not self._stack.recipe.keywords.get("progress")
        with tqdm(
            total=total, initial=total - len(left), unit="tile", leave=False, disable=hidden
        ) as bar:
            if scheduler:
                for _ in _on_cluster(tasks, scheduler):
                    bar.update()
                return
            graph = {f"tile-{number}": (task,) for number, task in enumerate(tasks)}
            with require_extra("dask.callbacks").Callback(posttask=lambda *_: bar.update()):
                require_extra("dask.threaded").get(graph, list(graph), num_workers=threads)

    def _report(self, pieces: list[_Piece]) -> dict[str, Any]:
        stack, results, clipped, tiles = self._stack, [], 0, 0
        for piece in pieces:
            reports = []
            for tile in piece.tiler.plan.tiles():
                count, *rest = json.loads(piece.receipt(tile).read_text(encoding="utf-8"))
                clipped, tiles = clipped + count, tiles + 1
                reports.append(Report(tile.core, *rest))
            results.append(summarise(None, piece.tiler.choice, reports, stack.channel_axis))
        files.report_clipping(clipped, stack.image.data.size, stack.dtype)
        failed = [region for result in results for region in result.unconverged_tiles]
        if failed and pieces[0].tiler.options.tol > 0:
            warn_caller(unconverged_message(len(failed), tiles, failed[0]), ConvergenceWarning)
        return summary(results, stack.notes) | {"unconverged_tiles": len(failed)}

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
        files.write(self._output, image.replace(data=data), overwrite=overwrite)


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
        for future in distributed.as_completed(
            client.map(_call, tasks, pure=False), loop=client.loop
        ):
            yield future.result()
