"""A photograph, or anything else of surfaces with edges: TV with a robust fit, refined and checked."""

from __future__ import annotations

import functools
from dataclasses import replace

from tvrestore.backends.patches import Patches
from tvrestore.model.forward import Convolution
from tvrestore.model.prior import TotalVariation
from tvrestore.operators.kernel import Kernel
from tvrestore.optics.shapes import gaussian
from tvrestore.planning.check import check_for
from tvrestore.planning.draft import Draft
from tvrestore.planning.options import Options
from tvrestore.planning.robust import assess
from tvrestore.tuning.automatic import for_denoising


def as_surfaces(draft: Draft, options: Options) -> Draft:
    """Its channels share their edges. Our refinement is left out without a word where it has no room."""
    channels, *space = draft.shape
    model = replace(draft.model, prior=TotalVariation("vectorial" if channels > 1 else "isotropic"))
    has_room = callable(options.refine) or Patches(tuple(space)).fits
    return replace(draft, model=model, refines=draft.refines and has_room)


def as_photograph(draft: Draft, options: Options) -> Draft:
    draft, survey, blurring = as_surfaces(draft, options), draft.survey, draft.blurring
    assessed = assess(survey, blurring, options)
    draft = replace(draft, check=check_for(survey, blurring, assessed, options.strength))
    if not blurring.blur:
        return replace(draft, rule=functools.partial(for_denoising, is_checked=bool(draft.check)))
    if not assessed:
        return draft
    robust, lacking = assessed.robust, assessed.psf_fit.lacking
    if round(100 * lacking):
        draft = draft.noting(f"left {lacking:.0%} of it as it came, where the PSF does not hold")
    if robust.curve:
        draft = draft.noting("allowed for a camera's curve")
    return replace(
        draft,
        model=replace(draft.model, fit=replace(draft.model.fit, robust=robust)),
        rule=draft.rule if robust.is_exact else None,
        weight=assessed.weight,
        coarse_colour=assessed.has_coarse_colour,
    )


def as_smooth_light(draft: Draft, width: float) -> Draft:
    """For one with no blur. The result is TV's, seen through a Gaussian of that width."""
    blur = Convolution(Kernel(gaussian(width)[None]))
    model = replace(draft.model, forward=blur, reblurs=True, boundary="reflect")
    note = f"took it for faint, smooth light, and used TV under a blur of {width} pixels"
    return replace(draft.noting(note), model=model, rule=for_denoising, check=None)
