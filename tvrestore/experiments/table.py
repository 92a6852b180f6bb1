"""A benchmark's rows: their means, and their forms as text, LaTeX, CSV and a sheet of pictures."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_choice
from tvrestore.support.tables import html_table, latex_table, latex_text, text_table
from tvrestore.support.text import csv_rows, csv_text, number_in, read_text
from tvrestore.workflows.pictures import sheet_of, write_sheet

VERSION = 2
Row = dict[str, Any]
KEYS = ("image", "blur", "noise", "method")
_SCORES = {
    "isnr": ("ISNR/dB", ".2f"),
    "psnr": ("PSNR/dB", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "weight": ("weight", ".3g"),
    "iterations": ("iterations", ".0f"),
    "seconds": ("time/s", ".2f"),
}
_SPREAD = ("isnr", "psnr", "ssim", "seconds")
_PROTOCOL = ("boundary", "crop", "seed", "metrics", "tvrestore")
_COUNTS = ("iterations", "repeat", "crop", "seed", "count")
_NUMBERS = (*_SCORES, *(f"{name}_std" for name in _SPREAD), "noise_std", "psnr_before", "white")
_OLD_COLUMNS = 11
"""Those of version 1, which the version itself follows."""


def _grouped(rows: Sequence[Row], by: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(name) for name in by), []).append(row)
    return groups


def _mean(rows: Sequence[Row], name: str) -> float:
    return sum(math.nan if row[name] is None else row[name] for row in rows) / len(rows)


def _summary(rows: Sequence[Row]) -> Row:
    """The spread is that of this mean from one draw of the noise to the next."""
    summary = {name: _mean(rows, name) for name in _SCORES} | {"count": len(rows)}
    draws = _grouped(rows, ["repeat"]).values()
    for name in _SPREAD if len(draws) > 1 else ():
        with np.errstate(invalid="ignore"):
            summary[f"{name}_std"] = float(np.std([_mean(draw, name) for draw in draws], ddof=1))
    return summary


def _figure(row: Row, name: str, sign: str = " ± ") -> str:
    if row[name] is None or math.isnan(row[name]):
        return "-"
    parts = row[name], *([row[f"{name}_std"]] if row.get(f"{name}_std") is not None else [])
    return sign.join(format(part, _SCORES[name][1]) for part in parts)


def _parsed(name: str, cell: str) -> Any:
    if name == "converged":
        return {"true": True, "false": False, "": None}[cell.lower()]
    if name not in _COUNTS + _NUMBERS:
        return cell
    if not cell:
        return None
    return int(cell) if name in _COUNTS and cell.isdecimal() else number_in(cell)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `benchmark` gives. Printing it shows each case, with the spread of its repeats.

    Attributes
    ----------
    rows
        A dict for each run, with its scores and its whole protocol. `pandas.DataFrame` takes them.
    """

    rows: list[Row]
    _pictures: Sequence[Sequence[tuple[str, Array]]] = field(default=(), kw_only=True)

    @property
    def _keys(self) -> list[str]:
        first = self.rows[0]
        return list(first)[: list(first).index("isnr")] if "count" in first else list(KEYS)

    def _names(self, argument: str, given: str | Sequence[str]) -> list[str]:
        names = [given] if isinstance(given, str) else list(given)
        for name in names:
            require_choice(argument, name, [one for one in self.rows[0] if one not in _SCORES])
        return names

    def mean(self, by: str | Sequence[str] = "method") -> Table:
        """A row for each value of these columns. With repeats it has "isnr_std" and the like."""
        by = self._names("by", by)
        protocol = {name: self.rows[0][name] for name in _PROTOCOL if name in self.rows[0]}
        return Table(
            [
                dict(zip(by, key, strict=True)) | self._of(rows) | protocol
                for key, rows in _grouped(self.rows, by).items()
            ]
        )

    def _of(self, rows: Sequence[Row]) -> Row:
        if len(rows) > 1 or "count" not in rows[0]:
            return _summary(rows)
        return {k: v for k, v in rows[0].items() if k in (*_SCORES, "count") or k[-4:] == "_std"}

    def caption(self) -> str:
        """The protocol, in words."""
        first = self.rows[0]
        if "boundary" not in first:
            return (
                "Version 1 of the table recorded no protocol, and took SSIM in a flat window of 7."
            )
        cuts = ["half the PSF's width, which is the scene beyond the frame"] * (
            first["boundary"] == "unknown"
        ) + [f"a border of {first['crop']} pixels"] * bool(first["crop"])
        scored = f"leave out {', and '.join(cuts)}" if cuts else "are of the whole picture"
        return (
            f"The boundary is {first['boundary']}. The scores {scored}. White is 1, and the seed "
            f"{first['seed']}. {first['metrics']}. tvrestore {first['tvrestore']}."
        )

    def _cells(self) -> list[list[str]]:
        return [[*self._keys, *(title for title, _ in _SCORES.values())]] + [
            [*(str(row[key]) for key in self._keys), *(_figure(row, name) for name in _SCORES)]
            for row in self.mean(self._keys).rows
        ]

    def __repr__(self) -> str:
        return text_table(self._cells(), len(self._keys))

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self.caption())

    def to_latex(self, score: str = "isnr", columns: str = "method") -> str:
        """A tabular of "isnr", "psnr", "ssim" or "seconds", for the package booktabs.

        It has a column for each value of `columns`. The best method of each case is bold.
        """
        require_choice("score", score, _SPREAD)
        require_choice("columns", columns, self._keys)
        rows, sign = self.mean(self._keys).rows, -1 if score == "seconds" else 1
        cases = _grouped(rows, [key for key in self._keys if key != "method"]).values()
        best = [max(case, key=lambda row: sign * row[score]) for case in cases if len(case) > 1]
        words = [key for key in self._keys if key != columns]
        across = list(dict.fromkeys(row[columns] for row in rows))
        cells = [[latex_text(str(name)) for name in (*words, *across)]]
        for key, line in _grouped(rows, words).items():
            figures = dict.fromkeys(across, "--")
            for row in line:
                text = _figure(row, score, r" \pm ").replace("inf", r"\infty")
                is_best = any(row is one for one in best)
                figures[row[columns]] = rf"$\mathbf{{{text}}}$" if is_best else f"${text}$"
            cells.append([*(latex_text(str(word)) for word in key), *figures.values()])
        return latex_table(cells, len(words), f"{_SCORES[score][0]}. {self.caption()}")

    def sheet(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Any:
        """The middle of each case: sharp, degraded and by each method. It gives a Pillow image."""
        if not self._pictures:
            raise ValueError("only the table that benchmark gave has pictures; they are not saved")
        if path is None:
            return sheet_of(self._pictures, (0, 255))
        return write_sheet(Path(path), self._pictures, (0, 255), overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the rows as CSV, which `load` reads."""
        names = list(self.rows[0])
        header = [*names[:_OLD_COLUMNS], "format_version", *names[_OLD_COLUMNS:]]
        rows = ([row.get(name, VERSION) for name in header] for row in self.rows)
        atomic.write_text(Path(path), csv_text([header, *rows]), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Table:
        """Read what `save` or ``tvrestore benchmark --csv`` wrote, in any release."""
        with atomic.expecting(path := Path(path), "a benchmark's table"):
            rows = []
            for cells in csv_rows(read_text(path)):
                atomic.require_version(path, int(cells.pop("format_version")), VERSION)
                rows.append(row := {name: _parsed(name, cell) for name, cell in cells.items()})
                if "count" not in row:
                    row.setdefault("noise", f"{row['noise_std']:g}")
            if any(row.keys() != rows[0].keys() for row in rows):
                raise ValueError("a row is cut short")
            (table := cls(rows))._repr_html_()  # fails here, and not later, if a column is missing
        return table
