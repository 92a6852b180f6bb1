"""A photograph's given PSF, made smaller where the photograph shows it to be too large."""

from __future__ import annotations

import numpy as np

from tvrestore.estimation.luminance import scale_of
from tvrestore.estimation.psf_fit import IN_PART, SMALLEST, measure_psf_fit
from tvrestore.estimation.psf_size import excess_size
from tvrestore.estimation.survey import Survey
from tvrestore.estimation.taps import moved
from tvrestore.model.forward import Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.planning.blur import Blurring
from tvrestore.planning.options import Options
from tvrestore.planning.prior import shows_sources
from tvrestore.support.messages import warn_caller


def excess_for(survey: Survey, options: Options) -> float:
    """In half octaves. The PSF of a moving subject is too large only for what is sharp."""
    space, psf = survey.stored.space, survey.psf
    if psf is None or len(space) != 2 or min(space) < SMALLEST or options.prior == "sources":
        return 0.0
    if options.prior == "auto" and len(survey.stored.values) == 1 and shows_sources(survey):
        return 0.0
    excess = excess_size(survey.luminance, taps := psf.taps.mean(0), SMALLEST)
    if not excess or measure_psf_fit(survey.luminance, taps).lacking > IN_PART:
        return 0.0
    warn_caller(
        f"the PSF does not fit this image, and could fill it with echoes; it is taken at "
        f"{1 / scale_of(excess):.0%} of its size, which fits far better. deblur applies it as it is"
    )
    return excess


def made_smaller(blurring: Blurring, excess: float) -> Blurring:
    if not excess or blurring.psf is None:
        return blurring
    taps = np.array([moved(plane, 0, excess) for plane in blurring.psf.taps])
    note = f"took the PSF at {1 / scale_of(excess):.0%} of its size"
    return Blurring(Convolution(Kernel.centred(taps)), True, (*blurring.notes, note))
