"""A matrix in text, as spreadsheets and MATLAB save it."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller
from tvrestore.support.text import FOR_NUMBERS, delimiter_of, read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?%?", re.ASCII)
# A spreadsheet's error, such as #DIV/0! or ####, is a bad cell and no comment.
_COMMENT = re.compile(r"\s*(```|%|#(?![A-Z/0-9]+[!?]|N/A|(#+|[A-Z]+)[,;\t]))")
_NO_NUMBER = re.compile(r"[+-]?(nan|na|n/a|inf|infinity|null|none|#[A-Z/0-9]+[!?]?)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_LIKE_A_NUMBER = re.compile(r"[+-]?[\d.]*\d[\d.]*([eEdD][+-]?\d*)?%?", re.ASCII)
_MOST_TITLES = 1000


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip().rstrip(";") if delimiter != ";" else line
    if delimiter == " ":
        return [cell.strip("\"'") for cell in line.split()]
    return [
        cell.strip().strip("'")
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _value(cell: str, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(
            f"line {line} has {repr(cell) if cell else 'an empty cell'} where a number should be"
        )
    number = float(re.sub("[dD]", "e", cell.rstrip("%").replace(",", ".")))
    return number / 100 if cell.endswith("%") else number


def _is_numeric(line: str) -> bool:
    """More numbers than words. So a row with a typing error is reported, and not taken for a title."""
    words = [w for w in re.split(r"""[\s;,|"']+""", line) if w]
    numbers = sum(
        bool(_LIKE_A_NUMBER.fullmatch(word) or _NO_NUMBER.fullmatch(word)) for word in words
    )
    return numbers * 2 > len(words) or (
        numbers > 0 and bool(_LIKE_A_NUMBER.fullmatch(words[0])) and numbers * 2 == len(words)
    )


def _unbracketed(text: str) -> tuple[str, list[int]]:
    """MATLAB's ``k = [1 2; 3 4]`` and Python's ``array([[1, 2], [3, 4]])``, as a row on each line.

    With the rows of each plane, if there are three levels of brackets.
    """
    found = re.fullmatch(
        r"((?:\s*[%#].*\n)*)\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?\s*\[([^\0]*)\]\s*\)?;?\s*", text
    )
    planes = []
    if found and "[" in found[2]:  # where a line may end within a row
        if (depth := re.match(r"[\s\[]*", found[2])[0].count("[")) > 2:  # type: ignore[index]
            raise ValueError("its brackets give it more than three axes")
        if depth == 2:
            planes = [one.count("[") - 1 for one in re.split(r"\]\s*,?\s*\]", found[2])[:-1]]
        text = found[1] + re.sub(r"\][\s,\]]*\[", "\n", " ".join(found[2].split()))
    elif found:
        text = found[1] + re.sub(r";[ \t]*\r?\n?", "\n", found[2])
    return text.replace("[", " ").replace("]", " "), planes


def _counts(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2 or 1, 2, 3, written as such."""
    return len(cells) > 1 and any(
        cells == [str(i + first) for i in range(len(cells))] for first in (0, 1)
    )


def _without_labels(
    rows: list[tuple[int, list[str]]], header: list[str] | None
) -> list[tuple[int, list[str]]]:
    """Row and column numbers, as pandas and R write them."""
    (number, first), rest = rows[0], rows[1:]
    if header is None and rest and _counts([c for c in first if c]):
        has_corner = not first[0] and bool(rest[0][1][0])
        has_fractions = any(not cell.isdigit() for _, cells in rest for cell in cells if cell)
        if (
            has_corner
            or len(first) < len(rest[0][1])
            or (first[0] == "0" and len(first) > 2 and has_fractions)
        ):
            header, rows = first, rest
        elif len(first) == len(rest) > 2:
            raise ValueError(
                f"line {number} looks like column numbers; save the matrix without its header and index"
            )
    width = len(rows[0][1])
    if width > 1 and _counts([cells[0] for _, cells in rows]):
        is_unnamed = header is not None and (
            len(header) == width - 1 or (len(header) == width and not header[0])
        )
        if is_unnamed or (header is not None and width == len(rows) + 1):
            return [(number, cells[1:]) for number, cells in rows]
        if width == len(rows) + 1 > 3:
            raise ValueError(
                "its first column looks like row numbers; save the matrix without its index"
            )
    return rows


def _require_plain_commas(cells: list[str], delimiter: str, matrix: Array) -> None:
    with_commas = [cell for cell in cells if "," in cell]
    if with_commas and all(map(_GROUPED.fullmatch, with_commas)):
        raise ValueError(
            f"the comma in {with_commas[0]} may mark decimals or thousands; "
            "save it with decimal points, and no separators"
        )
    if (
        delimiter == ","
        and matrix.shape[1] == 2 < len(matrix)
        and all(map(str.isdigit, cells))
        and not matrix[:, 0].any()
    ):
        raise ValueError(
            "its commas may be decimal marks or separators; save it with decimal points"
        )


def _unflattened(matrix: Array, path: Path) -> Array:
    """One line of n² values is a square if it then has a single peak, and as a line has many."""
    side, flat = math.isqrt(matrix.size), matrix.ravel()
    if 1 not in matrix.shape or side < 3 or side**2 != matrix.size:
        return matrix
    steps = np.sign(np.diff(flat))
    if np.count_nonzero(np.diff(steps[steps != 0]) < 0) > 1:
        square = flat.reshape(side, side)
        if np.abs(np.diff(square, axis=0)).mean() <= 2 * np.abs(np.diff(flat)).mean():
            warn_caller(
                f"{path} lists {flat.size} values in a line; they are read as {side} rows of {side}"
            )
            return square
    if not 0 < np.count_nonzero(np.diff(steps[steps != 0])) < 2:
        warn_caller(
            f"{path} is read as one line of {flat.size} values; for a square, put each row on a line"
        )
    return matrix


def read_matrix(path: Path) -> Array:
    text, planes = _unbracketed(
        read_text(path, FOR_NUMBERS).translate({0x2212: "-", 0xA0: " ", 0x1A: "", 0xFEFF: ""})
    )
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t;,|"') and not _COMMENT.match(line)
    ]
    first = next((n for n, (_, line) in enumerate(lines[:_MOST_TITLES]) if _is_numeric(line)), None)
    if first is None:
        raise ValueError("it is neither an image nor a text matrix of numbers")
    title, lines = lines[first - 1][1] if first else None, lines[first:]  # or names of columns
    widest = max((line.strip().rstrip(";") for _, line in lines[:2]), key=len)
    delimiter = delimiter_of(re.sub(r" *, +| +,", ",", widest))
    rows = _without_labels(
        [(n, _cells(line, delimiter)) for n, line in lines],
        None if title is None else _cells(title, delimiter),
    )
    used = [i for _, cells in rows for i, cell in enumerate(cells) if cell]
    left, right = min(used), max(used) + 1
    for number, cells in rows:
        if len(cells) < right:
            raise ValueError(
                f"line {number} has {len(cells) - left} cells, where others have {right - left}"
            )
    matrix = np.array(
        [[_value(cell, number) for cell in cells[left:right]] for number, cells in rows]
    )
    _require_plain_commas([cell for _, cells in rows for cell in cells], delimiter, matrix)
    if not planes:
        return _unflattened(matrix, path)
    if len(set(planes)) > 1 or sum(planes) != len(matrix):
        raise ValueError("its planes differ in their number of rows")
    return matrix.reshape(len(planes), planes[0], -1)
