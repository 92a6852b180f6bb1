"""Tables in text, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tvrestore.support.limits import TEXT_BYTES

_UNICODE = ("utf_8", "utf_16")
FOR_NUMBERS = (*_UNICODE, "utf_16_le", "utf_16_be", "utf_32", "latin_1")
"""They are the same in every code page. Words would be garbled by a wrong choice among so many."""


def read_text(path: Path, encodings: Sequence[str] = _UNICODE) -> str:
    from charset_normalizer import from_bytes

    if path.stat().st_size > TEXT_BYTES:
        raise ValueError(f"it is over the limit for text, {TEXT_BYTES >> 20} MiB")
    return str(
        from_bytes(path.read_bytes(), threshold=math.inf, cp_isolation=[*encodings]).best() or ""
    )


def delimiter_of(row: str) -> str:
    """A comma comes last, since it is a decimal mark wherever something else parts the cells."""
    sniffer = csv.Sniffer()
    sniffer.preferred = list(";\t| ,")
    return sniffer.sniff(f"{row},", ";\t| ,").delimiter


def csv_rows(text: str) -> list[dict[str, str]]:
    """Of what `csv_text` wrote under a header, even after a spreadsheet has saved it again."""
    delimiter = delimiter_of(first := text.partition("\n")[0].strip())
    is_spaced = f"{delimiter} " in first
    lines = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=is_spaced
    )
    header, rows = [name.strip().lower() for name in next(lines, ())], []
    for row in (row for row in lines if any(map(str.strip, row))):
        rows.append({name: cell.removeprefix("'") for name, cell in zip(header, row, strict=False)})
        if not rows[-1].get("format_version", "").strip().isdecimal():
            raise ValueError(f"line {lines.line_num} has no whole number under format_version")
    if not rows:
        raise ValueError("it has no rows")
    return rows


def number_in(cell: str) -> float:
    return float(cell.replace(",", "."))


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n'"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in rows)
    return text.getvalue()
