"""An image's channels, together or apart, each cleaned before its solve and put right after."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

from tvrestore.model.observation import Observation
from tvrestore.model.stages import Blend
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.running.outcome import Outcome, Steps, joined
from tvrestore.support.arrays import Array, channel_first, namespace
from tvrestore.support.progress import Step, completed, expiring

Solver = Callable[[Observation, Treatment, Observation | None], Steps]
"""Of a cleaned image, and perhaps the same channels of another that goes with it."""


def goes_in_turn(treatments: Treatments, is_watched: bool) -> bool:
    """So that only one channel's solve takes memory at a time."""
    return len(treatments) > 1 or (treatments[0].solve.by_channel and not is_watched)


def _go_part_of_the_way(image: Array, observation: Observation, amount: float) -> None:
    """What the input does not have stays as it was filled in."""
    xp, planes = namespace(image), channel_first(image, observation.channel_axis)
    is_known = xp.isfinite(given := observation.values.astype(image.dtype))
    is_known = is_known if observation.mask is None else is_known & observation.mask
    given = xp.where(is_known, given, planes)
    planes[...] = given + amount * (planes - given)


def _together(
    observation: Observation, treatment: Treatment, solve: Solver, other: Observation | None
) -> Steps:
    outcome = yield from solve(treatment.cleaning.applied(observation), treatment, other)
    treatment.cleaning.put_back_fills(outcome.image, observation)
    if blend := treatment.stage(Blend):
        _go_part_of_the_way(outcome.image, observation, blend.amount)
    return outcome


def _of_all(latest: list[Any], seconds: float, axis: int) -> Step:
    """From each channel's step, or its outcome."""
    return Step(
        "solve",
        max(one.iteration for one in latest if isinstance(one, Step)),
        seconds,
        lambda: sum(one.objective for one in latest),
        lambda: namespace(latest[0].image).concatenate([one.image for one in latest], axis),
    )


def _abreast(runs: list[Steps], axis: int) -> Generator[Step, bool, list[Outcome]]:
    """Each takes the steps that it would alone, but a watcher sees all the channels move."""
    latest: list[Any] = [None] * len(runs)
    times, stop = [0.0] * len(runs), None
    while True:
        for number, run in enumerate(runs):
            if not isinstance(latest[number], Outcome):
                try:
                    latest[number] = run.send(stop)  # type: ignore[arg-type]
                    times[number] = latest[number].time
                except StopIteration as end:
                    latest[number] = end.value
        if all(isinstance(one, Outcome) for one in latest):
            return latest
        stop = yield _of_all(list(latest), sum(times), axis)


def by_channel(
    observation: Observation,
    treatments: Treatments,
    solve: Solver,
    callback: Callable[[Step], Any] | None,
    other: Observation | None = None,
) -> Outcome:
    first, axis = treatments[0], observation.channel_axis or 0
    if len(treatments) == 1 and not first.solve.by_channel:
        return completed(_together(observation, first, solve, other), expiring(callback))
    each = treatments if treatments[1:] else map(first.of_channel, range(len(observation.values)))
    runs = [
        _together(observation.channel(n), own, solve, other and other.channel(n))
        for n, own in enumerate(each)
    ]
    solved: Iterable[Outcome] = (completed(run, expiring(callback)) for run in runs)
    if not goes_in_turn(treatments, is_watched=callback is not None):
        solved = completed(_abreast(runs, axis), expiring(callback))
    image = namespace(observation.values).empty(observation.user_shape(), observation.dtype)
    planes, outcomes = channel_first(image, observation.channel_axis), list[Outcome]()
    for one in solved:
        planes[len(outcomes)] = channel_first(one.image, observation.channel_axis)[0]
        outcomes.append(dataclasses.replace(one, image=image))
        del one
    whole = joined(outcomes)
    if not all(one.history for one in outcomes):
        return whole
    steps = whole.history["iteration"]
    # A channel that has stopped keeps its last values.
    history = {
        name: sum(np.interp(steps, one.history["iteration"], one.history[name]) for one in outcomes)
        for name in whole.history
    }
    return dataclasses.replace(whole, history=history | {"iteration": steps})
