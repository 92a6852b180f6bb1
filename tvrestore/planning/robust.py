"""For a photograph under `restore`: how well its PSF fits, and the weight that follows."""

from __future__ import annotations

import dataclasses
import math
import statistics
from typing import NamedTuple

import numpy as np

from tvrestore.estimation.colour_detail import fine_colour
from tvrestore.estimation.curve import curve_cost
from tvrestore.estimation.dark_rim import has_dark_rim
from tvrestore.estimation.psf_fit import (
    EXACT,
    IN_PART,
    SMALLEST,
    PsfFit,
    measure_psf_fit,
    measure_varying_fit,
)
from tvrestore.estimation.psf_measures import crispness, fit_measures, shape_measures, squeezed
from tvrestore.estimation.sampling import busiest_regions, detail
from tvrestore.estimation.survey import Survey
from tvrestore.estimation.taps import is_formula, widths
from tvrestore.fitted.network import Measures, network
from tvrestore.model.fit import Robust
from tvrestore.model.forward import Blur
from tvrestore.model.noise import grain
from tvrestore.planning.blur import Blurring, host_backend
from tvrestore.planning.options import Options
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller
from tvrestore.tuning.fitted import is_white

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_FOR_NOISE, _FOR_ERROR, _UNSEEN_ERROR, _WORST = 0.07, 0.47, 0.022, 0.03
"""Factors on the starting weight: for the noise; and by the PSF's width, for its error and for the part
of that which a fit takes for noise. And the most error that counts."""
_CAUCHY_SCALES = 18.0, 10.0, 5.0
"""With an exact PSF; with most others; and with a wrong one whose result will not be checked."""
_WHITE = 1.4
"""The most `grain` of noise that no camera's processing has touched."""
_OF_A_GRID = 0.35
"""On the weight for errors. Most of what a window shows as a grid's error is its change in there."""
_FOR_A_CURVE = 25_000, 7
"""Under a grid, the pixels of a window in which that is tried, and how many windows."""
_LARGE, _ROUNDING = 400_000, 0.55 / 255
"""The pixels from which colour may be solved at half size; and the most `fine_colour`, of the range."""
_MEASURED = 0.97
"""The least share, for that. A pixel at half size is missing if any of its four is."""
_LOWEST_BLACK, _OVER_BLOCKS = -0.05, 1.5
"""Of white: the lowest black under a curve. And the most that the spectrum's noise may be over the
blocks'."""


class Assessment(NamedTuple):
    robust: Robust
    weight: float
    """In place of that of the trial solves, which take the PSF at its word."""
    psf_fit: PsfFit
    measures: Measures
    has_coarse_colour: bool
    """Whether half the size holds all the detail of its colour."""

    @property
    def fits(self) -> bool:
        """All over, and with no error to be seen."""
        return (self.robust.is_exact or self.psf_fit.error < EXACT) and not self.psf_fit.lacking


def _starting_weight(psf_fit: PsfFit, psf: Array, is_uniform: bool) -> float:
    """For one channel. The fitted model's answer is a factor on it."""
    gradient, noise = psf_fit.gradient, psf_fit.noise
    # The error is as coarse as the PSF is wide, and coarse echoes take more weight to hold down.
    error = _FOR_ERROR * min(psf_fit.error, _WORST) * gradient + _UNSEEN_ERROR * noise
    for_errors = error * float(widths(psf)[1] + 1) * (1 if is_uniform else _OF_A_GRID)
    return _FOR_NOISE * noise**2 / gradient + for_errors


def _curve_cost(survey: Survey, blur: Blur, options: Options) -> float | None:
    """None if the values cannot lie on a camera's curve."""
    picture = survey.luminance
    if survey.is_light or not _LOWEST_BLACK * picture.white <= picture.offset < 0.5 * picture.white:
        return None
    backend = host_backend(options, options.workers)
    if blur.is_uniform:
        return curve_cost(picture, blur.psf().taps.mean(0), backend)
    regions = busiest_regions(survey.pixels, blur.radius, *_FOR_A_CURVE)
    costs = [curve_cost(picture.part(one), blur.psf(one).taps.mean(0), backend) for one in regions]
    return statistics.median(costs)


def _is_untouched(survey: Survey, psf_fit: PsfFit) -> bool:
    """By a camera's processing, which colours the noise."""
    return grain(survey.noise) < _WHITE or psf_fit.noise < 1e-3 * survey.luminance.unit


