"""What an unfinished run keeps, so that it can be finished as it began."""

from __future__ import annotations

import dataclasses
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
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Units
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, Shape
from tvrestore.workflows.recipe import Recipe
from tvrestore.workflows.streaming.chunks import Source

VERSION = 4
"""Up to 3, rules chose a photograph's blur and weight, and no result was checked. Up to 2, a piece has
one weight for all its channels, and no list, and the PSF is kept only as a digest. Version 1 has no "run"."""
_FIELDS = {"version", "settings", "core", "halo", "threads", "pieces"}
_HOW_NOT_WHAT = ("progress", "backend", "workers", "memory_limit")
# Not tuned.
_SAME_WEIGHT = 0.02
"""The share by which two plans' weights may differ, if they are for one blur."""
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


def _taps_of(recipe: Recipe) -> Array | None:
    psf = recipe.psf
    return None if psf is None else np.ascontiguousarray(psf.extras.get("nodes", psf.data), float)


def settings_of(source: Source, recipe: Recipe) -> Any:
    taps, mask = _taps_of(recipe), recipe.mask
    chosen = {name: value for name, value in recipe.keywords.items() if name not in _HOW_NOT_WHAT}
    settings = chosen | {
        "input": (source.path.name, source.stamp),
        "files": [listing_of(path) for path in (source.path, mask) if isinstance(path, Path)],
        "axes": source.image().axes,
        "psf": None if taps is None else (taps.shape, hashlib.sha256(taps.tobytes()).hexdigest()),
        "mask": (mask.name, stamp_of(mask)) if isinstance(mask, Path) else mask,
        "linear": recipe.linear,
        "dtype": recipe.dtype,
        "rescale": recipe.rescale,
    }
    settings |= {name: value for name in ("find", "decides") if (value := getattr(recipe, name))}
    settings |= {} if source.series is None else {"series": source.series}
    return json.loads(json.dumps(settings))


def _path(store: Path) -> Path:
    return store / ome_zarr.UNFINISHED / "manifest.json"


def _psf_path(store: Path) -> Path:
    return _path(store).with_name("psf.npy")


def _is_the_kept_psf(store: Path, recipe: Recipe) -> bool:
    """A PSF's last digits, and so its digest, depend on the processor and on NumPy's release."""
    taps, path = _taps_of(recipe), _psf_path(store)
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


def _stored(store: Path) -> dict[str, Any] | None:
    """None if there is none, or it is damaged."""
    try:
        stored = json.loads(_path(store).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return stored if isinstance(stored, dict) and set(stored) >= _FIELDS else None


def version_in(store: Path) -> int:
    """Of its manifest; today's, if it has none."""
    return int(stored["version"]) if (stored := _stored(store)) else VERSION


def weights_of(plan: Plan) -> list[dict[str, Any]]:
    return [
        {"units": dataclasses.asdict(one.units), "weight": one.weight}
        | ({"smooth": True} if one.model.keeps_blur else {})
        for one in plan.treatments
    ]


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    core: Shape
    halo: Shape
    threads: int
    run: int
    """The number of pages in a chunk."""
    pieces: list[list[dict[str, Any]]]
    """The `weights_of` each one's plan."""

    @classmethod
    def find(cls, store: Path, source: Source, recipe: Recipe, overwrite: bool) -> Manifest | None:
        """Of an earlier run with these settings."""
        _require_ours(store)
        if (stored := _stored(store)) is None:
            if _path(store).exists() and not overwrite:
                raise atomic.FileError(
                    f"{store} is an unfinished run whose manifest is damaged; "
                    "pass --overwrite to start again"
                )
            return None
        before = stored["settings"] if stored["version"] <= VERSION else {}
        settings = settings_of(source, recipe)
        before.setdefault("files", settings["files"])  # which versions up to 3 lack
        changed = sorted(
            name for name in before | settings if before.get(name) != settings.get(name)
        )
        if "psf" in changed and _is_the_kept_psf(store, recipe):
            changed.remove("psf")
        if changed and not overwrite:
            may_have_moved = changed == ["psf"] and stored["version"] <= 2
            where = " on the kind of processor that began it," if may_have_moved else ""
            raise atomic.FileError(
                f"{store} is an unfinished run with other settings ({', '.join(changed)}); "
                f"repeat its command{where} to resume it, or pass --overwrite to start again"
            )
        if changed:
            return None
        pieces = [piece if isinstance(piece, list) else [piece] for piece in stored["pieces"]]
        core, halo = tuple(stored["core"]), tuple(stored["halo"])
        return cls(settings, core, halo, stored["threads"], stored.get("run", 1), pieces)

    def save(self, store: Path, recipe: Recipe) -> None:
        if (taps := _taps_of(recipe)) is not None:
            np.save(content := io.BytesIO(), taps)
            with atomic.atomically(_psf_path(store), overwrite=True) as temporary:
                temporary.write_bytes(content.getvalue())
        stored = {"version": VERSION} | dataclasses.asdict(self)
        atomic.write_text(_path(store), json.dumps(stored), overwrite=True)

    def prior_of(self, numbers: Sequence[int]) -> str | None:
        """That `restore` took for these pieces, if it took one for all and kept their channels whole."""
        kinds = {self.pieces[number][0]["units"]["noise"] for number in numbers}
        if not self.settings.get("decides") or len(kinds) > 1 or len(self.pieces[numbers[0]]) > 1:
            return None
        if self.pieces[numbers[0]][0].get("smooth"):  # which only "auto" leads to
            return None
        return "sources" if kinds == {"poisson"} else "tv"

    def has_weights_of(self, plans: Sequence[Plan]) -> bool:
        return all(
            np.allclose(
                [one.weight for one in plan.treatments],
                [one["weight"] for one in begun],
                _SAME_WEIGHT,
                0,
            )
            for plan, begun in zip(plans, self.pieces, strict=True)
        )

    def as_begun(self, number: int, plan: Plan) -> Plan:
        """With the weights and units that the finished tiles of that piece have."""
        begun = self.pieces[number]
        begun = begun * len(plan.treatments) if len(begun) == 1 else begun
        treatments = (
            dataclasses.replace(one, units=Units(**then["units"]), weight=then["weight"])
            for one, then in zip(plan.treatments, begun, strict=True)
        )
        return dataclasses.replace(plan, treatments=tuple(treatments))
