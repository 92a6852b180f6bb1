"""Which weight to take. docs/choosing.md explains the rules.

Generalised cross-validation (GCV) is nearly exact when the noise is white and the PSF right, and
far too low when they are not. The whitest residual is then about right, but otherwise too high.
So GCV decides, down to a floor that the whitest residual sets.
"""

from __future__ import annotations

import math

import numpy as np

from tvrestore.estimation.grain import grain_variance
from tvrestore.estimation.ladder import Ladder
from tvrestore.estimation.trials import Trial, Trials

_TOO_FEW_SAMPLES = 100
_NOISE_FREE = 6e-4
"""Of the contrast: a prediction error well below what rounding to 8 bits leaves."""
_STEADY = 0.65
"""Of the data's TV: the most that one rung may take from the result's."""


def choose(trials: Trials) -> float:
    if trials.model.noise == "impulse":
        return _for_outliers(trials)
    if trials.contrast == 0:
        return 1e-6
    # Photon noise acts like Gaussian noise under a data term that is divided by the mean.
    unit = trials.contrast / (trials.mean if trials.model.noise == "poisson" else 1)
    rough = trials.differences(2)
    noise = max(math.sqrt(float((rough**2).mean())) / trials.contrast if rough.size else 0.1, 1e-7)
    if trials.model.kernel is None:
        return _for_denoising(trials, unit, noise)
    if trials.count < 4 * _TOO_FEW_SAMPLES:
        return unit * math.pow(max(noise, 2e-3), 1.6)
    return _for_deblurring(trials, unit, noise)


def _for_outliers(trials: Trials) -> float:
    """Cross-validation on held-out pixels. Without blur, nothing is removed below a weight of ½."""
    dims = sum(n > 1 for n in trials.crops[0].shape[1:]) or 1
    # An outlier of height 1 adds this much to TV, and goes if that costs more than its misfit.
    perimeter = 2 * dims if trials.model.tv == "anisotropic" else dims + math.sqrt(dims)
    least = 2 / perimeter
    blurred = trials.model.kernel is not None
    ladder = (
        Ladder(0.05, 2.0, 1e-3, 3.0) if blurred else Ladder(least * 1.25, 1.25, least * 0.8, 5.0)
    )
    if trials.count < _TOO_FEW_SAMPLES or trials.contrast == 0:
        return ladder.start
    # A fit that lacks a tenth of the data prefers a slightly lower weight than the full one.
    return 1.2 * ladder.descend(lambda weight: trials(weight).held_out_error)


def _for_denoising(trials: Trials, unit: float, noise: float) -> float:
    start = unit * noise * min(0.9, 0.2 + 6 * noise)
    if trials.count < _TOO_FEW_SAMPLES:
        return start / 2
    floor = 2 * grain_variance(trials.crops) / (trials.data_gradient or 1) * unit / trials.contrast
    floor *= math.sqrt(len(trials.crops[0])) if trials.model.tv == "vectorial" else 1
    lowest = max(floor, start / 300)
    ladder = Ladder(max(start, 1.5 * lowest), 1.5, lowest, 30 * max(start, lowest))
    return max(ladder.descend(lambda weight: trials(weight).prediction_error), lowest)


def _for_deblurring(trials: Trials, unit: float, noise: float) -> float:
    ladder = Ladder(unit * max(1.5 * noise**1.6, 3e-4), 2.5, unit * 3e-7, unit * 3)
    whitest = ladder.descend(lambda weight: trials(weight).colour)
    rung = round(ladder.rung(whitest))
    doubt = _doubt(trials(ladder.weight(rung)))
    # A blur along three axes hides so much of the result's noise that GCV is flat there.
    reach = (
        1.8 if trials.model.kernel and np.count_nonzero(trials.model.kernel.radius) == 3 else 3.5
    )
    floor = whitest / (reach ** (1 - doubt) * 1.1**doubt)

    # Only without noise does GCV go on falling steeply.
    best = ladder.descend(
        lambda weight: trials(weight).prediction_error,
        rung,
        give_up=lambda weight, gain: weight < floor and gain < 0.3,
    )
    last = trials(ladder.weight(math.ceil(ladder.rung(best) - 1e-9)))
    if math.exp(last.prediction_error / 2) < _NOISE_FREE * trials.contrast:
        return best
    weight = max(best, floor)
    return _without_speckle(trials, ladder, weight) if doubt > 0.2 or last.colour > 2 else weight


def _doubt(trial: Trial) -> float:
    """From 0 if the noise is white and the PSF right, to 1 if they are surely not."""
    # Fitting colours even white noise, the more so the more of it the fit follows.
    excess = math.expm1(trial.colour) * (1 - trial.freedom) / max(trial.freedom, 0.05)
    return min(max(math.log(max(excess, 1e-9) / 0.6, 3), 0), 1)


def _without_speckle(trials: Trials, ladder: Ladder, weight: float) -> float:
    """Raise a weight until the result's TV no longer hangs on it.

    Edges keep their TV as the weight rises, and amplified grain loses it fast. A camera's grain
    is coloured, so a residual can be at its whitest with most of the grain still in the result.
    """

    def excess(rung: int) -> float:
        lost = trials(ladder.weight(rung)).gradient - trials(ladder.weight(rung + 1)).gradient
        return math.log(max(lost / trials.start_gradient, 1e-9) / _STEADY)

    rung = first = math.floor(ladder.rung(weight))
    while excess(rung) > 0 and ladder.weight(rung) < ladder.highest:
        rung += 1
    if rung == first:
        return weight
    return ladder.weight(rung + 0.5 - excess(rung) / min(excess(rung) - excess(rung - 1), -1e-9))
