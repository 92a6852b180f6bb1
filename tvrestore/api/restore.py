"""`restore`: the call with no knobs."""

import functools
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tvrestore.api.dispatch import allowing_for, model_of, model_with, scaled_psf
from tvrestore.api.frames import Task, solve_frames
from tvrestore.api.inputs import observe
from tvrestore.api.masks import filled_areas
from tvrestore.api.options import Batched, Budgeted, Callback, Counting, Options, Picture, Running
from tvrestore.api.result import Result, annotated, with_image
from tvrestore.api.stages import bad_pixels, best_stages, defect_notes, look_for_blur
from tvrestore.problems.model import PRIORS
from tvrestore.support.arrays import Array, is_lazy, namespace, user_layout
from tvrestore.support.checks import require_choice
from tvrestore.support.keywords import About, called_with


@dataclass(frozen=True)
class _Restoring(Batched, Budgeted, Counting, Running):
    image: Picture
    psf: Annotated[
        Any,
        About(
            '"auto" finds the blur of a photograph, or that it has none. Give an array, as to '
            "`deblur`, if you know it; or None to remove noise alone."
        ),
    ] = "auto"
    prior: Annotated[
        str,
        About(
            '"tv", "sources", or "auto": sources for photon counts with an optical PSF.',
            lambda name, prior: require_choice(name, prior, ("auto", *PRIORS)),
        ),
    ] = field(default="auto", kw_only=True)
    callback: Callback = field(default=None, kw_only=True)


@called_with(_Restoring)
def restore(call: _Restoring) -> Result:
    """The best picture that tvrestore can make, with nothing to choose.

    It measures the noise, leaves out bad pixels, finds the blur or that there is none, solves with
    TV and refines. `Result.psf`, `noise` and `notes` say what it found. Its stages may change from
    one release to the next; `deblur` and `denoise` do not.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> from skimage import data
    >>> sharp = data.astronaut()[:200, 100:300]
    >>> shaky = tvr.degrade(sharp, tvr.psf.motion(15, 30), 1, channel_axis=-1, rng=0)
    >>> result = tvr.restore(shaky, channel_axis=-1)
    >>> tvr.isnr(sharp, shaky, result) > 4
    True
    """
    return solve_frames(call, call.image, functools.partial(_plan, call))


def _plan(call: _Restoring, image: Any, mask: Any, channel_axis: Any) -> Task:
    observation = observe(image, mask, channel_axis)
    psf, notes = call.psf, list[str]()
    if isinstance(psf, str):
        psf, notes = look_for_blur(observation, psf, call.backend, call.workers)
    plain = Options.of(call, prior="tv", gain=None, offset=None)
    model = model_of(observation, psf, plain)
    stages, said = best_stages(
        observation,
        model,
        call.prior,
        call.gain is not None or call.offset is not None,
        call.strength,
    )
    options = Options.of(call, **stages, tv="vectorial")
    model = model_with(model.kernel, observation, options)
    defects = bad_pixels(observation, model.kernel, mask if isinstance(mask, str) else "auto")
    notes += said + defect_notes(defects, observation)

    def finish(result: Result) -> Result:
        result = annotated(result, scaled_psf(psf, model, observation), notes)
        if (areas := filled_areas(defects, observation)) is None:
            return result
        given = user_layout(observation.values, observation.channel_axis).astype(result.image.dtype)
        return with_image(result, functools.partial(_put_back, areas, given))

    return Task(*allowing_for(defects, observation, model), options, finish)


def _put_back(areas: Array, given: Array, image: Array) -> Array:
    """What was filled with one value stays so."""
    if is_lazy(image):
        return np.where(areas, given, image)
    if is_lazy(given):
        return np.where(np.asarray(areas), np.asarray(given), image)
    namespace(image).copyto(image, given, where=areas)
    return image
