"""Whether the result of `restore` is checked against its input, and what the check is told."""

from __future__ import annotations

import math

from tvrestore.estimation.noise.look import Look
from tvrestore.estimation.survey import Survey
from tvrestore.estimation.weight.fitted import is_white
from tvrestore.operators.blur import Blur
from tvrestore.planning.blur import Blurring
from tvrestore.planning.wariness import Caution
from tvrestore.problems.keeping import Keeping

# Chosen on real photographs with wide blur, and the part of the corpus that is fitted on.
_CRISP = 1.3
"""In pixels: how much crisper than the resolution TV may draw an edge, and still look natural."""
# Not tuned.
_SOFTEST = 6.0
"""It bounds the time, which goes as its square."""


def _softness(caution: Caution) -> float:
    coarser = caution.psf_fit.resolution - _CRISP
    return 0.0 if caution.wariness.is_exact else min(max(coarser, 0.0), _SOFTEST)


def after_deblurring(look: Look, blur: Blur, belief: float | None, caution: Caution) -> Keeping:
    wariness = caution.wariness
    measures = (
        {name: value for name, value in look.measures.items() if name.startswith("quiet ")}
        | {name: look.measures[name] for name in ("surely coded", "drawn", "in colour")}
        | caution.measures
        | {"grid": float(not blur.is_uniform), "exact": float(wariness.is_exact)}
        | {"curve": float(bool(wariness.curve))}
        | {"found": float(belief is not None), "belief": belief or 0.0}
    )
    return Keeping("deblurred", look.black, look.unit, measures, softness=_softness(caution))


def keeping_for(
    survey: Survey, blurring: Blurring, caution: Caution | None, strength: float
) -> Keeping | None:
    """None where rules do: under a given PSF that fits; and for white noise, unless it was found."""
    blur, is_given = blurring.blur, blurring.belief is None
    if blur and (not caution or (is_given and caution.fits and not _softness(caution))):
        return None
    look, is_exact = survey.look, caution and caution.wariness.is_exact
    if not look or (is_white(look) and (is_given or is_exact)):
        return None
    if blur and caution:
        keeping = after_deblurring(look, blur, blurring.belief, caution)
        return keeping._replace(ceiling=survey.defects.ceiling) if survey.defects else keeping
    # Who asks for more smoothing does not want it undone.
    return Keeping("denoised", *look, leaning=2 * math.log(max(strength, 1)))
