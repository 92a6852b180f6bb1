"""The methods of a benchmark, of whatever kind, each at its automatic, a given or its best weight."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.deblur import deblur, denoise
from tvrestore.experiments.baselines import BASELINES, MOST_STEPS
from tvrestore.experiments.labels import described
from tvrestore.experiments.scenarios import Degraded
from tvrestore.planning.options import HOW_NOT_WHAT, Options
from tvrestore.solvers.loop import ConvergenceWarning
from tvrestore.solvers.registry import SOLVERS
from tvrestore.support.arrays import Array, to_host
from tvrestore.support.checks import real_array, require_choice, require_finite, require_number

_APART = ("boundary", "tv")
"""They have columns of their own."""
# Not tuned.
_FIRST_WEIGHT, _OCTAVES, _FINEST = 1e-3, 16, 0.1
"""Where a function names no weight of its own; and in octaves, the search's reach and resolution."""


class Attempt(NamedTuple):
    image: Array
    weight: float = math.nan
    iterations: int | None = None
    converged: bool | None = None
    solver: str = ""
    backend: str = ""
    seconds: float = 0.0


def best_attempt(
    attempt: Callable[[float], Attempt],
    first: Attempt,
    score: Callable[[Array], float],
    least: float,
) -> Attempt:
    """By octaves from the first while that gains, and then by Brent's method."""
    from scipy.optimize import minimize_scalar

    best, losses = first, {0.0: -score(first.image)}

    def loss(octaves: float) -> float:
        nonlocal best
        if octaves not in losses:
            tried = attempt(max(first.weight * 2**octaves, least))
            if (lost := -score(tried.image)) < min(losses.values()):
                best = tried
            losses[octaves] = lost
        return losses[octaves]

    way, at = 1.0 if loss(1.0) < loss(0.0) else -1.0, 0.0
    while abs(at) < _OCTAVES and loss(at + way) < loss(at):
        at += way
    if math.isfinite(loss(at)):
        minimize_scalar(loss, bounds=(at - 1, at + 1), options={"xatol": _FINEST})
    return best


class Contestant:
    """`common` are the keywords of `deblur` that all have, unless a method's own dict overrides them."""

    def __init__(self, label: str, given: Any, common: Mapping[str, Any]) -> None:
        own = dict(given) if isinstance(given, Mapping) else {"method": given}
        self._keywords: dict[str, Any] = {"method": "auto", **common, **own}
        self._method: Any = self._keywords.pop("method")
        self._weight: Any = self._keywords.pop("weight")
        self.label, self._least, method = label, 0.0, self._method
        if isinstance(method, str):
            require_choice("method", method, ("auto", *SOLVERS, *BASELINES))
        if isinstance(self._weight, str):
            require_choice("weight", self._weight, ("auto", "best"))
        else:
            self._weight = require_number("weight", self._weight)
        self.tuning = self._weight if isinstance(self._weight, str) else "given"
        self.tv, self.settings = "", described(method)
        if isinstance(method, str) and method in BASELINES:
            self._run, self._least = self._baseline, (method != "wiener") / MOST_STEPS
            if self._weight == 0:
                raise ValueError(f"{method} needs a weight above 0")
        elif callable(method) and not (
            inspect.isgeneratorfunction(method) or inspect.isclass(method)
        ):
            self._run, self._default = self._function, self._default_weight(method)
        else:
            self._run, self.tv = self._by_tv, Options(method=method, **self._keywords).tv
            stated = {
                k: v for k, v in self._keywords.items() if common.get(k) != v or k not in _APART
            }
            self.settings = ", ".join(filter(None, [self.settings, described(stated)]))
        if not self.tv and (unused := own.keys() - {"method", "weight"}):
            raise TypeError(f"{label} takes a weight, but no {min(unused)}")

    def _default_weight(self, function: Any) -> float | None:
        """None if it takes none."""
        parameter = None
        with contextlib.suppress(ValueError):  # one that is compiled has no signature
            parameter = inspect.signature(function).parameters.get("weight")
        if parameter is None:
            self.tuning = "none"
            return None
        if isinstance(parameter.default, int | float) and parameter.default > 0:
            return float(parameter.default)
        if self.tuning == "auto" and parameter.default is parameter.empty:
            raise TypeError(f"{self.label} has no default weight; give a number, or weight='best'")
        return math.nan if self.tuning == "auto" else _FIRST_WEIGHT

    def _deblurred(self, image: Array, psf: Any, weight: Any, **keywords: Any) -> Attempt:
        axis = -1 if image.ndim == 3 else None
        call = denoise if psf is None else functools.partial(deblur, psf=psf)
        result = call(image, weight=weight, channel_axis=axis, **keywords)
        facts = result.iterations, result.converged, result.method, result.backend
        return Attempt(result.image, result.weight, *facts)

    def _by_tv(self, case: Degraded, psf: Any, weight: float | None) -> Attempt:
        keywords = self._keywords | ({} if weight is None else {"strength": 1.0})
        chosen = "auto" if weight is None else weight
        return self._deblurred(case.image, psf, chosen, method=self._method, **keywords)

    def _baseline(self, case: Degraded, psf: Any, weight: float | None) -> Attempt:
        steps, most, weight = BASELINES[self._method](case.image, psf, case.noise_std, weight)
        shared = {k: v for k, v in self._keywords.items() if k in (*HOW_NOT_WHAT, "boundary")}
        ran = self._deblurred(case.image, psf, 1.0, method=steps, tol=0, max_iter=most, **shared)
        weight = weight or 1 / (ran.iterations or 1)
        return ran._replace(weight=weight, converged=None, solver=self._method)

    def _function(self, case: Degraded, psf: Any, weight: float | None) -> Attempt:
        weight = self._default if weight is None or self._default is None else weight
        more = {} if weight is None or math.isnan(weight) else {"weight": weight}
        taps = np.ones((1, 1)) if psf is None else psf / psf.sum((0, 1))
        # A copy, since it may work in place.
        given = self._method(case.image.copy(), taps, case.noise_std, **more)
        image = to_host(real_array(f"the result of {self.label}", getattr(given, "image", given)))
        if image.shape != case.image.shape:
            raise ValueError(f"{self.label} gives the shape {image.shape} for {case.image.shape}")
        require_finite(f"the result of {self.label}", image)
        return Attempt(image, more.get("weight", math.nan))

    def _timed(self, case: Degraded, psf: Any, weight: float | None) -> Attempt:
        start = time.perf_counter()
        return self._run(case, psf, weight)._replace(seconds=time.perf_counter() - start)

    def __call__(self, case: Degraded, psf: Any, score: Callable[[Array], float]) -> Attempt:
        """Its time is that of one run, without the search for the best weight."""
        first = self._timed(case, psf, self._weight if self.tuning == "given" else None)
        if self.tuning != "best" or not first.weight > 0:
            return first
        with warnings.catch_warnings():  # of trials that are dropped; the row tells of the best
            warnings.simplefilter("ignore", ConvergenceWarning)
            return best_attempt(lambda w: self._timed(case, psf, w), first, score, self._least)
