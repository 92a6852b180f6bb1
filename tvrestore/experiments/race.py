"""Several methods on one problem, with equal budgets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvrestore import __version__
from tvrestore.experiments.comparison import Comparison
from tvrestore.experiments.labels import described, labelled
from tvrestore.experiments.tracks import Optimum, PictureTrack, ToolkitTrack, plain
from tvrestore.solvers.loop import ConvergenceWarning, Limits
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.registry import require_method
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_number
from tvrestore.support.messages import warn_caller

# Not tuned.
_STEPS, _PROVED = 200, 1e-4
"""The budget if none is given; and how near the optimum is proved at least."""
_LONGER = 3
"""A further run for the optimum takes at most so many times the steps of the last, or of the leader."""


def _sharpened(track: Any, best: Optimum, curves: Sequence[dict[str, Array]]) -> Optimum:
    """A method that has come as near as the bound is, calls for a run that goes further."""
    if best.lower_bound is None:
        return best
    leader = min(curves, key=lambda curve: curve["objective"].min())
    steps, values = leader["iteration"], np.minimum.accumulate(leader["objective"])
    value, bound, finest = best.value, best.lower_bound, max(4 * np.finfo(track.dtype).eps, 1e-11)
    while best.is_reached and max(values[-1] - value, 2 * finest * value) < value - bound:
        # What it gained in the second half of its run is more than it has left to gain.
        gained = np.interp(steps[-1] / 2, steps, values) - values[-1]
        tol = max(min(gained / 5, (value - bound) / 10) / value, finest)
        best = track.optimum(float(tol), _LONGER * max(best.steps, int(steps[-1])))
        closer = min(value, best.value), max(bound, best.lower_bound or 0)
        if closer == (value, bound):
            break
        value, bound = closer
    return Optimum(max(min(value, float(values[-1])), bound), bound)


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
    optimum: float | None = None,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    **keywords: Any,
) -> Comparison:
    """Run several methods on one problem, with the same budget, weight and back end.

    Parameters
    ----------
    image, psf, weight, reference, mask, channel_axis, **keywords
        As in `deblur`. With no PSF the problem is denoising. In place of the image there may be a
        problem of the `toolkit`, whose `reference` is an x.
    methods
        Names, solver objects or generators of your own; or a mapping from labels to them. A
        generator is given the problem, and yields one x for each step.
    max_iter, max_time
        Each method's budget; 200 iterations if neither is given. The clock stands still while
        the curves are measured.
    tol
        A method stops when it is so near the optimum. By default it uses its whole budget.
    optimum
        F*, if you know it. Otherwise it is found, and for TV proved, by a run of its own.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> sharp, psf = np.pad(np.ones((20, 20)), 10), tvr.psf.gaussian(2)
    >>> blurred = tvr.degrade(sharp, psf, 0.01, rng=0)
    >>> race = tvr.compare(blurred, psf, 1e-3, methods=["proximal-ama", "pmm"], max_iter=30)
    >>> race.lower_bound <= race.optimum < race.rows[1]["objective"] < race.rows[0]["objective"]
    True
    """
    if "method" in keywords or isinstance(methods, str) or not methods:
        raise TypeError("compare takes methods, a list of names or solver objects")
    methods = labelled(methods)
    for method in methods.values():
        require_method(method)
    limits = Limits(tol, _STEPS if max_iter is None and max_time is None else max_iter, max_time)
    if optimum is not None:
        optimum = require_number("optimum", optimum, signed=True)
    track: PictureTrack | ToolkitTrack
    if not isinstance(image, Problem):
        track = PictureTrack(image, psf, weight, reference, mask, channel_axis, **keywords)
    elif psf is mask is None and weight == "auto" and keywords.keys() <= {"callback", "progress"}:
        track = ToolkitTrack(image, reference, **keywords)
    else:
        raise TypeError(
            "a problem of the toolkit states all of itself; give no PSF, weight or model"
        )
    for method in methods.values():
        # One step each: a method that cannot run fails early, and none pays for the warm-up.
        track.run(method, Limits(0, 1), 1.0, is_trial=True)
    aim = min(tol / 10 or _PROVED, _PROVED)
    best = track.optimum(aim) if optimum is None else Optimum(optimum)
    if not best.is_reached:
        warn_caller(
            f"the run for the optimum had not converged after {best.steps} steps, so the excess "
            "may be too low; give optimum= if you know it",
            ConvergenceWarning,
        )
    results = {k: track.run(one, limits, best.value, is_trial=False) for k, one in methods.items()}
    curves = {label: result.history for label, result in results.items()}
    best = _sharpened(track, best, list(curves.values()))
    protocol = (
        track.protocol
        | {name: plain(value) for name, value in vars(limits).items()}
        | {"optimum": "found" if optimum is None else "given", "backend": track.backend.name}
        | {"methods": {label: described(method) for label, method in methods.items()}}
        | {"tvrestore": __version__, "numpy": np.__version__}
    )
    known: dict[str, Any] = {"optimum": best.value, "lower_bound": best.lower_bound}
    return Comparison(curves, track.weight, track.backend.name, results, protocol=protocol, **known)
