"""What a run records on its way, beside the objective."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Loss
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.loop import Measure
from tvrestore.solvers.objective import Objective
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array
from tvrestore.support.checks import real_array, require_finite

# Not tuned.
_CHEAP, _RARER = 1 << 15, 2.0
"""The steps times the pixels up to which each has its residuals, and the ratio between later ones."""
_OTHER_UNITS = 10
"""The factor between two pictures from which their units must differ."""


def decibels(before: float, after: float) -> float:
    if before == after:
        return 0.0
    if before == 0 or after == 0:
        return math.inf if after == 0 else -math.inf
    return 10 * math.log10(before / after)


def residuals_of(problem: Objective, primal_unit: float = 1, dual_unit: float = 1) -> Measure:
    """They cost several steps, so a long run has them at ever fewer, and NaN between."""
    due = 0.0

    def measure(iterate: Iterate) -> dict[str, float]:
        nonlocal due
        k, primal, dual = iterate.iteration, math.nan, math.nan
        if k >= due or iterate.is_last or k * math.prod(problem.shape) <= _CHEAP:
            (primal, dual), due = iterate.residuals, _RARER * k
        return {"primal_residual": primal * primal_unit, "dual_residual": dual * dual_unit}

    return measure


def _level_and_contrast(image: Observation) -> tuple[float, float]:
    values = image.measured()
    mean = float(values.mean(dtype=float))
    return abs(mean), float(abs(values - mean).mean(dtype=float))


def _require_same_units(reference: Observation, image: Observation) -> None:
    """Blur and noise keep the mean. They can change the contrast, but not both by much."""
    sharp, given = _level_and_contrast(reference), _level_and_contrast(image)
    if all(_OTHER_UNITS * level > contrast > 0 for level, contrast in (sharp, given)):
        ratios = np.divide(sharp, given)
        if ratios.min() > _OTHER_UNITS or ratios.max() < 1 / _OTHER_UNITS:
            raise ValueError(
                f"reference has values about {ratios[0]:.3g} times the image's, so any ISNR would "
                "be meaningless; give both in the same units"
            )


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
    sharp = Observation.of(reference, None, observation.channel_axis)
    if treatment.model.is_picture:
        _require_same_units(sharp, observation)
    return sharp


def errors_against(sharp: Observation, treatment: Treatment, problem: InverseProblem) -> Measure:
    """Squared, of the start and of each x. Those of several channels add up."""
    backend, units = problem.backend, treatment.units
    units = dataclasses.replace(units, scale=units.scale / units.gain)
    truth = backend.asarray(treatment.cleaning.in_light(sharp).normalised(units), problem.dtype)
    if problem.is_its_own_picture:  # and so needs no copy of its frame
        truth = problem.on_canvas(truth, math.nan, backend)

    def error(x: Array) -> float:
        picture = x if problem.is_its_own_picture else problem.picture(x)
        return 2 * float(backend.loss_value(Loss.GAUSSIAN, picture, truth)) * units.scale**2

    before = error(problem.start())
    return lambda iterate: {"before": before, "after": error(iterate.x)}


def with_isnr(history: dict[str, Array]) -> dict[str, Array]:
    """In place of those errors."""
    if "before" not in history:
        return history
    rest = {name: values for name, values in history.items() if name not in ("before", "after")}
    return rest | {"isnr": np.array(list(map(decibels, history["before"], history["after"])))}
