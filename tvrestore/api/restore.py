"""`restore`: the call with no knobs."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from tvrestore.api.blind import found_psf
from tvrestore.api.dispatch import allowing_for, model_of, scaled_psf, solve_anywhere
from tvrestore.api.inputs import observe
from tvrestore.api.keywords import About, called_with
from tvrestore.api.masks import defect_counts, filled_areas, in_words, named_defects
from tvrestore.api.options import Budgeted, Layout, Options, Picture, Running
from tvrestore.api.result import Result, annotated, with_image
from tvrestore.backends.patches import Patches
from tvrestore.estimation.blind.judge import KINDS
from tvrestore.estimation.defects import Defects
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array, is_lazy, namespace, user_layout
from tvrestore.support.checks import require_choice

BEST: dict[str, Any] = {"tv": "vectorial", "refine": True}


@dataclass(frozen=True)
class _Restoring(Layout, Budgeted, Running):
    image: Picture
    psf: Annotated[
        Any,
        About(
            '"auto" finds the blur of a photograph, or that it has none. Give an array, as to '
            "`deblur`, if you know it; or None to remove noise alone."
        ),
    ] = "auto"


def look_for_blur(observation: Observation, kind: str, options: Options) -> tuple[Any, list[str]]:
    """The PSF or None, and what to say of it."""
    require_choice("psf", kind, KINDS)
    if len(observation.space) != 2 and kind == "auto":
        return None, ["did not look for blur, since it is no photograph; give its PSF"]
    found = found_psf(observation, kind, backend=options.backend, workers=options.workers)
    return found.psf, [found.note]


def bad_pixels(
    observation: Observation, model: Model, name: str = "auto"
) -> tuple[Defects, list[str]]:
    """And what to say of them. Without blur, saturation does no harm."""
    defects = named_defects(name, observation, model.kernel)
    if model.kernel is None:
        defects = dataclasses.replace(defects, ceiling=math.inf)
    counts = {} if is_lazy(observation.values) else defect_counts(defects, observation.on_host())
    return defects, [f"allowed for {in_words(counts)}"] if counts else []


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
    observation = observe(call.image, call.mask, call.channel_axis)
    can_refine = Patches(observation.space).fits
    options, psf, notes = Options.of(call, **BEST | {"refine": can_refine}), call.psf, []
    if isinstance(psf, str):
        psf, notes = look_for_blur(observation, psf, options)
    model = model_of(observation, psf, options)
    defects, remarks = bad_pixels(
        observation, model, call.mask if isinstance(call.mask, str) else "auto"
    )
    result = solve_anywhere(*allowing_for(defects, observation, model), options)
    result = annotated(result, scaled_psf(psf, model, observation), notes + remarks)
    if (areas := filled_areas(defects, observation)) is None:
        return result
    given = user_layout(observation.values, observation.channel_axis).astype(result.image.dtype)
    return with_image(result, functools.partial(_put_back, areas, given))


def _put_back(areas: Array, given: Array, image: Array) -> Array:
    if is_lazy(image) or is_lazy(given):
        return (
            np.where(areas, given, image)
            if is_lazy(image)
            else np.where(areas, given, image).compute()
        )  # type: ignore[attr-defined]
    namespace(image).copyto(image, given, where=areas)
    return image
