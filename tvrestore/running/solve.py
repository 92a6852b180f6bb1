"""A treatment's stages on a cleaned image in memory: to a problem, through the solver, and back."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.model.cells import CellMap
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Check, Refine
from tvrestore.model.treatment import Treatment
from tvrestore.problems.inverse import InverseProblem
from tvrestore.problems.minimising import minimised
from tvrestore.problems.reweighting import settle
from tvrestore.refinement.steps import refinement_steps
from tvrestore.running.check import keep_what_is_safe
from tvrestore.running.coarse_colour import brightness_of
from tvrestore.running.measures import errors_against, residuals_of
from tvrestore.running.outcome import Outcome, Steps
from tvrestore.running.posed import Posed
from tvrestore.running.resources import Resources
from tvrestore.solvers.own import OwnSolver
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array, channel_first, namespace
from tvrestore.support.progress import Step, completed, progress_bar, relayed

Picture = Callable[[Array], Array]


def _problem(observation: Observation, treatment: Treatment, backend: Backend) -> InverseProblem:
    units, model = treatment.units, treatment.units.inner(treatment.model)
    shape, coarsest = observation.values.shape, max(model.spacing or (1.0,))
    weight = min(
        treatment.weight / units.weight, model.prior.heaviest(shape, units.noise, coarsest)
    )
    data, tol = observation.normalised(units), treatment.solve.limits.tol
    return InverseProblem(data, weight, model, backend, tol, units.scale)


def _refined(
    solved: Outcome,
    steps: Iterator[Callable[[], Array]],
    count: int,
    picture: Picture,
    resources: Resources,
) -> Steps:
    """`steps` are those of `refinement_steps`. The images of both outcomes are still x."""
    seconds, done = float(solved.history["time"][-1]), 0
    current: Callable[[], Array] | None = None
    with progress_bar(resources.progress, "refine") as show:
        start = time.perf_counter()
        for done, current in enumerate(steps, start=1):
            seconds += time.perf_counter() - start
            show(done, done / count)
            image = functools.partial(lambda x: picture(x()), current)
            step = Step(
                "refine", solved.iterations + done, seconds, lambda: solved.objective, image
            )
            if resources.callback and (yield step):
                break
            start = time.perf_counter()
    if current is None:
        return solved
    reason = "callback" if done < count else solved.stop_reason
    return replace(solved, image=current(), refined=done == count, stop_reason=reason)


def _solved(
    observation: Observation,
    treatment: Treatment,
    resources: Resources,
    backend: Backend,
    finish: Picture = lambda image: image,
    sharp: Observation | None = None,
    optimum: float | None = None,
) -> Steps:
    """The solve and the refinement. `finish` turns an image of this observation into what the user sees."""
    stage, units, bounds = treatment.solve, treatment.units, treatment.model.bounds
    problem = _problem(observation, treatment, backend)
    measures = [errors_against(sharp, treatment, problem)] if sharp else []
    method = resources.solver or stage.chosen()
    if callable(method):
        posed = Posed(problem, observation, treatment)
        method = OwnSolver(method, posed, posed.inner)
    elif optimum is not None:
        measures.append(residuals_of(problem, units.scale, units.objective / units.scale))

    def measure(iterate: Iterate) -> dict[str, float]:
        return {name: value for one in measures for name, value in one(iterate).items()}

    def picture(x: Array) -> Array:
        return finish(observation.restored(problem.picture(x), units, bounds))

    def step(at: Iterate) -> Step:
        objective, image = lambda: at.objective * units.objective, lambda: picture(at.x)
        return Step("solve", at.iteration, at.time, objective, image)

    iterates = minimised(
        problem,
        method,
        stage.limits,
        stage.certify,
        optimum=optimum and optimum / units.objective,
        measure=measure if measures else None,
        is_watched=resources.callback is not None,
        progress=resources.progress,
    )
    solution, is_stopped = yield from relayed(iterates, step)
    solution.history["objective"] *= units.objective
    outcome = Outcome(
        solution.x,
        solution.iterations,
        solution.converged,
        solution.stop_reason,
        solution.objective * units.objective,
        solution.history,
        solution.method,
        backend.name,
        lower_bound=solution.lower_bound and solution.lower_bound * units.objective,
    )
    del solution  # which holds the solver's arrays
    if (refine := treatment.stage(Refine)) and not is_stopped:
        outcome = replace(outcome, image=settle(problem, outcome.image))
        denoiser = resources.denoiser if refine.denoiser else None
        steps = refinement_steps(problem, outcome.image, refine, units, observation, denoiser)
        outcome = yield from _refined(outcome, steps, len(refine.levels), picture, resources)
        del steps  # and this the refinement's
    return replace(outcome, image=picture(outcome.image))


def _put_back_unblurred(image: Array, observation: Observation, validity: CellMap) -> None:
    """Where the PSF does not hold, the picture stays as it came."""
    xp, planes = namespace(image), channel_first(image, observation.channel_axis)
    lacking = xp.asarray(1 - validity.at_pixels(observation.space)[0])
    for number, plane in enumerate(planes):
        own = observation.channel(number)
        given = own.values[0] if own.mask is None else xp.where(own.mask[0], own.values[0], plane)
        plane += lacking * (given - plane)


def solve(
    resources: Resources,
    backend: Backend,
    observation: Observation,
    treatment: Treatment,
    sharp: Observation | None = None,
    optimum: float | None = None,
) -> Steps:
    """On a back end that is activated. The result is encoded as the input was. A race gives its `optimum`."""
    model, cleaning = treatment.model, treatment.cleaning
    part, own, with_colour = observation, treatment, None
    if treatment.solve.coarse_colour:
        unwatched = replace(resources, callback=None)
        part, own, with_colour = brightness_of(
            observation, treatment, lambda a, b: completed(_solved(a, b, unwatched, backend)).image
        )

    def finish(image: Array) -> Array:
        image = with_colour(image) if with_colour else image
        if model.fit.validity:
            _put_back_unblurred(image, observation, model.fit.validity)
        return cleaning.as_stored(image)

    outcome = yield from _solved(part, own, resources, backend, finish, sharp, optimum)
    if treatment.weight == 0 and model.forward is None and observation.mask is None:
        # The answer is the data, which normalising would change in the last digit.
        values = observation.values.clip(*model.bounds) if model.bounds else observation.values
        channel_first(outcome.image, observation.channel_axis)[...] = cleaning.as_stored(values)
    if (check := treatment.stage(Check)) and outcome.stop_reason != "callback":
        with np.errstate(invalid="ignore", over="ignore"):  # under the mask
            given = replace(observation, values=cleaning.as_stored(observation.values))
            keep_what_is_safe(outcome.image, given, check, backend)
    return outcome
