"""What `restore`, `deblur` and `denoise` all do: observe, plan, run, and hand back the same kind."""

from __future__ import annotations

import functools
import itertools
import os
from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.api.alignment import dressed_as
from tvrestore.api.inputs import Given, axes_of_plan, mask_name, minding_grey
from tvrestore.model.observation import Observation
from tvrestore.model.plan import Plan
from tvrestore.model.treatment import Treatments
from tvrestore.planning.options import options_of
from tvrestore.planning.planner import plan_of, treatments_for
from tvrestore.planning.replay import require_agreement, require_layout
from tvrestore.planning.request import Request
from tvrestore.running.frames import run_frames
from tvrestore.running.outcome import with_image
from tvrestore.running.residual import Inputs
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.route import require_room, run
from tvrestore.support.arrays import device_of
from tvrestore.support.foreign import curve_of


def _differ(floors: list[Any]) -> bool:
    first = floors[0]
    return np.size(first) > 1 and any(bool((one != first).any()) for one in floors[1:])


def _loaded(plan: Any) -> Plan | None:
    if isinstance(plan, str | os.PathLike):
        return Plan.load(plan)
    if plan is None or isinstance(plan, Plan):
        return plan
    raise TypeError(
        f"plan must be a Plan, such as a result's, or its file, not {type(plan).__name__}"
    )


def _treatments(given: Given, frames: list[Observation], request: Request) -> list[Treatments]:
    refusal = functools.partial(require_room, Resources.of(request.options))

    def planned(frames: list[Observation], psf: Any, floor: Any) -> list[Treatments]:
        own = replace(request, options=replace(request.options, background=floor), psf=psf)
        return treatments_for(frames.__getitem__, len(frames), own, refusal)

    psfs = given.psfs(request.psf)
    floors = given.for_each_frame("background", request.options.background)
    if request.plan or not (psfs[1:] or _differ(floors)):
        return planned(frames, psfs[0], floors[0])
    each = zip(frames, itertools.cycle(psfs), floors)
    return [planned([frame], *own)[0] for frame, *own in each]


def plan_and_run(
    call: str,
    image: Any,
    mask: Any,
    channel_axis: Any,
    batch_axis: Any,
    plan: Any,
    psf: Any = None,
    reference: Any = None,
    **keywords: Any,
) -> Result:
    """With all of that call's arguments."""
    options, name, plan = options_of(call)(**keywords), mask_name(mask), _loaded(plan)
    has_mask = mask is not None and not name
    request = Request(options, psf, name, has_mask, curve=curve_of(image), plan=plan)
    require_agreement(call, request)
    if plan:
        channel_axis, batch_axis = axes_of_plan(plan, image, channel_axis, batch_axis)
    if batch_axis is not None and reference is not None:
        raise ValueError("frames have no one history for reference; call isnr on the result")
    with device_of(image):
        is_volume = np.asarray(options.spacing).size == 3
        given = Given(image, channel_axis, batch_axis, is_volume or psf)
        frames = minding_grey(given.observations(mask), given.psfs(psf)[0], call == "restore")
        require_layout(plan, frames[0].space, len(frames[0].values))
        treatments, resources = _treatments(given, frames, request), Resources.of(options)
        if given.batch_axis is None:
            (sharp,) = given.for_each_frame("reference", reference)
            outcome = run(frames[0], treatments[0], resources, sharp)
        else:
            outcome = run_frames(frames, treatments, resources, given.batch_axis)
        plan = plan_of(call, request, frames[0], treatments, given.batch_axis)
        outcome = with_image(outcome, functools.partial(dressed_as, image))
        return Result.of(outcome, plan, Inputs(frames, plan))
