"""A large image's channels in turn, where they are independent. That takes a third of the memory."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvrestore.api.options import Options
from tvrestore.api.result import Result, slowest_of
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import channel_first, namespace

_LEAST_PIXELS = 1_000_000


def goes_in_turn(observation: Observation, model: Model, options: Options, reference: Any) -> bool:
    is_watched = (
        options.callback
        or reference is not None
        or options.max_time is not None
        or options.tol == 0
    )
    is_apart = model.tv != "vectorial" and not options.refine and len(observation.values) > 1
    return is_apart and not is_watched and math.prod(observation.space) >= _LEAST_PIXELS


def channel_of(observation: Observation, model: Model, number: int) -> tuple[Observation, Model]:
    def own(array: Any) -> Any:
        return array if array is None or len(array) == 1 else array[number : number + 1]

    kernel = model.kernel and Kernel(own(model.kernel.taps))
    return Observation(own(observation.values), own(observation.mask), None), dataclasses.replace(
        model, kernel=kernel
    )


def in_turn(
    observation: Observation, model: Model, solve: Callable[[Observation, Model], Result]
) -> Result:
    image = namespace(observation.values).empty(observation.user_shape(), observation.dtype)
    planes, results = channel_first(image, observation.channel_axis), []
    for number in range(len(planes)):
        result = solve(*channel_of(observation, model, number))
        planes[number] = result.image
        results.append(dataclasses.replace(result, image=image))
        del result
    slowest = slowest_of(results)
    steps = slowest.history["iteration"]
    # A channel that has stopped keeps its last values.
    history = {"iteration": steps} | {
        name: sum(np.interp(steps, r.history["iteration"], r.history[name]) for r in results)
        for name in ("time", "objective")
    }
    return dataclasses.replace(
        slowest, objective=sum(r.objective for r in results), history=history
    )
