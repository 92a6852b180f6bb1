"""One solve in memory: from a cleaned image to a problem, through the stages, and back."""

from __future__ import annotations

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.planning.plan import Plan
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.problems.rim_first import RimFirstProblem, suits_rim_first
from tvrestore.problems.sources import SourceProblem
from tvrestore.problems.specks import SpeckledProblem, has_only_specks
from tvrestore.problems.wary import WaryProblem
from tvrestore.refinement.steps import refinement_steps
from tvrestore.running.coarse_colour import with_coarse_colour
from tvrestore.running.keeping import keep_what_is_safe
from tvrestore.running.measures import isnr_against, residuals_in
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.unblurred import put_back_unblurred
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import Limits, Measure, run
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.registry import solver_for
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array, channel_first
from tvrestore.support.progress import Reporter, Step, progress_bar

# Chosen on simulated blur and noise on sample pictures, and the real camera noise.
_BEFORE_REFINING = 3
"""On `tol`, in `restore`. The refinement redoes what TV's last steps would."""


class Stages:
    """Runs them under a user's eye. `picture` turns the solvers' x into what the user sees.

    The image of the results that it gives is still x.
    """

    def __init__(
        self, resources: Resources, objective_unit: float, picture: Callable[[Array], Array]
    ) -> None:
        self._resources, self._unit, self._picture = resources, objective_unit, picture
        self._report = Reporter(resources.callback or (lambda _: False))

    @property
    def is_stopped(self) -> bool:
        return self._report.is_stopped

    def _report_iterate(self, iterate: Iterate) -> bool:
        # A step that referred to self would make a cycle, and hold the arrays until a collection.
        unit, picture = self._unit, self._picture
        return self._report(
            Step(
                "solve",
                iterate.iteration,
                iterate.time,
                lambda: iterate.objective * unit,
                lambda: picture(iterate.x),
            )
        )

    def minimise(
        self,
        problem: Problem,
        method: str | Solver[Any],
        limits: Limits,
        weight: float,
        measure: Measure | None,
    ) -> Result:
        solver = solver_for(problem, method)
        solution = run(
            problem,
            solver,
            limits,
            measure=measure,
            callback=self._report_iterate if self._resources.callback else None,
            progress=self._resources.progress,
        )
        solution.history["objective"] *= self._unit
        return Result(
            solution.x,
            weight,
            solution.iterations,
            solution.converged,
            solution.stop_reason,
            solution.objective * self._unit,
            solution.history,
            solver.name,
            problem.backend.name,
        )

    def minimise_rim_first(self, problem: RimFirstProblem, limits: Limits, weight: float) -> Result:
        problem.fill_margins()
        first = self.minimise(problem, "auto", limits, weight, None)
        if not problem.needs_exact_steps(first.image, first.objective / self._unit):
            return first
        result = self.minimise(problem, "auto", limits, weight, None)
        for name, values in result.history.items():
            carried = 0 if name == "objective" else first.history[name][-1]
            result.history[name] = np.concatenate([first.history[name], carried + values])
        return dataclasses.replace(result, iterations=first.iterations + result.iterations)

    def refine(self, solved: Result, steps: Iterator[Callable[[], Array]], count: int) -> Result:
        """`steps` are those of `refinement_steps`."""
        self._report.move_on()
        seconds, done = float(solved.history["time"][-1]), 0
        current: Callable[[], Array] | None = None
        with progress_bar(self._resources.progress, "refine") as show:
            start = time.perf_counter()
            for done, current in enumerate(steps, start=1):
                seconds += time.perf_counter() - start
                show(done, done / count)
                if self._report_refined(solved, done, seconds, current):
                    break
                start = time.perf_counter()
        if current is None:
            return solved
        reason = "callback" if done < count else solved.stop_reason
        return dataclasses.replace(
            solved, image=current(), refined=done == count, stop_reason=reason
        )

    def _report_refined(
        self, solved: Result, done: int, seconds: float, current: Callable[[], Array]
    ) -> bool:
        picture = self._picture
        return self._report(
            Step(
                "refine",
                solved.iterations + done,
                seconds,
                lambda: solved.objective,
                lambda: picture(current()),
            )
        )


def _flattening(observation: Observation, model: Model) -> float:
    """A weight, in the solvers' units, past which nothing changes but their rounding errors.

    TV's result is then flat: a flow that evens out the residual need be no stronger.
    """
    size, coarsest = observation.values.size, max(model.spacing or (1.0,))
    if model.noise == "poisson":  # whose residual has no bound
        return coarsest * math.pow(size, 2 if model.prior == "sources" else 1)
    return 2 * coarsest * sum(observation.space) * math.sqrt(len(observation.values))


