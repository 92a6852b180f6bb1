"""What a run records on its way, beside the objective."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment
from tvrestore.model.units import Units
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.loop import Measure
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array
from tvrestore.support.checks import real_array, require_finite


def decibels(before: float, after: float) -> float:
    if before == after:
        return 0.0
    if before == 0 or after == 0:
        return math.inf if after == 0 else -math.inf
    return 10 * math.log10(before / after)


def residuals_in(units: Units) -> Measure:
    def measure(iterate: Iterate) -> dict[str, float]:
        primal, dual = iterate.residuals
        return {
            "primal_residual": primal * units.scale,
            "dual_residual": dual * units.objective / units.scale,
        }

    return measure


def sharp_image(reference: Any, observation: Observation, treatment: Treatment) -> Observation:
    reference = real_array("reference", reference)
    shape = observation.user_shape(treatment.model.domain(observation.values.shape))
    if reference.shape != shape:
        raise ValueError(
            f"reference of shape {reference.shape} does not match the image's, {shape}"
        )
    if treatment.solve.coarse_colour:
        raise ValueError("this plan has no one history for reference; call isnr on the result")
    require_finite("reference", reference)
    return Observation.of(reference, None, observation.channel_axis)


def errors_against(sharp: Observation, treatment: Treatment, problem: InverseProblem) -> Measure:
    """Squared, of the start and of each x. Those of several channels add up."""
    backend, units = problem.backend, treatment.units
    units = dataclasses.replace(units, scale=units.scale / units.gain)
    truth = backend.asarray(treatment.cleaning.in_light(sharp).normalised(units), problem.dtype)
    difference = backend.empty(truth.shape, truth.dtype)

    def error(x: Array) -> float:
        backend.combine(difference, (1.0, problem.picture(x)), (-1.0, truth))
        return float(backend.dot(difference, difference)) * units.scale**2

    before = error(problem.start())
    return lambda iterate: {"before": before, "after": error(iterate.x)}


def with_isnr(history: dict[str, Array]) -> dict[str, Array]:
    """In place of those errors."""
    if "before" not in history:
        return history
    rest = {name: values for name, values in history.items() if name not in ("before", "after")}
    return rest | {"isnr": np.array(list(map(decibels, history["before"], history["after"])))}
