"""The outcome of a race."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.experiments import curves as drawing
from tvrestore.experiments.race_file import read_race, write_race
from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_choice
from tvrestore.support.tables import html_table, text_table

_NEAR = 1e-3
_COLUMNS = {
    "method": ("method", "s"),
    "iteration": ("iterations", ".0f"),
    "time": ("time/s", ".3g"),
    "cpu_time": ("CPU/s", ".3g"),
    "blurs": ("blurs", ".0f"),
    "objective": ("objective", ".7g"),
    "excess": ("excess", ".1e"),
    "isnr": ("ISNR/dB", ".2f"),
    "rmse": ("RMSE", ".3g"),
    "primal_residual": ("primal", ".1e"),
    "dual_residual": ("dual", ".1e"),
    "near_iteration": ("1e-3 at", ".0f"),
    "near_time": ("1e-3 at/s", ".3g"),
}


def _chosen(name: str, given: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    for one in names or [""]:
        require_choice(name, one, known)
    return names


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The curves of several methods. Printing it gives `table`.

    Attributes
    ----------
    curves
        For each method's label, arrays from step 0 on: "iteration", "time", "cpu_time" and
        "objective"; "blurs", the count of A and A*; "primal_residual" and "dual_residual", which a
        long run has at ever fewer steps and NaN between; and with a reference, "isnr", or "rmse" for
        a problem of the toolkit. Times and counts are the solver's alone.
    weight, backend
        The same for all methods. A problem of the toolkit has no weight.
    results
        For each label, the `Result` or `Solution`. They are not saved, so a loaded comparison has none.
    optimum, lower_bound
        F*, from a run of its own, and a value that F* is proved not to lie below; or None.
    protocol
        The problem, the budget, each method's settings and the versions, as a dict.
    rows
        The `table`, as a dict for each method.
    """

    curves: dict[str, dict[str, Array]]
    weight: float | None
    backend: str
    results: dict[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    optimum: float | None = None
    lower_bound: float | None = None
    protocol: dict[str, Any] = field(default_factory=dict)

    def _excess(self, objective: Any) -> Array:
        """Its size, since a step that breaks a constraint may lie under the optimum."""
        best = self.optimum
        if best is None:  # in version 1 of the file
            best = min(float(curve["objective"].min()) for curve in self.curves.values())
        return np.abs(objective - best) / (abs(best) or 1)

    @property
    def _measured(self) -> dict[str, dict[str, Array]]:
        return {k: c | {"excess": self._excess(c["objective"])} for k, c in self.curves.items()}

    @property
    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for label, curve in self._measured.items():
            near = np.flatnonzero(curve["excess"] <= _NEAR)
            rows.append(
                {"method": label}
                | {name: values[-1].item() for name, values in curve.items()}
                | {
                    f"near_{name}": curve[name][near[0]].item() if near.size else None
                    for name in ("iteration", "time")
                }
            )
        return rows

    def _cells(self) -> list[list[str]]:
        rows = self.rows
        columns = {k: v for k, v in _COLUMNS.items() if any(k in row for row in rows)}
        return [[title for title, _ in columns.values()]] + [
            [
                "-" if row.get(k) is None else format(row[k], form)
                for k, (_, form) in columns.items()
            ]
            for row in rows
        ]

    def table(self) -> str:
        """Where each method ended, and when it first came within 1e-3 of the optimum."""
        return text_table(self._cells())

    def caption(self) -> str:
        """What the excess is measured from."""
        if self.optimum is None:
            return "The excess is over the best of these methods; the optimum was not saved."
        bound = self.lower_bound
        proof = "" if bound is None else f", and is proved to be at least {bound:.7g}"
        return f"The optimum is {self.optimum:.7g}{proof}."

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self.caption())

    def _among(self, names: Mapping[str, str], quantifier: Any) -> list[str]:
        measured = self._measured.values()
        return [name for name in names if quantifier(name in curve for curve in measured)]

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        curves: str | Sequence[str] | None = None,
        against: str | Sequence[str] | None = None,
        axes: Any = None,
        legend: bool = True,
        overwrite: bool = False,
    ) -> Any:
        """Draw the curves, and return the Matplotlib figure.

        Parameters
        ----------
        path
            Where to save it. A PDF gets TrueType fonts. With neither this nor `axes` the figure is
            pyplot's, to show or to change.
        curves
            A column of panels for each: "excess", which is F / F* − 1, or a name in `curves`. By
            default all but "objective".
        against
            A row for each: "iteration", "time", "cpu_time" or "blurs". By default the first two,
            or the first alone if `axes` has just one panel for each curve.
        axes
            Your own panels, row by row.
        legend
            It stands outside the panels. A label may hold a formula between dollars.
        """
        known = self._among(drawing.MEASURES, any)
        measures = _chosen("curves", known[1:] if curves is None else curves, known)
        if against is None:
            is_a_row = axes is not None and np.size(axes) == len(measures)
            against = "iteration" if is_a_row else ("iteration", "time")
        efforts = _chosen("against", against, self._among(drawing.EFFORTS, all))
        if is_ours := axes is None:
            axes = drawing.new_panels(len(efforts), len(measures), is_shown=path is None)
        doubt = 0.0 if self.lower_bound is None else float(self._excess(self.lower_bound))
        for panel, effort, measure in drawing.panels_for(axes, measures, efforts):
            lines = drawing.draw(panel, self._measured, measure, effort, doubt)
        if legend:
            drawing.add_legend(np.ravel(axes).tolist(), lines, is_ours)
        figure = panel.figure.figure  # of a subfigure too
        if path is not None:
            drawing.save_figure(figure, Path(path), overwrite)
        return figure

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all but the `results` as .json or .csv, which `load` reads."""
        write_race(Path(path), {k: v for k, v in vars(self).items() if k != "results"}, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Comparison:
        """Read what `save` wrote, in any release."""
        with atomic.expecting(Path(path), "a saved comparison"):
            loaded = cls(**read_race(Path(path)))
            if not [(row["iteration"], row["time"]) for row in loaded.rows]:
                raise ValueError("it has no curves")
        return loaded