def _kind_of(
    observation: Observation, plan: Plan, is_watched: bool
) -> type[ImageProblem | SourceProblem]:
    model, mask, limits = plan.treatments[0].model, observation.mask, plan.limits
    if model.prior == "sources":
        return SourceProblem
    if model.wariness:
        return WaryProblem
    if plan.method != "auto":
        return ImageProblem
    if mask is not None:
        return SpeckledProblem if has_only_specks(model, mask, limits.tol) else ImageProblem
    is_suited = not is_watched and suits_rim_first(model, observation.space, limits)
    return RimFirstProblem if is_suited else ImageProblem


def _solved(
    observation: Observation,
    plan: Plan,
    resources: Resources,
    backend: Backend,
    reference: Any = None,
    residuals: bool = False,
    is_part: bool = False,
) -> Result:
    """A part, which is the brightness or the colour, leaves it to the whole to put back what is unblurred."""
    (treatment,) = plan.treatments
    model, units, schedule = treatment.model, treatment.units, treatment.schedule
    is_watched = resources.is_watched(reference, residuals)
    if model.wariness and model.wariness.has_coarse_colour and not is_watched:
        with backend.activated():
            part = functools.partial(_solved, resources=resources, backend=backend, is_part=True)
            return with_coarse_colour(observation, plan, part)
    with backend.activated():
        problem: Any = _kind_of(observation, plan, is_watched)(
            observation.normalised(units),
            min(treatment.weight / units.weight, _flattening(observation, units.inner(model))),
            units.inner(model),
            backend,
            plan.limits.tol,
            units.scale,
        )
        measures = [residuals_in(units)] if residuals else []
        if reference is not None:
            measures.insert(0, isnr_against(reference, observation, treatment, problem))

        def measure(iterate: Iterate) -> dict[str, float]:
            return {name: value for m in measures for name, value in m(iterate).items()}

        def picture(x: Array) -> Array:
            frame = x if x.shape == observation.values.shape else x[problem.frame]
            frame = problem.as_stored(frame) if model.wariness else frame
            if model.keeps_blur:
                frame = model.operator(Grid(frame.shape), frame.dtype, backend)(backend.copy(frame))
            image = observation.restored(frame, units, model.bounds)
            if model.wariness and model.wariness.hold and not is_part:
                put_back_unblurred(image, observation, model.wariness.hold)
            return treatment.cleaning.as_stored(image)

        stages = Stages(resources, units.objective, picture)
        limits = plan.limits
        if schedule and model.wariness:
            limits = dataclasses.replace(limits, tol=_BEFORE_REFINING * limits.tol)
        if isinstance(problem, RimFirstProblem):
            result = stages.minimise_rim_first(problem, limits, treatment.weight)
        else:
            result = stages.minimise(
                problem, plan.method, limits, treatment.weight, measure if measures else None
            )
        if schedule and not stages.is_stopped:
            if model.wariness:
                result = dataclasses.replace(result, image=problem.settle(result.image))
            steps = refinement_steps(
                problem, result.image, schedule, units, observation, plan.denoiser
            )
            result = stages.refine(result, steps, len(schedule.levels))
            del steps  # which holds the refinement's arrays
        image = picture(result.image)
        if treatment.weight == 0 and model.blur is None and observation.mask is None:
            # The answer is the data, which normalising would change in the last digit.
            values = observation.values.clip(*model.bounds) if model.bounds else observation.values
            channel_first(image, observation.channel_axis)[...] = treatment.cleaning.as_stored(
                values
            )
        return dataclasses.replace(result, image=image)


def solve(
    observation: Observation,
    plan: Plan,
    resources: Resources,
    backend: Backend,
    reference: Any = None,
    residuals: bool = False,
) -> Result:
    """Of a cleaned image, with the plan's one treatment. The result is encoded as the input was."""
    (treatment,) = plan.treatments
    result = _solved(observation, plan, resources, backend, reference, residuals)
    if treatment.keeping and result.stop_reason != "callback":
        with backend.activated(), np.errstate(invalid="ignore", over="ignore"):  # under the mask
            stored = treatment.cleaning.as_stored(observation.values)
            given = dataclasses.replace(observation, values=stored)
            keep_what_is_safe(result.image, given, treatment.keeping, backend)
    return result
