"""The weight for deblurring: the noise's variance over the gradient, for each value that is fitted."""

from __future__ import annotations

import math

from tvrestore.tuning.ladder import Ladder
from tvrestore.tuning.trials import Trial, Trials

# Chosen on scikit-image's samples, under simulated blur and noise.
EVIDENCE = 1.7
"""The least error lies at this multiple of the most likely weight."""
_NOISE_FREE = 3e-4
"""Of the contrast: a residual well below what rounding to 8 bits leaves."""
_ROUNDS = 5
"""The most trial solves towards that weight."""
_OF_A_FIT = 0.7
"""The autocorrelation that a fit gives white noise, for each degree of freedom."""
_LEAST_NOISE, _AS_NOISE = 0.6, 0.75
"""Of the residual: the least that is noise, and what counts as noise under a wrong PSF."""
_LEAST_RATIO, _MOST_RATIO, _NO_DOUBT = 0.75, 1.33, 0.2
"""The ratios between two rounds' weights within which it has settled; and the doubt that is none."""
_STEP, _REACH, _BELOW_WHITEST = 2.5, 12, 1.2
"""Of the search for the whitest residual: its step and its reach. And how far the weight stays below
that one."""


def _doubt(trial: Trial) -> float:
    """From 0 if the residual is as white as a fit leaves white noise, to 1 if it surely is not."""
    return min(max((trial.autocorrelation - _OF_A_FIT * trial.freedom) / 0.5, 0), 1)


def _variance(trial: Trial) -> float:
    """The measured noise, as far as the residual bears it out. A wrong PSF's error is noise too."""
    measured = min(max(trial.noise, _LEAST_NOISE * trial.residual), trial.residual)
    return measured + _doubt(trial) * max(_AS_NOISE * trial.residual_in_balance - measured, 0)


def deblurring_weight(
    trials: Trials, start: float, most: float, contrast: float, dims: int
) -> float:
    """The weight at which ``weight TV(x)`` is the variance times the fit's degrees of freedom.

    That is where the data are most likely. All is in the solvers' units.
    """
    least, weight = 3e-7 * contrast / trials.unit, start
    for _ in range(_ROUNDS):
        tried, trial = weight, trials(weight)
        goal = (
            EVIDENCE
            * max(dims / 2, 1)
            * _variance(trial)
            * trial.freedom
            / trial.variation
            / trials.unit
        )
        weight = min(max(goal, least, tried / 10), most, 10 * tried)
        if _LEAST_RATIO < weight / tried < _MOST_RATIO:
            break
    if trial.residual < (_NOISE_FREE * contrast) ** 2:
        return max(weight / 4, least)  # what is left is the rough solve's own error
    if dims == 2 and _doubt(trial) < _NO_DOUBT:
        return weight
    # A fit can absorb a wrong PSF's error, and so hide it. It shows as autocorrelation in the residual.
    ladder = Ladder(tried, _STEP, tried / 2, min(max(most, tried), _REACH * tried))
    whitest = ladder.descend(lambda weight: trials(weight).autocorrelation)
    nearest = trials(ladder.weight(round(math.log(whitest / tried, ladder.factor))))
    return max(weight, whitest / _BELOW_WHITEST / math.pow(4, 1 - _doubt(nearest)))
