"""Several methods on one problem, with equal budgets."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore.api.inputs import Given, mask_name
from tvrestore.model.treatment import Treatments
from tvrestore.planning.draft import solve_stage
from tvrestore.planning.options import Options
from tvrestore.planning.planner import plan_of, treatments_for
from tvrestore.planning.request import Request
from tvrestore.running.memory import working_bytes
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.route import run_whole
from tvrestore.solvers.registry import require_method
from tvrestore.support import atomic
from tvrestore.support.arrays import Array, is_lazy
from tvrestore.support.text import csv_text, delimiter_of, read_text

FORMAT, VERSION = "tvrestore-comparison", 1
_COLUMNS = ("iteration", "time", "objective", "isnr", "primal_residual", "dual_residual")
_CSV_HEADER = ("format_version", "method", "weight", "backend", *_COLUMNS)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Words to the left in the first column, and figures to the right in the others."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def _line_style(number: int) -> dict[str, Any]:
    """Curves may coincide, as AMA's and Proximal AMA's do, so the later ones are thinner and broken."""
    dashes = [3, 1.5, *[1, 1.5] * (number - 2)] if number > 2 else ([], [3, 2], [1, 1.5])[number]
    return {"linestyle": (0, dashes) if dashes else "-", "linewidth": max(3 - 0.7 * number, 1.3)}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The curves of several methods. Printing it gives `table`.

    Attributes
    ----------
    curves
        For each method's label, arrays of "iteration", "time", "objective", "primal_residual",
        "dual_residual" and, if there was a reference, "isnr". Time is the solver's alone.
    weight, backend
        The same for all methods.
    results
        For each label, the `Result`. They are not saved, so a loaded comparison has none.
    """

    curves: dict[str, dict[str, Array]]
    weight: float
    backend: str
    results: dict[str, Result] = field(default_factory=dict)

    @property
    def _best(self) -> float:
        return min(float(curve["objective"].min()) for curve in self.curves.values())

    def table(self) -> str:
        """Where each method ended, and when it came within 1e-3 of the best objective of all."""
        rows = [
            [
                "method",
                "iterations",
                "time/s",
                "objective",
                "ISNR/dB",
                "primal",
                "dual",
                "1e-3 at",
                "1e-3 at/s",
            ]
        ]
        for label, curve in self.curves.items():
            last = {name: values[-1] for name, values in curve.items()}
            near = np.flatnonzero(curve["objective"] <= self._best * 1.001)[:1]
            rows.append(
                [
                    label,
                    f"{last['iteration']:.0f}",
                    f"{last['time']:.3g}",
                    f"{last['objective']:.7g}",
                    f"{last['isnr']:.2f}" if "isnr" in last else "-",
                    f"{last['primal_residual']:.1e}",
                    f"{last['dual_residual']:.1e}",
                    *(
                        (f"{curve['iteration'][near[0]]:.0f}", f"{curve['time'][near[0]]:.3g}")
                        if near.size
                        else "--"
                    ),
                ]
            )
        return text_table(rows)

    def __repr__(self) -> str:
        return self.table()

    def plot(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Any:
        """Draw the curves against iterations and time, and return the Matplotlib figure.

        With a `path` the figure is saved there. Without, it is pyplot's, to show or to change.
        """
        names = [name for name in _COLUMNS[2:] if all(name in c for c in self.curves.values())]
        layout: dict[str, Any] = {"figsize": (3.2 * len(names), 5.6), "layout": "constrained"}
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure(**layout)
        else:
            from matplotlib.figure import Figure

            figure = Figure(**layout)
        titles = {"objective": "objective / best − 1", "isnr": "ISNR, dB"}
        for row, across in zip(figure.subplots(2, len(names)), ("iteration", "time"), strict=True):
            for axes, name in zip(row, names, strict=True):
                for number, curve in enumerate(self.curves.values()):
                    values = (
                        curve[name] / (self._best or 1) - 1 if name == "objective" else curve[name]
                    )
                    axes.plot(
                        curve[across],
                        values if name == "isnr" else np.where(values > 0, values, np.nan),
                        **_line_style(number),
                    )
                positive = name != "isnr" and any(
                    np.isfinite(line.get_ydata()).any() for line in axes.lines
                )
                axes.set(xscale="log", yscale="log" if positive else "linear")
                axes.set(
                    xlabel="solver time, s" if across == "time" else across,
                    title=titles.get(name, name.replace("_", " ")),
                )
        first = figure.axes[0]
        first.legend(
            first.lines, [label.replace("$", r"\$") for label in self.curves], fontsize="small"
        )
        if path is not None:
            figure.savefig(file := io.BytesIO(), format=Path(path).suffix[1:] or "png", dpi=100)
            with atomic.atomically(Path(path), overwrite) as temporary:
                temporary.write_bytes(file.getvalue())
        return figure

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the curves as .json or .csv, which `load` reads."""
        path = Path(path)
        require_curves_name(path)
        if path.suffix.lower() == ".json":
            curves = {
                label: {
                    name: [v if math.isfinite(v) else str(v) for v in values.tolist()]
                    for name, values in curve.items()
                }
                for label, curve in self.curves.items()
            }
            content = {
                "format": FORMAT,
                "version": VERSION,
                "weight": self.weight,
                "backend": self.backend,
            }
            text = json.dumps(content | {"curves": curves}, allow_nan=False)
        else:
            rows = [
                (
                    VERSION,
                    label,
                    self.weight,
                    self.backend,
                    *(curve[n][i].item() if n in curve else "" for n in _COLUMNS),
                )
                for label, curve in self.curves.items()
                for i in range(len(curve["iteration"]))
            ]
            text = csv_text([_CSV_HEADER, *rows])
        atomic.write_text(path, text, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Comparison:
        """Read what `save` wrote."""
        try:
            text = read_text(Path(path))
            stored = json.loads(text) if text.lstrip().startswith("{") else _from_csv(text)
            if stored["version"] > VERSION:
                raise atomic.FileError(
                    f"cannot read {path}: it has format version {stored['version']}, and this "
                    f"tvrestore reads up to {VERSION}; upgrade it"
                )
            curves = {
                label: {
                    name: np.array(values, float).astype(int if name == "iteration" else float)
                    for name, values in curve.items()
                }
                for label, curve in stored["curves"].items()
            }
            for label, curve in curves.items():
                if len({values.shape for values in curve.values()}) > 1:
                    gappy = min(curve, key=lambda name: curve[name].size)
                    raise atomic.FileError(
                        f"cannot read {path}: {label!r} lacks a value of {gappy}"
                    )
            loaded = cls(curves, float(stored["weight"]), stored["backend"])
            loaded.table()  # fails here, and not later, if a column is missing
        except atomic.FileError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, csv.Error) as error:
            raise atomic.FileError(
                f"cannot read {path}: it is not a saved comparison ({error!r})"
            ) from error
        return loaded


def require_curves_name(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise atomic.FileError(f"cannot write {path}: its name must end in .json or .csv")


def _from_csv(text: str) -> dict[str, Any]:
    delimiter = delimiter_of(text.splitlines()[0])
    curves: dict[str, dict[str, list[str]]] = {}
    reader = csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter, restval="")
    rows = [row for row in reader if any(str(cell).strip() for cell in row.values())]
    for row in rows:
        curve = curves.setdefault(row["method"].removeprefix("'"), {})
        for name in filter(row.get, _COLUMNS):
            curve.setdefault(name, []).append(row[name].replace(",", "."))
    first = rows[0]
    weight = first["weight"].replace(",", ".")
    return {
        "version": int(first["format_version"]),
        "weight": weight,
        "backend": first["backend"],
        "curves": curves,
    }


def compare(
    image: Any,
    psf: Any = None,
    weight: float | str = "auto",
    *,
    methods: Sequence[Any] | Mapping[str, Any] = ("ama", "proximal-ama", "pmm", "admm"),
    reference: Any = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    tol: float = 0.0,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    **keywords: Any,
) -> Comparison:
    """Run several methods on one problem, with the same budget, weight and back end.

    Parameters
    ----------
    image, psf, weight, reference, mask, channel_axis, **keywords
        As in `deblur`. With no PSF the problem is denoising.
    methods
        Names or solver objects, or a mapping from labels to them.
    max_iter, max_time
        Each method's budget; 200 iterations if neither is given. The clock stands still while
        the curves are measured.
    tol
        By default every method uses its whole budget.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> sharp, psf = np.pad(np.ones((20, 20)), 10), tvr.psf.gaussian(2)
    >>> blurred = tvr.degrade(sharp, psf, 0.01, rng=0)
    >>> race = tvr.compare(blurred, psf, 1e-3, methods=["proximal-ama", "pmm"], max_iter=30)
    >>> bool(race.curves["pmm"]["objective"][-1] < race.curves["proximal-ama"]["objective"][-1])
    True
    """
    if "method" in keywords or isinstance(methods, str) or not methods:
        raise TypeError("compare takes methods, a list of names or solver objects")
    if is_lazy(image):
        raise TypeError("compare takes an image in memory; call .compute() on the Dask array")
    if not isinstance(methods, Mapping):
        labels = [method if isinstance(method, str) else repr(method) for method in methods]
        if len(set(labels)) < len(labels):
            raise ValueError(f"methods={labels} names one twice; label them in a dict")
        methods = dict(zip(labels, methods, strict=True))
    if len(methods) > len(methods := {str(label): one for label, one in methods.items()}):
        raise ValueError("two labels of methods read the same")
    for method in methods.values():
        require_method(method)
    budget = 200 if max_iter is None and max_time is None else max_iter
    options = Options(weight, tol=tol, max_iter=budget, max_time=max_time, **keywords)
    given = Given(image, channel_axis, psf=psf)
    (observation,), (reference,) = (
        given.observations(mask),
        given.for_each_frame("reference", reference),
    )
    # A race is run on the problem as it was stated, with all of its pixels.
    request = Request(options, given.psfs(psf)[0], mask_name(mask) or "none")
    ((treatment,),) = treatments_for(lambda _: observation, 1, request)

    def by(method: Any, **limits: Any) -> tuple[Request, Treatments, Resources]:
        own = dataclasses.replace(options, method=method, **limits)
        stages = solve_stage(own), *treatment.stages[1:]
        treatments = (dataclasses.replace(treatment, stages=stages),)
        return dataclasses.replace(request, options=own), treatments, Resources.of(own)

    needed = working_bytes(observation, by("pmm")[1], "cuda")
    backend = backends.select(options.backend, options.workers, observation.values, needed)
    for method in methods.values():
        # One step each: a method that cannot run fails early, and none pays for the warm-up.
        brief = by(method, tol=0, max_iter=1, max_time=None, callback=None, progress=False)
        run_whole(observation, *brief[1:], backend, reference)
    results = {}
    for label, method in methods.items():
        own, treatments, resources = by(method)
        outcome = run_whole(observation, treatments, resources, backend, reference, residuals=True)
        results[label] = Result.of(outcome, plan_of("deblur", own, observation, [treatments]))
    curves = {label: result.history for label, result in results.items()}
    return Comparison(curves, treatment.weight, backend.name, results)
