"""A plan that was made earlier, for the same image or the next."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvrestore.estimation.sampling import busy_parts, levels_of, spread_parts
from tvrestore.estimation.survey import defect_counts
from tvrestore.model.given_psf import one_or_each
from tvrestore.model.observation import Observation
from tvrestore.model.plan import Plan
from tvrestore.model.stages import Refine
from tvrestore.model.treatment import Treatment, Treatments, psf_of
from tvrestore.model.units import Levels, Units
from tvrestore.optics.srgb import undoes_curve
from tvrestore.planning.request import AN_ARRAY, Request
from tvrestore.support.arrays import Shape, is_lazy, to_host

# Not tuned.
_OTHER_TYPE, _FLOATS = 8, 100
"""The ratio of two ranges of values that shows other units: between two types, and within floats."""
_BELOW = 0.6
"""The share of an image that may lie below a measured background. Half of an even sky does."""


def require_agreement(call: str, request: Request) -> None:
    """An argument beside a plan must be one that the plan was made with, and none may be missing."""
    if (plan := request.plan) is None:
        return
    if plan.call == "reconstruct_mri":
        raise ValueError(f"the plan is one of {plan.call}, and {call} takes an image")
    given, treatments = request.arguments(call), [one for frame in plan.frames for one in frame]
    if plan.arguments.get("mask") == AN_ARRAY and "mask" not in given:
        raise ValueError(
            "the plan was made with a mask; give it again, or mask='none' (--mask none)"
        )
    if given.get("mask") == AN_ARRAY or (plan.arguments.get("mask"), request.mask) == (
        AN_ARRAY,
        "none",
    ):
        del given["mask"]
    own = {
        "refine": {stage.denoiser for one in treatments if (stage := one.stage(Refine))},
        "method": {one.solve.solver for one in treatments},
    }
    for name, names in own.items():
        for wanted in filter(None, names):
            if name not in given:
                raise ValueError(
                    f"the plan names your {wanted}; give it again, as {name}= in Python"
                )
    for name, text in given.items():
        if text != plan.arguments.get(name):
            then = f"with {name}={plan.arguments[name]}" if name in plan.arguments else "without it"
            raise ValueError(
                f"{name}={text} is given, but the plan was made {then}; leave out one of them"
            )


def _for_another_size(treatment: Treatment, space: Shape) -> Treatment:
    """The maps of one picture say nothing of it. A grid of PSFs spans it, as one that is given would."""
    model = treatment.model
    return replace(
        treatment.with_model(
            forward=model.forward and model.forward.spanning(space),
            fit=model.fit.with_validity(None),
            floor=None,
        ),
        notes=("took a plan that was made for an image of another size",),
    )


def _require_sky_above(treatment: Treatment, pixels: Observation) -> None:
    """A result stays above the plan's background, so a darker sky would be raised to it."""
    model = treatment.model
    if not (model.fit.camera and model.bounds):
        return
    if model.floor and not is_lazy(pixels.values):
        floor, parts = model.floor.at_pixels(pixels.space), [pixels.on_host()]
    else:
        floor, parts = model.bounds[0], spread_parts(pixels)
    below = [replace(part, values=part.values < floor).measured().ravel() for part in parts]
    if np.concatenate(below).mean() > _BELOW:
        raise ValueError(
            f"most of the image is darker than the plan's background, from {model.bounds[0]:.4g}; "
            "plan anew, or for a series of skies with background=None (--background none)"
        )


def _checked(
    treatment: Treatment, own: Observation, curve: str | None, plan: Plan
) -> tuple[Treatment, float]:
    """It refuses values that the plan cannot take. With their range, over the plan's."""
    cleaning = replace(treatment.cleaning, is_clean=False)
    if cleaning.white is not None and not undoes_curve(True, curve):
        raise ValueError("the plan undoes the sRGB curve, but this image is linear already")
    pixels = cleaning.in_light(masked := cleaning.masked(own))
    levels = (
        levels_of(busy_parts([pixels], None))
        if is_lazy(own.values)
        else Levels.of(pixels.measured())
    )
    if plan.arguments.get("background", "'auto'") == "'auto'" and "bounds" not in plan.arguments:
        _require_sky_above(treatment, pixels)
    ratio = Units.of(levels, treatment.model).scale / treatment.units.scale
    cleaning = replace(cleaning, is_clean=masked is own)
    counts = {}
    if cleaning.defects and (cleaning.keeps_fills or treatment.defects) and not is_lazy(own.values):
        bad = replace(
            cleaning.defects, ceiling=cleaning.defects.ceiling if treatment.model.blur else math.inf
        )
        counts = defect_counts(bad, own.on_host(), to_host(masked.mask))
    treatment = replace(treatment, cleaning=cleaning, defects=tuple(counts.items()))
    return treatment, ratio if levels.high > levels.low else 0


def _frame_numbers(plan: Plan, count: int) -> list[int]:
    if len(plan.frames) == count:
        return list(range(count))
    psfs = [psf_of(one, len(plan.space), plan.channel_axis) for one in plan.frames]
    if one_or_each(psfs) is not psfs[0]:
        raise ValueError(
            f"the plan has a PSF for each of {len(plan.frames)} frames, but the image has {count}"
        )
    return [len(plan.frames) // 2] * count


def replayed(
    plan: Plan,
    frame: Callable[[int], Observation],
    count: int,
    curve: str | None,
    first_channel: int,
) -> list[Treatments]:
    """For another number of frames, each is treated as the plan's middle one."""
    frames, ratios = [], []
    for number, planned in enumerate(_frame_numbers(plan, count)):
        observation = frame(number)
        treatments = plan.treatments(
            planned, range(first_channel, first_channel + len(observation.values))
        )
        if observation.space != plan.space:
            treatments = tuple(_for_another_size(one, observation.space) for one in treatments)
        parts = observation.groups(len(treatments))
        checked = [
            _checked(one, part, curve, plan) for one, part in zip(treatments, parts, strict=True)
        ]
        frames.append(tuple(one for one, _ in checked))
        ratios += [ratio for _, ratio in checked]
    dtype = observation.values.dtype
    most = _OTHER_TYPE if dtype.name != plan.dtype else _FLOATS if dtype.kind == "f" else math.inf
    if not 1 / most < (max(ratios) or 1) < most:
        raise ValueError(
            f"the image's values ({dtype}) span {max(ratios):.3g} times those that the plan was made "
            f"for ({plan.dtype}), so its weight would not suit them; scale the image, or plan anew"
        )
    return frames


def require_layout(plan: Plan | None, space: Shape, channels: int) -> None:
    if plan and (len(space), channels) != (len(plan.space), plan.channels):
        raise ValueError(
            f"the plan is for {len(plan.space)} spatial axes and {plan.channels} channels, but the "
            f"image has {len(space)} and {channels}; name its axes with channel_axis and batch_axis (--axes)"
        )
