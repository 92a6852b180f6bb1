"""Rows of text as a table for a terminal, a notebook or LaTeX. The first row is the header."""

from __future__ import annotations

import html
from collections.abc import Sequence

from tvrestore.support.messages import printable

Cells = Sequence[Sequence[str]]
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # which would be an argument to the row before
    | dict.fromkeys(map(chr, range(32)), " ")
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def text_table(rows: Cells, words: int = 1) -> str:
    """So many columns of `words` go to the left, and the figures to the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            [*map(str.ljust, row[:words], widths), *map(str.rjust, row[words:], widths[words:])]
        )
        for row in rows
    )


def html_table(rows: Cells, caption: str = "") -> str:
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    # A notebook would take what lies between two dollars for a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="caption-side: bottom">{html.escape(caption)}</caption>'
        f"{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
    )


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def latex_table(rows: Cells, words: int, comment: str) -> str:
    """The cells are LaTeX already. The rules are those of booktabs."""
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = ("l" * words).ljust(len(rows[0]), "r")
    lines = [f"% {line}" for line in comment.splitlines()]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
