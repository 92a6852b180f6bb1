"""What a run records on its way, beside the objective."""

from __future__ import annotations

import math
from typing import Any

from tvrestore.planning.plan import Treatment
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.observation import Observation, Units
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


def isnr_against(
    reference: Any, observation: Observation, treatment: Treatment, problem: ImageProblem
) -> Measure:
    reference, backend = real_array("reference", reference), problem.backend
    if reference.shape != observation.user_shape():
        raise ValueError(
            f"reference of shape {reference.shape} does not match the image's, "
            f"{observation.user_shape()}"
        )
    require_finite("reference", reference)
    seen = treatment.cleaning.in_light(Observation.of(reference, None, observation.channel_axis))
    sharp = backend.asarray(seen.normalised(treatment.units), problem.dtype)
    difference = backend.empty(sharp.shape, sharp.dtype)

    def error(x: Array) -> float:
        backend.combine(difference, (1.0, x[problem.frame]), (-1.0, sharp))
        return float(backend.dot(difference, difference))

    before = error(problem.start())
    return lambda iterate: {"isnr": decibels(before, error(iterate.x))}