def _has_coarse_colour(
    survey: Survey, blurring: Blurring, psf_fit: PsfFit, options: Options
) -> bool:
    """Clipped, coloured lamps need their channels together."""
    is_plain = not (options.linear or options.bounds or callable(options.refine))
    if not (
        is_plain and len(survey.stored.values) == 3 and blurring.psf and len(blurring.psf.taps) == 1
    ):
        return False
    if math.prod(survey.stored.space) < _LARGE or survey.luminance.is_night:
        return False
    if min(detail(part)[0] for part in survey.busy) < _MEASURED:
        return False
    return fine_colour(survey.busy) < min(_ROUNDING * survey.luminance.unit, psf_fit.noise)


def _measured(survey: Survey, blur: Blur) -> PsfFit:
    if blur.is_uniform:
        taps = blur.psf().taps.mean(0)
        may_be_exact = is_formula(taps) and grain(survey.noise) < _WHITE
        return measure_psf_fit(survey.luminance, taps, may_be_exact)
    return measure_varying_fit(survey.luminance, blur)


def _psf_fit(survey: Survey, blurring: Blurring, blur: Blur) -> PsfFit:
    found = blurring.psf_fit or _measured(survey, blur)
    if blur.is_uniform and not blurring.psf_fit and found.lacking > IN_PART:
        warn_caller(
            f"the PSF does not hold in {found.lacking:.0%} of the image, which is sharper than that "
            "blur allows and stays as it came; try a smaller PSF, or use deblur to apply it anyway"
        )
    # In a small picture, fine texture can pass for noise.
    noise = float(np.clip(survey.noise.std, found.noise / _OVER_BLOCKS, found.noise))
    return dataclasses.replace(found, noise=noise)


def assess(survey: Survey, blurring: Blurring, options: Options) -> Assessment | None:
    """None for all but a 2-D image of some size, with a blur and square pixels."""
    space, blur = survey.stored.space, blurring.blur
    if not (blur and len(space) == 2):
        return None
    if min(space) < SMALLEST or np.ptp(np.array(1 if options.spacing is None else options.spacing)):
        return None
    psf, channels = blur.typical.taps.mean(0), len(survey.stored.values)
    if not (psf_fit := _psf_fit(survey, blurring, blur)).gradient:
        return None
    picture = survey.luminance
    # The rim misleads the other measures, but itself shows that this PSF was applied to these values.
    is_computed = blurring.belief is None and blur.is_uniform and has_dark_rim(picture, psf)
    cost = None if is_computed else _curve_cost(survey, blur, options)
    start = _starting_weight(psf_fit, psf, blur.is_uniform)
    measures = (
        shape_measures(psf)
        | crispness(picture, psf)
        | fit_measures(psf_fit, picture.unit)
        | {"start": math.log2(start / picture.unit + 1e-9), "night": float(picture.is_night)}
        | {"curve cost": squeezed(4 * (cost or 1) - 4), "may have a curve": float(bool(cost))}
    )
    octaves, for_a_curve = network("deblurring")(measures).tolist()
    has_curve = cost is not None and for_a_curve > 0
    if has_curve and (cost or 1) >= 1 and not picture.is_night:
        # The model has seen few instruments' pictures, so for those the trial must agree.
        has_curve = not (survey.look and is_white(survey.look))
    is_exact = psf_fit.error < EXACT and is_formula(psf) and not has_curve
    is_exact = is_computed or (is_exact and _is_untouched(survey, psf_fit))
    is_unchecked = blurring.belief is None and psf_fit.error >= EXACT
    is_unchecked = is_unchecked and bool(survey.look and is_white(survey.look))
    robust = Robust(
        slack=(1 + channels) * psf_fit.noise**2,
        gradient=psf_fit.gradient,
        cauchy_scale=_CAUCHY_SCALES[0 if is_exact else 2 if is_unchecked else 1],
        is_exact=is_exact,
        curve=(0.0, picture.white) if has_curve else None,
        validity=psf_fit.validity,
    )
    is_coarse = not is_exact and _has_coarse_colour(survey, blurring, psf_fit, options)
    return Assessment(
        robust, math.sqrt(channels) * start * 2**octaves, psf_fit, measures, is_coarse
    )
