"""Results as Markdown. Those that the docs show are also stored, for figures.py."""

import enum
import itertools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

STORE = "figures.jsonl"
_stores: list[Path] = []


class Tuning(enum.StrEnum):
    """Whether the data of a table had a say in our constants."""

    SEEN = "Our constants were chosen on these data, so expect less on yours."
    ALIKE = "Our constants were chosen on data like these."
    UNSEEN = "No constant was chosen on these data."
    BY_ROW = "The rows say which data our constants were chosen on."
    NONE = "No tuned constant bears on it."


def store_in(folder: Path) -> None:
    (folder / STORE).write_text("")
    _stores[:] = [folder / STORE]


def _store(name: str, text: str, tuning: Tuning | None) -> None:
    for path in _stores:
        with path.open("a", encoding="utf-8") as file:
            print(json.dumps({"name": name, "text": text, "tuning": tuning}), file=file)


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], tuning: Tuning | None = None
) -> None:
    """Printed a row at a time. One that has a `tuning` stands in the docs, marked by its title."""
    print(f"\n{title}\n")
    lines = []
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        lines.append(f"| {' | '.join(map(_cell, row))} |")
        print(lines[-1], flush=True)
    if tuning:
        _store(title, "\n".join(lines), tuning)


def headline(name: str, text: str) -> None:
    """A figure of a table, as the README repeats it."""
    _store(name, text, None)
