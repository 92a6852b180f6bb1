"""One restoration in memory: from a user's image to a problem, and from its solution back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from tvrestore.api.channels import goes_in_turn, in_turn
from tvrestore.api.choice import Choice, with_choice
from tvrestore.api.metrics import decibels
from tvrestore.api.options import Options
from tvrestore.api.result import Result
from tvrestore.api.step import Step
from tvrestore.backends.protocol import Backend
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.problems.sources import SourceProblem
from tvrestore.refinement.steps import refine
from tvrestore.solvers.loop import Measure, run
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.registry import solver_for
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array, channel_first
from tvrestore.support.checks import real_array, require_finite


def solve_to_result(
    problem: Problem,
    options: Options,
    weight: float,
    objective_unit: float,
    picture: Callable[[Array], Array],
    measure: Measure | None,
    finish: Callable[[Array], Array] | None = None,
) -> Result:
    def call_back(iterate: Iterate) -> Any:
        return options.callback and options.callback(Step(iterate, objective_unit, picture))

    solver = solver_for(problem, options.method)
    callback = call_back if options.callback else None
    solution = run(
        problem,
        solver,
        options.limits,
        measure=measure,
        callback=callback,
        progress=options.progress,
    )
    solution.history["objective"] *= objective_unit
    x, objective = solution.x, solution.objective * objective_unit
    report = (
        solution.iterations,
        solution.converged,
        solution.stop_reason,
        objective,
        solution.history,
    )
    del solution  # frees the solver's arrays before the output is allocated
    return Result((finish or picture)(x), weight, *report, solver.name, problem.backend.name)


class Job:
    """`model` and `choice` are in the user's units."""

    def __init__(
        self, observation: Observation, model: Model, units: Units, choice: Choice, backend: Backend
    ) -> None:
        self._observation, self._model, self._units = observation, model, units
        self._choice, self._weight, self._backend = choice, choice.weight, backend

    def run(self, options: Options, reference: Any = None, residuals: bool = False) -> Result:
        observation, units, bounds = self._observation, self._units, self._model.bounds
        if goes_in_turn(observation, self._model, options, reference) and not residuals:
            with self._backend.activated():
                return in_turn(
                    observation,
                    self._model,
                    lambda one, own: Job(one, own, units, self._choice, self._backend).run(options),
                )
        with self._backend.activated():
            problem: Any = (SourceProblem if self._model.prior == "sources" else ImageProblem)(
                observation.normalised(units),
                self._weight / units.weight,
                units.inner(self._model),
                self._backend,
                options.tol,
                units.scale,
            )
            measures = [] if reference is None else [self._isnr(problem, reference)]
            if residuals:
                measures.append(self._residuals)

            def measure(iterate: Iterate) -> dict[str, float]:
                return {name: value for m in measures for name, value in m(iterate).items()}

            def picture(x: Array) -> Array:
                return observation.restored(x[problem.frame], units, bounds)

            def refined(x: Array) -> Array:
                assert self._choice.refinement
                x = refine(problem, x, self._choice.refinement, units)
                return observation.restored(x, units, bounds)

            result = solve_to_result(
                problem,
                options,
                self._weight,
                units.objective,
                picture,
                measure if measures else None,
                refined if self._choice.refinement else None,
            )
            if self._weight == 0 and self._model.kernel is None and observation.mask is None:
                # The answer is the data, which normalising would change in the last digit.
                channel_first(result.image, observation.channel_axis)[...] = (
                    observation.values.clip(*bounds) if bounds else observation.values
                )
            return with_choice(result, self._choice)

    def _residuals(self, iterate: Iterate) -> dict[str, float]:
        primal, dual = iterate.residuals
        scale = self._units.scale
        return {
            "primal_residual": primal * scale,
            "dual_residual": dual * self._units.objective / scale,
        }

    def _isnr(self, problem: ImageProblem, reference: Any) -> Measure:
        reference, backend = real_array("reference", reference), self._backend
        if reference.shape != self._observation.user_shape():
            raise ValueError(
                f"reference of shape {reference.shape} does not match the image's, "
                f"{self._observation.user_shape()}"
            )
        require_finite("reference", reference)
        sharp = Observation.of(reference, None, self._observation.channel_axis).normalised(
            self._units
        )
        sharp = backend.asarray(sharp, problem.dtype)
        difference = backend.empty(sharp.shape, sharp.dtype)

        def error(x: Array) -> float:
            backend.combine(difference, (1.0, x[problem.frame]), (-1.0, sharp))
            return float(backend.dot(difference, difference))

        before = error(problem.start())
        return lambda iterate: {"isnr": decibels(before, error(iterate.x))}
