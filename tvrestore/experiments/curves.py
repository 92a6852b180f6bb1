"""A race's curves, drawn for print."""

from __future__ import annotations

import io
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.support import atomic
from tvrestore.support.arrays import Array

Curves = Mapping[str, Mapping[str, Array]]
EFFORTS = {
    "iteration": "iteration",
    "time": "time, s",
    "cpu_time": "CPU time, s",
    "blurs": "blurs",
}
MEASURES = {
    "objective": "objective $F$",
    "excess": r"$F\,/\,F^* - 1$",
    "isnr": "ISNR, dB",
    "rmse": "RMSE",
    "primal_residual": "primal residual",
    "dual_residual": "dual residual",
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's, less the yellow, which is faint on white."""
_DASHES = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5), (4, 1.5, 1, 1.5, 1, 1.5))
_PANEL = (3.3, 2.7)
"""In inches: a column of a journal."""


def _line_style(number: int) -> dict[str, Any]:
    """Curves may coincide, as AMA's and Proximal AMA's do, so the later ones are thinner and broken."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": (0, dashes) if (dashes := _DASHES[number % len(_DASHES)]) else "-",
        "linewidth": max(2.2 - 0.4 * number, 1.3),
    }


def _drawable(label: str) -> str:
    """A formula that does not parse is shown as it was typed."""
    from matplotlib.mathtext import MathTextParser

    try:
        for line in label.splitlines():
            MathTextParser("path").parse(line)
    except ValueError:
        return label.replace("$", r"\$")
    return label


def new_panels(rows: int, columns: int, is_shown: bool) -> Array:
    layout: dict[str, Any] = {
        "figsize": (_PANEL[0] * columns, _PANEL[1] * rows + 0.4),
        "layout": "constrained",
    }
    if is_shown:
        from matplotlib import pyplot

        return pyplot.figure(**layout).subplots(rows, columns, squeeze=False)
    from matplotlib.figure import Figure

    return Figure(**layout).subplots(rows, columns, squeeze=False)


def draw(axes: Any, curves: Curves, measure: str, effort: str, doubt: float) -> list[Any]:
    """An excess under `doubt` rests on digits of the optimum that are not proved. It is shaded."""
    drawn = {}
    for label, curve in curves.items():
        values = curve.get(measure, np.full(len(curve[effort]), np.nan))
        drawn[label] = curve[effort][np.isfinite(values)], values[np.isfinite(values)]
    everything = np.concatenate([values for _, values in drawn.values()])
    is_signed = measure == "isnr" or (measure == "objective" and (everything <= 0).any())
    is_log = not is_signed and bool((everything > 0).any())
    lines = []
    for number, (label, (across, values)) in enumerate(drawn.items()):
        values = np.where(values > 0, values, np.nan) if is_log else values
        lines += axes.plot(across, values, label=_drawable(label), **_line_style(number))
    if effort in ("iteration", "blurs"):  # which begin at 0
        axes.set_xscale("symlog", linthresh=1, linscale=0.4, subs=range(2, 10))
        axes.set_xlim(left=0)
    else:
        axes.set_xscale("log")
    axes.set(xlabel=EFFORTS[effort], ylabel=MEASURES[measure])
    axes.set_yscale("log" if is_log else "linear")
    if measure == "excess" and is_log and (least := everything[everything > 0].min()) < doubt:
        bottom = max(least, doubt / 100) / 2
        axes.axhspan(bottom, doubt, color="0.92", linewidth=0, zorder=0)
        axes.set_ylim(bottom=bottom)
    return lines


def add_legend(panels: Sequence[Any], lines: Sequence[Any], is_ours: bool) -> None:
    """Under a figure of ours, or beside the user's last panel."""
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 3}
    figure, blanks = panels[0].figure, [" "] * len(lines)
    if is_ours:
        widest = max(len(line.get_label()) for line in lines)
        columns = max(int(figure.get_figwidth() / (0.8 + 0.08 * widest)), 1)
        legend = figure.legend(lines, blanks, loc="outside lower center", ncols=columns, **look)
        figure.set_figheight(figure.get_figheight() + 0.2 * ((len(lines) - 1) // columns))
    else:
        legend = panels[-1].legend(lines, blanks, loc="upper left", bbox_to_anchor=(1, 1), **look)
    # Matplotlib would leave out a label that begins with an underscore.
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())


def panels_for(axes: Any, measures: Sequence[str], efforts: Sequence[str]) -> list[Any]:
    """Each with its effort and its measure, row by row."""
    panels, wanted = list(np.ravel(axes)), list(itertools.product(efforts, measures))
    if len(panels) != len(wanted):
        raise ValueError(
            f"axes has {len(panels)} panels, but curves={list(measures)} and against="
            f"{list(efforts)} need {len(wanted)}"
        )
    return [(panel, *pair) for panel, pair in zip(panels, wanted, strict=True)]


def save_figure(figure: Any, path: Path, overwrite: bool) -> None:
    import matplotlib

    # Publishers refuse the Type 3 fonts that Matplotlib embeds otherwise.
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        kind = path.suffix[1:] or "png"
        figure.savefig(file := io.BytesIO(), format=kind, dpi=150, bbox_inches="tight")
    with atomic.atomically(path, overwrite) as temporary:
        temporary.write_bytes(file.getvalue())
