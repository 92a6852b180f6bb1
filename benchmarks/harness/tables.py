"""Results as Markdown. Those that the docs show are also stored, for figures.py."""

import enum
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

STORE, ROWS = "figures.jsonl", "rows.jsonl"
_stores: list[Path] = []


class Tuning(enum.StrEnum):
    """Whether the data of a table had a say in our constants."""

    SEEN = "Our constants were chosen on these data, so expect less on yours."
    ALIKE = "Our constants were chosen on data like these."
    UNSEEN = "No constant was chosen on these data."
    UNFITTED = "No model was fitted on these scenes."
    BY_ROW = "The rows say which data our constants were chosen on."
    NONE = "No tuned constant bears on it."


def store_in(folder: Path) -> None:
    for name in (STORE, ROWS):
        (folder / name).write_text("")
    _stores[:] = [folder]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _append(name: str, record: dict[str, Any]) -> None:
    for folder in _stores:
        with (folder / name).open("a", encoding="utf-8") as file:
            print(json.dumps(record, default=_plain), file=file)


def _store(name: str, text: str, tuning: Tuning | None) -> None:
    _append(STORE, {"name": name, "text": text, "tuning": tuning})


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _line(row: Sequence[Any]) -> str:
    return f"| {' | '.join(map(_cell, row))} |"


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(map(_line, [header, ["---"] * len(header), *rows]))


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], tuning: Tuning | None = None
) -> None:
    """Printed and kept a row at a time. One that has a `tuning` stands in the docs, marked by its title."""
    print(f"\n{title}\n\n{markdown(header, ())}", flush=True)
    made = []
    for row in rows:
        made.append(row)
        print(_line(row), flush=True)
        _append(ROWS, {"title": title, "header": header, "tuning": tuning, "row": list(row)})
    if tuning:
        _store(title, markdown(header, made), tuning)


def headline(name: str, text: str) -> None:
    """A figure of a table, as the README repeats it."""
    _store(name, text, None)
