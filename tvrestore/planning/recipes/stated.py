"""A stated objective: what is said, holds. The other recipes begin with this one."""

from __future__ import annotations

import math
from dataclasses import replace

from tvrestore.estimation.survey import Survey
from tvrestore.model.notes import counted
from tvrestore.model.prior import TotalVariation
from tvrestore.planning.blur import Blurring
from tvrestore.planning.draft import Draft
from tvrestore.planning.options import Options
from tvrestore.planning.weight import needs_noise
from tvrestore.support.messages import warn_caller
from tvrestore.tuning.automatic import by_holding_out, for_deblurring, for_denoising


def as_stated(survey: Survey, blurring: Blurring, options: Options) -> Draft:
    shape, levels, cleaning = survey.stored.values.shape, survey.levels, survey.cleaning
    defects = survey.count_defects() if survey.takes_bad_pixels_out else {}
    if blurring.blur and options.noise != "impulse" and (ignored := survey.count_ignored_defects()):
        warn_caller(
            f"the image has {counted(ignored)}, which deblurring turns into rings; "
            "mask='auto' (--mask auto) allows for them"
        )
    if survey.takes_bad_pixels_out:
        warn_caller(
            f"left out {counted(defects) or 'its bad pixels'}, which deblurring would turn into "
            "rings; mask='auto' (--mask auto) asks for that, and mask='none' keeps them"
        )
    if needs_noise(options):
        _ = survey.noise  # while the pixels are at hand
    model = options.model(blurring.blur, len(shape) - 1)
    low, high = map(cleaning.level_in_light, model.bounds or (-math.inf, math.inf))
    ceiling = cleaning.ceiling_in_light(survey.defects.ceiling if survey.defects else math.inf)
    model = replace(
        model,
        fit=replace(model.fit, ceiling=ceiling),
        prior=TotalVariation() if options.tv == "vectorial" and shape[0] == 1 else model.prior,
        bounds=model.bounds and (low, high),
    )
    fast = for_deblurring if blurring.blur else for_denoising
    rule = by_holding_out if options.noise == "impulse" else fast
    notes, refines = blurring.notes, bool(options.refine)
    return Draft(survey, shape, levels, blurring, model, cleaning, rule, notes, defects, refines)
