"""An image's channels, together or in turn, each cleaned before its solve and put right after."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Observation
from tvrestore.running.result import Result, joined
from tvrestore.support.arrays import Array, channel_first, namespace

_LEAST_PIXELS = 1_000_000

Solve = Callable[[Observation, Plan], Result]
"""Of a cleaned image, and a plan with one treatment."""


def goes_in_turn(observation: Observation, plan: Plan, is_watched: bool) -> bool:
    """If each has its own treatment; or to save memory, if nothing ties them together."""
    if len(plan.treatments) > 1:
        return True
    is_timed = plan.limits.max_time is not None or plan.limits.tol == 0
    is_tied = plan.treatments[0].model.tv == "vectorial" or plan.has_cells
    is_large = len(observation.values) > 1 and math.prod(observation.space) >= _LEAST_PIXELS
    return is_large and not (is_tied or is_timed or is_watched)


def _go_part_of_the_way(image: Array, observation: Observation, amount: float) -> None:
    """What the input does not have stays as it was filled in."""
    xp, planes = namespace(image), channel_first(image, observation.channel_axis)
    is_known = xp.isfinite(given := observation.values.astype(image.dtype))
    is_known = is_known if observation.mask is None else is_known & observation.mask
    given = xp.where(is_known, given, planes)
    planes[...] = given + amount * (planes - given)


def _together(observation: Observation, plan: Plan, solve: Solve) -> Result:
    cleaning = plan.treatments[0].cleaning
    result = solve(cleaning.applied(observation), plan)
    cleaning.put_back_fills(result.image, observation)
    if plan.amount != 1:
        _go_part_of_the_way(result.image, observation, plan.amount)
    return result


def by_channel(observation: Observation, plan: Plan, solve: Solve, is_watched: bool) -> Result:
    if not goes_in_turn(observation, plan, is_watched):
        return _together(observation, plan, solve)
    image = namespace(observation.values).empty(observation.user_shape(), observation.dtype)
    planes, results = channel_first(image, observation.channel_axis), []
    for number in range(len(planes)):
        result = _together(observation.channel(number), plan.of_channel(number), solve)
        planes[number : number + 1] = channel_first(result.image, observation.channel_axis)
        results.append(dataclasses.replace(result, image=image))
        del result
    whole = joined(results)
    if not all(result.history for result in results):
        return whole
    steps = whole.history["iteration"]
    # A channel that has stopped keeps its last values.
    history = {"iteration": steps} | {
        name: sum(np.interp(steps, r.history["iteration"], r.history[name]) for r in results)
        for name in ("time", "objective")
    }
    return dataclasses.replace(whole, history=history)
