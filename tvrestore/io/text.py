"""A matrix in text, as spreadsheets and MATLAB save it."""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from tvrestore.support.arrays import Array

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?%?", re.ASCII)
# A spreadsheet's error, such as #DIV/0! or ####, is a bad cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0-9]+[!?]|N/A|(#+|[A-Z]+)[,;\t]))")
_LARGEST = 256 << 20


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content:
        wide = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
        return content.decode(wide, "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")  # numbers are the same in every code page


def _delimiter(lines: list[str]) -> str | None:
    """None stands for spaces. A comma is a decimal mark wherever something else parts the cells."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    for mark in ";\t|":
        if any(mark in line.rstrip(";") for line in bare):
            return mark
    if any(re.search(r"\d +[-+]?[.\d]", line) for line in bare):
        return None
    return "," if any("," in line for line in bare) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line.strip().rstrip(";") if delimiter != ";" else line
    if delimiter is None:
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
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return numbers * 2 > len(words) or (
        numbers > 0 and bool(_NUMBER.fullmatch(words[0])) and numbers * 2 == len(words)
    )


def read_matrix(path: Path) -> Array:
    if path.stat().st_size > _LARGEST:
        raise ValueError("it is neither an image nor a text matrix of a sensible size")
    text = _decoded(path.read_bytes()).translate(
        {0x2212: "-", 0xA0: " ", 0x1A: "", 0xFEFF: "", 91: " ", 93: " "}
    )
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t;,|"') and not _COMMENT.match(line)
    ]
    while lines and not _is_numeric(lines[0][1]):
        del lines[0]  # a title, or names of columns
    if not lines:
        raise ValueError("it is neither an image nor a text matrix of numbers")
    delimiter = _delimiter([line for _, line in lines])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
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
    written = [cell for _, cells in rows for cell in cells]
    if (
        delimiter == ","
        and right - left == 2
        and len(rows) > 2
        and all(map(str.isdigit, written))
        and not matrix[:, 0].any()
    ):
        raise ValueError(
            "its commas may be decimal marks or separators; save it with decimal points"
        )
    if (
        len(matrix) > 1
        and matrix.shape[1] > 2
        and np.array_equal(matrix[0], np.arange(matrix.shape[1]))
        and matrix[1:].max() < 1
    ):
        raise ValueError(
            f"line {rows[0][0]} looks like column numbers; save the matrix without its header and index"
        )
    return matrix
