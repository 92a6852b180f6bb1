"""What `restore`, `deblur` and `denoise` all do: observe, plan, run, and hand back the same kind."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from tvrestore.api.inputs import mask_name, observe_frames
from tvrestore.planning.options import Batched, Options
from tvrestore.planning.planner import make_plans
from tvrestore.planning.request import Request
from tvrestore.running.frames import run_frames
from tvrestore.running.residual import Inputs
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_image
from tvrestore.running.route import require_room, run
from tvrestore.support.arrays import Array
from tvrestore.support.foreign import curve_of, is_labelled


def plan_and_run(
    image: Any, psf: Any, layout: Batched, options: Options, reference: Any = None
) -> Result:
    if layout.batch_axis is not None and reference is not None:
        raise ValueError("frames have no one history for reference; call isnr on the result")
    frames, axis = observe_frames(image, psf, layout, options.decides)
    request = Request(options, psf, mask_name(layout.mask), curve=curve_of(image))
    resources = Resources.of(options)
    plans = make_plans(
        frames.__getitem__, len(frames), request, functools.partial(require_room, resources)
    )
    if axis is None:
        result = run(frames[0], plans[0], resources, reference)
    else:
        result = run_frames(frames, plans, resources, axis)
    result = dataclasses.replace(result, _inputs=Inputs(frames, plans, axis))
    return with_image(result, functools.partial(_labelled, image)) if is_labelled(image) else result


def _labelled(like: Any, values: Array) -> Any:
    return like.copy(deep=False, data=values)
