"""What an unfinished run keeps, so that it can be finished as it began."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.faults import reading
from tvrestore.io.formats import ome_zarr
from tvrestore.model.plan import Plan
from tvrestore.model.stored import encoded
from tvrestore.planning.options import HOW_NOT_WHAT
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, Shape
from tvrestore.workflows.job import Job
from tvrestore.workflows.streaming.chunks import Source

VERSION = 4
_FIELDS = {"version", "settings", "core", "halo", "threads"}
# Not tuned.
_ROUNDING = 1e-9
"""Of its peak: the most by which two processors' PSFs for one formula may differ."""


def stamp_of(path: Path) -> tuple[int, int]:
    """Size and time of the last change, over all of a store's files."""
    size = latest = 0
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            size, latest = size + file.stat().st_size, max(latest, file.stat().st_mtime_ns)
    return size, latest


def listing_of(path: Path) -> str:
    """Which file of a folder has which name. Renaming changes no time."""
    files = sorted(file for file in path.rglob("*") if file.is_file())
    facts = [
        (f.relative_to(path).as_posix(), f.stat().st_size, f.stat().st_mtime_ns) for f in files
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _taps_of(job: Job) -> Array | None:
    psf = job.psf
    return None if psf is None else np.ascontiguousarray(psf.extras.get("nodes", psf.data), float)


def settings_of(source: Source, job: Job) -> Any:
    taps, mask = _taps_of(job), job.mask
    chosen = {name: value for name, value in job.keywords.items() if name not in HOW_NOT_WHAT}
    settings = chosen | {
        "input": (source.path.name, source.stamp),
        "files": [listing_of(path) for path in (source.path, mask) if isinstance(path, Path)],
        "axes": source.image().axes,
        "psf": None if taps is None else (taps.shape, hashlib.sha256(taps.tobytes()).hexdigest()),
        "mask": (mask.name, stamp_of(mask)) if isinstance(mask, Path) else mask,
        "linear": job.linear,
        "dtype": job.dtype,
        "rescale": job.rescale,
        "series": source.series,
        "call": job.call,
        "find": job.find,
        "plan": job.plan and hashlib.sha256(encoded(job.plan).encode()).hexdigest(),
    }
    return json.loads(json.dumps(settings))


def _path(store: Path) -> Path:
    return store / ome_zarr.UNFINISHED / "manifest.json"


def _psf_path(store: Path) -> Path:
    return _path(store).with_name("psf.npy")


def _plan_path(store: Path) -> Path:
    return _path(store).with_name("plan.json")


def _is_the_kept_psf(store: Path, job: Job) -> bool:
    """A PSF's last digits, and so its digest, depend on the processor and on NumPy's release."""
    taps, path = _taps_of(job), _psf_path(store)
    if taps is None or not path.is_file():
        return False
    with reading(path):
        kept = np.load(path)
    return bool(kept.shape == taps.shape and abs(kept - taps).max() <= _ROUNDING * abs(kept).max())


def _require_ours(store: Path) -> None:
    if not store.exists():
        return
    names = {entry.name for entry in store.iterdir()} if store.is_dir() else {""}
    ours = {ome_zarr.UNFINISHED, "0", "zarr.json", ".zgroup", ".zattrs"}
    if names and not {ome_zarr.UNFINISHED} <= names <= ours:
        raise atomic.FileError(f"{store} is in the way, and holds what we did not write; move it")


def stored_in(store: Path) -> dict[str, Any] | None:
    """The manifest's content; None if there is none, or it is damaged."""
    _require_ours(store)
    try:
        stored = json.loads(_path(store).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return stored if isinstance(stored, dict) and set(stored) >= _FIELDS else None


def changed(store: Path, before: dict[str, Any], settings: dict[str, Any], job: Job) -> list[str]:
    names = sorted(name for name in before | settings if before.get(name) != settings.get(name))
    return [name for name in names if name != "psf" or not _is_the_kept_psf(store, job)]


def other_settings(store: Path, names: Sequence[str], where: str = "") -> atomic.FileError:
    return atomic.FileError(
        f"{store} is an unfinished run with other settings ({', '.join(names)}); "
        f"repeat its command{where} to resume it, or pass --overwrite to start again"
    )


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    core: Shape
    halo: Shape
    threads: int
    run: int
    """The number of pages in a chunk."""
    plan: Plan
    """In a file of its own."""

    @classmethod
    def find(cls, store: Path, source: Source, job: Job, overwrite: bool) -> Manifest | None:
        """Of an earlier run with these settings."""
        stored, settings = stored_in(store), settings_of(source, job)
        if stored:
            is_known = stored["version"] == VERSION
            names = changed(store, stored["settings"], settings, job) if is_known else ["version"]
            if names and overwrite:
                return None
            if names:
                raise other_settings(store, names)
            layout = tuple(stored["core"]), tuple(stored["halo"]), stored["threads"]
            with contextlib.suppress(atomic.FileError):
                return cls(settings, *layout, stored["run"], Plan.load(_plan_path(store)))
        if _path(store).exists() and not overwrite:
            raise atomic.FileError(
                f"{store} is an unfinished run whose manifest or plan is damaged; "
                "pass --overwrite to start again"
            )
        return None

    def save(self, store: Path, job: Job) -> None:
        """The manifest comes last, since it vouches for the rest."""
        if (taps := _taps_of(job)) is not None:
            np.save(content := io.BytesIO(), taps)
            with atomic.atomically(_psf_path(store), overwrite=True) as temporary:
                temporary.write_bytes(content.getvalue())
        self.plan.save(_plan_path(store), overwrite=True)
        stored = {name: value for name, value in vars(self).items() if name != "plan"}
        atomic.write_text(_path(store), json.dumps({"version": VERSION} | stored), overwrite=True)
