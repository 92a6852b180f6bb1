"""Whether the result of `restore` is checked against its input, and what the check is told."""

from __future__ import annotations

import dataclasses
import math

from tvrestore.estimation.noise.look import Look
from tvrestore.estimation.survey import Survey
from tvrestore.model.forward import Blur
from tvrestore.model.stages import Check
from tvrestore.planning.blur import Blurring
from tvrestore.planning.robust import Assessment
from tvrestore.tuning.fitted import is_white

# Chosen on real photographs with wide blur, and the part of the corpus that is fitted on.
_CRISP = 1.3
"""In pixels: how much crisper than the resolution TV may draw an edge, and still look natural."""
# Not tuned.
_SOFTEST = 6.0
"""It bounds the time, which goes as its square."""


def _softness(assessed: Assessment) -> float:
    coarser = assessed.psf_fit.resolution - _CRISP
    return 0.0 if assessed.robust.is_exact else min(max(coarser, 0.0), _SOFTEST)


def after_deblurring(look: Look, blur: Blur, belief: float | None, assessed: Assessment) -> Check:
    robust = assessed.robust
    measures = (
        {name: value for name, value in look.measures.items() if name.startswith("quiet ")}
        | {name: look.measures[name] for name in ("surely coded", "drawn", "in colour")}
        | assessed.measures
        | {"grid": float(not blur.is_uniform), "exact": float(robust.is_exact)}
        | {"curve": float(bool(robust.curve))}
        | {"found": float(belief is not None), "belief": belief or 0.0}
    )
    return Check("deblurred", look.black, look.unit, measures, softness=_softness(assessed))


def check_for(
    survey: Survey, blurring: Blurring, assessed: Assessment | None, strength: float
) -> Check | None:
    """None where rules do: under a given PSF that fits; and for white noise, unless it was found."""
    blur, is_given = blurring.blur, blurring.belief is None
    if blur and (not assessed or (is_given and assessed.fits and not _softness(assessed))):
        return None
    look, is_exact = survey.look, assessed and assessed.robust.is_exact
    if not look or (is_white(look) and (is_given or is_exact)):
        return None
    if blur and assessed:
        check = after_deblurring(look, blur, blurring.belief, assessed)
        return (
            dataclasses.replace(check, ceiling=survey.defects.ceiling) if survey.defects else check
        )
    # Who asks for more smoothing does not want it undone.
    return Check("denoised", *look, leaning=2 * math.log(max(strength, 1)))
