"""A photograph whose colour has no fine detail, as in a JPEG: brightness at full size, colour at half."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tvrestore.estimation.luminance import binned
from tvrestore.estimation.taps import moved
from tvrestore.operators.blur import Blur, Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.operators.varying import VaryingBlur
from tvrestore.planning.plan import Plan, Treatment
from tvrestore.problems.observation import Observation
from tvrestore.running.result import Result
from tvrestore.running.unblurred import put_back_unblurred
from tvrestore.support.arrays import Array, channel_first, namespace

_CUBIC = np.array([-3, 29, 111, -9]) / 128
"""For a point a quarter of a pixel before the third sample."""


def _of_brightness(treatment: Treatment) -> Treatment:
    """For the mean of the channels, which is their first opponent channel over √3."""
    model, schedule = treatment.model, treatment.schedule
    assert model.wariness
    wariness = dataclasses.replace(
        model.wariness, slack=model.wariness.slack / 2, has_coarse_colour=False
    )
    if schedule:
        schedule = dataclasses.replace(
            schedule,
            levels=tuple(level / math.sqrt(3) for level in schedule.levels),
            basis=np.eye(1),
            whitening=None if schedule.whitening is None else schedule.whitening[:1],
        )
    model = dataclasses.replace(model, tv="isotropic", wariness=wariness)
    weight = treatment.weight / math.sqrt(3)
    return dataclasses.replace(treatment, model=model, weight=weight, schedule=schedule)


def _halved_blur(blur: Blur) -> Blur:
    if not isinstance(blur, VaryingBlur):
        return Convolution(Kernel.centred(moved(blur.psf().taps[0], 0, 2)[None]))
    nodes = Kernel.centred(
        np.stack([moved(blur.taps[at][0], 0, 2) for at in np.ndindex(*blur.counts)])
    )
    return VaryingBlur(
        nodes.taps.reshape(*blur.counts, 1, *nodes.taps.shape[1:]),
        tuple(-(-n // 2) for n in blur.space),
        tuple((start // 2, start // 2 - (start - stop) // 2) for start, stop in blur.part),
    )


def _at_half_size(treatment: Treatment) -> Treatment:
    model = treatment.model
    assert model.wariness and model.blur
    model = dataclasses.replace(
        model, blur=_halved_blur(model.blur), wariness=model.wariness.halved()
    )
    return dataclasses.replace(treatment, model=model, schedule=None)


def _halved(values: Array) -> Array:
    channels, rows, columns = values.shape
    even = namespace(values).empty((channels, rows + rows % 2, columns + columns % 2), values.dtype)
    even[:, :rows, :columns] = values
    even[:, -1, :columns] = values[:, -1]
    even[:, :, columns:] = even[:, :, columns - 1 : columns]
    return binned(even, 2)


def _doubled_and_turned(plane: Array) -> Array:
    """With twice the rows, which become the columns."""
    xp = namespace(plane)
    count = len(plane)
    padded = xp.empty((count + 4, plane.shape[1]), plane.dtype)
    padded[:2], padded[2:-2], padded[-2:] = plane[:1], plane, plane[-1:]
    out = xp.empty((2 * count, plane.shape[1]), plane.dtype)
    for odd, taps in enumerate((_CUBIC, _CUBIC[::-1])):
        out[odd::2] = sum(tap * padded[i : i + count] for i, tap in enumerate(taps.tolist(), odd))
    return out.transpose(1, 0)


def with_coarse_colour(
    observation: Observation, plan: Plan, solve: Callable[[Observation, Plan], Result]
) -> Result:
    """As `solve`. The result's figures are those of the brightness."""
    (treatment,), xp, mask = plan.treatments, namespace(observation.values), observation.mask
    values, (rows, columns) = (
        xp.ascontiguousarray(observation.values, observation.dtype),
        observation.space,
    )
    with np.errstate(invalid="ignore"):  # of values under the mask
        small = Observation(
            _halved(values), None if mask is None else _halved(mask.astype("f4")) == 1, 0
        )
        grey = Observation(values.mean(0)[None], None if mask is None else mask.all(0)[None], 0)
    del values
    colour = solve(small, plan.only(_at_half_size(treatment))).image
    result = solve(grey, plan.only(_of_brightness(treatment)))
    image = xp.empty(observation.user_shape(), observation.dtype)
    colour -= colour.mean(0)
    for plane, own in zip(channel_first(image, observation.channel_axis), colour, strict=True):
        doubled = _doubled_and_turned(_doubled_and_turned(own))
        plane[...] = doubled[:rows, :columns] + result.image[0]
    if (wariness := treatment.model.wariness) and wariness.hold:
        put_back_unblurred(image, observation, wariness.hold)
    return dataclasses.replace(result, image=image)
