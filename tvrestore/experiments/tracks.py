"""What a race is run on: a picture's problem, or one of the toolkit's."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore.api.inputs import Given, mask_name
from tvrestore.model.treatment import Treatments
from tvrestore.planning.draft import solve_stage
from tvrestore.planning.options import Options
from tvrestore.planning.planner import plan_of, treatments_for
from tvrestore.planning.request import Request, as_text
from tvrestore.running.measures import residuals_of
from tvrestore.running.memory import working_bytes
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.route import run_whole
from tvrestore.solvers.loop import Limits, Solution, run
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.registry import Method, solver_for
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import is_lazy
from tvrestore.support.checks import real_array

_STATED = ("tv", "boundary", "noise", "bounds", "spacing", "linear", "prior", "strength")
_UNWATCHED: dict[str, Any] = {"callback": None, "progress": False}
# Not tuned.
_UNPROVED_TOL = 1e-8
"""Where there is no bound to go by. Much less is under what an iterative linear step leaves."""


class Optimum(NamedTuple):
    value: float
    lower_bound: float | None = None
    steps: int = 0
    is_reached: bool = True


class PictureTrack:
    """The problem as it was stated, in one piece and with all of its pixels."""

    def __init__(
        self,
        image: Any,
        psf: Any,
        weight: float | str,
        reference: Any,
        mask: Any = None,
        channel_axis: Any = "auto",
        **keywords: Any,
    ) -> None:
        if is_lazy(image):
            raise TypeError("compare takes an image in memory; call .compute() on the Dask array")
        if keywords.pop("refine", False):
            raise ValueError(
                "refine follows the solver and minimises no objective, so it cannot be raced; "
                "benchmark can score it"
            )
        options = Options(weight, **keywords)
        self._has_bound = options.prior == "tv" and options.weight != 0
        given = Given(image, channel_axis, psf=psf)
        (observation,), (psf,) = given.observations(mask), given.psfs(psf)
        (self._reference,) = given.for_each_frame("reference", reference)
        request = Request(replace(options, certify=self._has_bound), psf, mask_name(mask) or "none")
        ((self._treatment,),) = treatments_for(lambda _: observation, 1, request)
        self._observation, self._request = observation, request
        self.weight, self.dtype = self._treatment.weight, observation.dtype
        self._has_bound &= self.weight > 0
        needed = working_bytes(observation, self._with(method="pmm")[1], "cuda")
        self.backend = backends.select(options.backend, options.workers, observation.values, needed)
        arrays = {"image": observation.values, "psf": psf, "mask": mask, "reference": reference}
        self.protocol = (
            {"shape": list(observation.user_shape()), "dtype": self.dtype.name}
            | {"channel_axis": observation.channel_axis, "weight": self.weight}
            | {name: plain(value) for name, value in arrays.items()}
            | {name: plain(getattr(options, name)) for name in _STATED}
            | {"workers": plain(options.workers)}
        )

    def _with(self, limits: Limits | None = None, **changes: Any) -> tuple[Options, Treatments]:
        changes = {"certify": False} | (vars(limits) if limits else {}) | changes
        options = replace(self._request.options, **changes)
        return options, (replace(self._treatment, stages=(solve_stage(options),)),)

    def run(self, method: Method, limits: Limits, optimum: float, is_trial: bool) -> Result:
        options, treatments = self._with(limits, method=method, **_UNWATCHED if is_trial else {})
        outcome = run_whole(
            self._observation,
            treatments,
            Resources.of(options),
            self.backend,
            self._reference,
            optimum,
        )
        request = replace(self._request, options=options)
        return Result.of(outcome, plan_of("deblur", request, self._observation, [treatments]))

    def optimum(self, tol: float, max_iter: int | None = None) -> Optimum:
        """In double precision, which a race in single could not outdo."""
        limits = Limits(tol if self._has_bound else min(tol, _UNPROVED_TOL), max_iter)
        options, treatments = self._with(limits, certify=self._has_bound, callback=None)
        exact = replace(self._observation, values=self._observation.values.astype(np.float64))
        ended = run_whole(exact, treatments, Resources.of(options), self.backend)
        return Optimum(ended.objective, ended.lower_bound, ended.iterations, ended.converged)


class ToolkitTrack:
    weight = None

    def __init__(
        self, problem: Problem, reference: Any, callback: Any = None, progress: bool = False
    ) -> None:
        self._problem, self._watch = problem, {"callback": callback, "progress": progress}
        self.backend, self.dtype = problem.backend, problem.dtype
        self._reference = None if reference is None else real_array("reference", reference)
        if self._reference is not None and self._reference.shape != problem.shape:
            raise ValueError(
                f"reference of shape {self._reference.shape} does not match x's, {problem.shape}"
            )
        self.protocol = {
            "problem": type(problem).__name__,
            "shape": list(problem.shape),
            "terms": [type(term.function).__name__ for term in problem.terms],
            "reference": plain(reference),
        }

    def _measure(self, residuals: Any, iterate: Iterate) -> dict[str, float]:
        measured: dict[str, float] = residuals(iterate) if residuals else {}
        if self._reference is not None:
            measured["rmse"] = math.sqrt(np.mean((iterate.x - self._reference) ** 2))
        return measured

    def run(self, method: Method, limits: Limits, optimum: float, is_trial: bool) -> Solution:
        solver = solver_for(self._problem, method)
        residuals = residuals_of(self._problem) if solver.has_multipliers else None
        measure = functools.partial(self._measure, residuals)
        watch = _UNWATCHED if is_trial else self._watch
        return run(self._problem, solver, limits, measure=measure, optimum=optimum, **watch)

    def optimum(self, tol: float, max_iter: int | None = None) -> Optimum:
        limits = Limits(min(tol, _UNPROVED_TOL), max_iter)
        ended = run(self._problem, solver_for(self._problem, "auto"), limits)
        return Optimum(ended.objective, None, ended.iterations, ended.converged)


def plain(value: Any) -> Any:
    """For a protocol, which is JSON."""
    value = value.item() if isinstance(value, np.generic) else value
    is_plain = isinstance(value, str | bool | int | float | None) and value != math.inf
    return value if is_plain else as_text(value)
