"""A photograph whose colour has no fine detail, as in a JPEG: brightness at full size, colour at half."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvrestore.estimation.luminance import shrunk
from tvrestore.estimation.taps import moved
from tvrestore.model.forward import Blur, Convolution
from tvrestore.model.observation import Observation
from tvrestore.model.prior import TotalVariation
from tvrestore.model.stages import Refine, Stage
from tvrestore.model.treatment import Treatment
from tvrestore.model.varying import VaryingBlur
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array, channel_first, namespace

_CUBIC = np.array([-3, 29, 111, -9]) / 128
"""For a point a quarter of a pixel before the third sample."""


def _of_brightness(treatment: Treatment) -> Treatment:
    """For the mean of the channels, which is their first opponent channel over √3."""
    fit, stages = treatment.model.fit, list[Stage]([treatment.solve])
    assert fit.robust
    if refine := treatment.stage(Refine):
        levels = tuple(level / math.sqrt(3) for level in refine.levels)
        whitening = None if refine.whitening is None else refine.whitening[:1]
        stages += [replace(refine, levels=levels, basis=np.eye(1), whitening=whitening)]
    fit = replace(fit, robust=replace(fit.robust, slack=fit.robust.slack / 2))
    treatment = treatment.with_model(fit=fit, prior=TotalVariation())
    return replace(treatment, weight=treatment.weight / math.sqrt(3), stages=tuple(stages))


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
    model, validity = treatment.model, treatment.model.fit.validity
    assert model.fit.robust and model.blur
    if validity:
        sides, corner = (n / 2 for n in validity.sides), (c // 2 for c in validity.corner)
        validity = replace(validity, sides=tuple(sides), corner=tuple(corner))
    robust = replace(model.fit.robust, gradient=2 * model.fit.robust.gradient, validity=validity)
    treatment = treatment.with_model(
        forward=_halved_blur(model.blur), fit=replace(model.fit, robust=robust)
    )
    return treatment.without(Refine)


def _halved(values: Array) -> Array:
    channels, rows, columns = values.shape
    even = namespace(values).empty((channels, rows + rows % 2, columns + columns % 2), values.dtype)
    even[:, :rows, :columns] = values
    even[:, -1, :columns] = values[:, -1]
    even[:, :, columns:] = even[:, :, columns - 1 : columns]
    return shrunk(even, 2)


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


def brightness_of(
    observation: Observation, treatment: Treatment, solve: Callable[[Observation, Treatment], Array]
) -> tuple[Observation, Treatment, Callable[[Array], Array]]:
    """Solves the colour. Gives the job that is left, and a function that adds the colour to its image."""
    xp, mask = namespace(observation.values), observation.mask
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
    colour = solve(small, _at_half_size(treatment))
    colour -= colour.mean(0)

    def with_colour(brightness: Array) -> Array:
        image = xp.empty(observation.user_shape(), observation.dtype)
        for plane, own in zip(channel_first(image, observation.channel_axis), colour, strict=True):
            doubled = _doubled_and_turned(_doubled_and_turned(own))
            plane[...] = doubled[:rows, :columns] + brightness[0]
        return image

    return grey, _of_brightness(treatment), with_colour
