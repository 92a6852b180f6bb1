"""A saved race, as JSON or CSV. Version 1 has no optimum, bound or protocol, and begins at step 1."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.support import atomic
from tvrestore.support.text import csv_rows, csv_text, number_in, read_text

FORMAT, VERSION = "tvrestore-comparison", 2
_FIRST = ("iteration", "time", "objective", "isnr", "primal_residual", "dual_residual")
_LATER = ("cpu_time", "blurs", "rmse")
_NUMBERS, _COUNTS = ("weight", "optimum", "lower_bound"), ("iteration", "blurs")
_HEADER = ("format_version", "method", "weight", "backend", *_FIRST)
_HEADER_END = (*_LATER, "optimum", "lower_bound", "protocol")


def require_race_name(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise atomic.FileError(f"cannot write {path}: its name must end in .json or .csv")


def _as_json(race: dict[str, Any]) -> str:
    def exact(value: float | None) -> Any:
        return value if value is None or math.isfinite(value) else str(value)

    curves = {
        label: {name: list(map(exact, values.tolist())) for name, values in curve.items()}
        for label, curve in race.pop("curves").items()
    }
    numbers = {name: exact(race[name]) for name in _NUMBERS}
    content = {"format": FORMAT, "version": VERSION} | race | numbers | {"curves": curves}
    return json.dumps(content, allow_nan=False)


def _as_csv(race: dict[str, Any]) -> str:
    """The protocol stands once, in the first row."""
    same = race | {"format_version": VERSION, "protocol": ""}
    rows = [
        same | {"method": label} | {name: values[i].item() for name, values in curve.items()}
        for label, curve in race["curves"].items()
        for i in range(len(curve["iteration"]))
    ]
    rows[0]["protocol"], header = json.dumps(race["protocol"]), _HEADER + _HEADER_END
    return csv_text([header, *([row.get(name) for name in header] for row in rows)])


def write_race(path: Path, race: dict[str, Any], overwrite: bool) -> None:
    require_race_name(path)
    as_text = _as_json if path.suffix.lower() == ".json" else _as_csv
    atomic.write_text(path, as_text(race), overwrite)


def _from_csv(text: str) -> dict[str, Any]:
    rows, curves = csv_rows(text), dict[str, dict[str, list[float]]]()
    for row in rows:
        curve = curves.setdefault(row["method"], {})
        for name in filter(row.get, _FIRST + _LATER):
            curve.setdefault(name, []).append(number_in(row[name]))
    first = rows[0]
    return {name: number_in(first[name]) for name in filter(first.get, _NUMBERS)} | {
        "version": int(first["format_version"]),
        "backend": first["backend"],
        "protocol": json.loads(next(filter(None, (row.get("protocol") for row in rows)), "{}")),
        "curves": curves,
    }


def read_race(path: Path) -> dict[str, Any]:
    """The fields of a `Comparison`."""
    text = read_text(path)
    stored = json.loads(text) if text.lstrip().startswith("{") else _from_csv(text)
    atomic.require_version(path, stored["version"], VERSION)
    curves = {
        label: {name: np.array(values, float) for name, values in curve.items()}
        for label, curve in stored["curves"].items()
    }
    for label, curve in curves.items():
        if len({values.shape for values in curve.values()}) > 1:
            gappy = min(curve, key=lambda name: curve[name].size)
            raise atomic.FileError(f"cannot read {path}: {label!r} lacks a value of {gappy}")
        curve.update({name: curve[name].astype(int) for name in _COUNTS if name in curve})
    numbers = {n: None if stored.get(n) is None else float(stored[n]) for n in _NUMBERS}
    rest = {"backend": stored["backend"], "protocol": dict(stored.get("protocol", {}))}
    return numbers | rest | {"curves": curves}
