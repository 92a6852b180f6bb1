"""What `restore`, `deblur` and `denoise` all do: observe, plan, run, and hand back the same kind."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from tvrestore.api.alignment import dressed_as
from tvrestore.api.inputs import Given, mask_name, minding_grey
from tvrestore.planning.options import Batched, Options
from tvrestore.planning.plan import Plan
from tvrestore.planning.planner import make_plans
from tvrestore.planning.request import Request
from tvrestore.problems.observation import Observation
from tvrestore.running.frames import run_frames
from tvrestore.running.residual import Inputs
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_image
from tvrestore.running.route import require_room, run
from tvrestore.support.foreign import curve_of


def _differ(floors: list[Any]) -> bool:
    first = floors[0]
    return np.size(first) > 1 and any(bool((one != first).any()) for one in floors[1:])


def plan_and_run(
    image: Any, psf: Any, layout: Batched, options: Options, reference: Any = None
) -> Result:
    if layout.batch_axis is not None and reference is not None:
        raise ValueError("frames have no one history for reference; call isnr on the result")
    # A volume's spacing has three sizes.
    is_volume = np.asarray(options.spacing).size == 3
    given = Given(image, layout.channel_axis, layout.batch_axis, is_volume or psf)
    psfs, axis = given.psfs(psf), given.batch_axis
    frames = minding_grey(given.observations(layout.mask), psfs[0], options.decides)
    floors = given.for_each_frame("background", options.background)
    resources = Resources.of(options)

    def planned(frames: list[Observation], psf: Any, floor: Any) -> list[Plan]:
        own = dataclasses.replace(options, background=floor)
        request = Request(own, psf, mask_name(layout.mask), curve=curve_of(image))
        check = functools.partial(require_room, resources)
        return make_plans(frames.__getitem__, len(frames), request, check)

    if len(psfs) > 1 or _differ(floors):
        each = zip(frames, itertools.cycle(psfs), floors)
        plans = [planned([frame], *own)[0] for frame, *own in each]
    else:
        plans = planned(frames, psfs[0], floors[0])
    if axis is None:
        result = run(
            frames[0], plans[0], resources, given.for_each_frame("reference", reference)[0]
        )
    else:
        result = run_frames(frames, plans, resources, axis)
    result = dataclasses.replace(result, _inputs=Inputs(frames, plans, axis))
    return with_image(result, functools.partial(dressed_as, image))
