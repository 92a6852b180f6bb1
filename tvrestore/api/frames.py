"""One call on any array: whole, or frame by frame, and handed back in the kind that it came in."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.choice import Choice
from tvrestore.api.dispatch import backend_for, solve_anywhere
from tvrestore.api.inputs import axis_named
from tvrestore.api.options import Batched, Options
from tvrestore.api.result import Result, of_median_weight, slowest_of, with_image
from tvrestore.api.series import steady_choices
from tvrestore.backends.devices import each
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array, Shape, is_lazy, namespace
from tvrestore.support.checks import real_array
from tvrestore.support.extras import require_extra
from tvrestore.support.foreign import is_labelled, values_and_gaps


class Task(NamedTuple):
    """One frame, ready to be solved."""

    observation: Observation
    model: Model
    options: Options
    finish: Callable[[Result], Result]


Planner = Callable[[Any, Any, Any], Task]
"""From an image, a mask and a channel axis."""


def solve_frames(call: Batched, image: Any, plan: Planner, reference: Any = None) -> Result:
    channel_axis, batch_axis = (
        axis_named(image, axis) for axis in (call.channel_axis, call.batch_axis)
    )
    mask = call.mask
    if is_labelled(image) and is_labelled(mask):
        mask = mask.broadcast_like(image).transpose(*image.dims)
    if batch_axis is None:
        task = plan(image, mask, channel_axis)
        result = task.finish(solve_anywhere(*task[:3], reference))
    elif reference is not None:
        raise ValueError("frames have no one history for reference; call isnr on the result")
    else:
        result = _one_by_one(image, mask, channel_axis, batch_axis, plan)
    return with_image(result, functools.partial(_labelled, image)) if is_labelled(image) else result


def _labelled(like: Any, values: Array) -> Any:
    return like.copy(deep=False, data=values)


def _axis(name: str, axis: Any, shape: Shape) -> int:
    if (
        isinstance(axis, bool)
        or not isinstance(axis, int | np.integer)
        or not -len(shape) <= axis < len(shape)
    ):
        raise ValueError(f"{name}={axis!r} is not an axis of an image of shape {shape}")
    return int(axis) % len(shape)


def _one_by_one(image: Any, mask: Any, channel_axis: Any, batch_axis: Any, plan: Planner) -> Result:
    values, gaps = values_and_gaps(image)
    values = real_array("image", values)
    axis = _axis("batch_axis", batch_axis, values.shape)
    if channel_axis is not None:
        channel_axis = _axis("channel_axis", channel_axis, values.shape)
        if channel_axis == axis:
            raise ValueError("batch_axis and channel_axis must differ")
    if mask is not None and not isinstance(mask, str):
        mask = real_array("mask", mask)
        spatial = tuple(n for a, n in enumerate(values.shape) if a != channel_axis)
        if channel_axis is not None and mask.shape == spatial:
            mask = np.broadcast_to(np.expand_dims(mask, channel_axis), values.shape)

    def task(number: int) -> Task:
        index = (slice(None),) * axis + (number,)
        frame = values[index]
        if gaps is not None:
            masked = require_extra("dask.array").ma if is_lazy(frame) else np.ma
            frame = masked.masked_array(frame, gaps[index])
        own = mask[index] if getattr(mask, "shape", None) == values.shape else mask
        return plan(
            frame, own, None if channel_axis is None else channel_axis - (channel_axis > axis)
        )

    tasks = list(map(task, range(values.shape[axis])))
    choices: dict[int, Choice] = {}
    for _, alike in itertools.groupby(range(len(tasks)), lambda n: _setting(tasks[n])):
        numbers = list(alike)
        choices |= steady_choices(lambda n: tasks[n][:2], numbers, tasks[numbers[0]].options)
    results = each(
        lambda n: tasks[n].finish(solve_anywhere(*tasks[n][:3], choice=choices[n])),
        range(len(tasks)),
        backend_for(*tasks[0][:3]),
        values,
    )
    return _stacked(list(results), axis)


def _setting(task: Task) -> Any:
    """What frames must have in common to share a weight."""
    return task.options, task.model.kernel and task.model.kernel.taps.tobytes()


def _stacked(results: list[Result], axis: int) -> Result:
    slowest = slowest_of(results)
    weights, notes = [r.weight for r in results], [note for r in results for note in r.notes]
    middle = of_median_weight(results)
    if min(weights) < max(weights):
        notes.append(f"the frames' weights range from {min(weights):.3g} to {max(weights):.3g}")
    same = all(np.array_equal(r.psf, middle.psf) for r in results)  # type: ignore[arg-type]
    return dataclasses.replace(
        slowest,
        image=namespace(middle.image).stack([r.image for r in results], axis),
        weight=middle.weight,
        objective=sum(r.objective for r in results),
        history={},
        psf=middle.psf if same else [r.psf for r in results],
        noise=middle.noise,
        refined=any(r.refined for r in results),
        notes=tuple(dict.fromkeys(notes)),
        _finish=slowest._finish and functools.partial(_computed, results, axis),
    )


def _computed(results: list[Result], axis: int, **scheduling: Any) -> Result:
    return _stacked([result.compute(**scheduling) for result in results], axis)
