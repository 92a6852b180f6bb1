"""The weight of Good's roughness that best predicts pixels which the solve has not seen."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.sampling import Sample, trial_model
from tvrestore.estimation.sky import measure_sky
from tvrestore.estimation.weight.ladder import lowest_at
from tvrestore.estimation.weight.linearised import quiet_weight
from tvrestore.problems.holes import filled
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.problems.sources import SourceProblem
from tvrestore.solvers.lbfgs import LBFGS
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, to_host

_POWERS = np.arange(0.5, -5.1, -0.5)
"""Of ten: the weights that are tried, in turn."""
_HELD = 1 / 8
_FEWEST, _USUAL = 8, 0.01
"""With fewer pixels held out than that, the weight is this."""
_LIMITS = Limits(1e-3, 60)
_OUTLIER = 25
"""In mean deviances. What is missed by more, as a bad pixel is, counts for little."""
_PAST_THE_BEST = 1.05
_DARKEST = 0.25
"""The share of the picture whose fine detail must not grow."""


class _Outcome(NamedTuple):
    deviances: Array
    sky: float
    """The size of the result's fine detail in the dark."""


def _smoothed(values: Array, side: int = 5) -> Array:
    from scipy.ndimage import uniform_filter

    return uniform_filter(values, (1, *[side] * (values.ndim - 1)))


class _Crop:
    def __init__(
        self, part: Observation, model: Model, units: Units, rng: np.random.Generator
    ) -> None:
        if model.floor and model.bounds:  # which lies elsewhere than this crop
            floor = measure_sky(part, model.bounds[0] * units.scale + units.offset)
            model = dataclasses.replace(
                model, floor=floor and floor.inner(units.offset, units.scale)
            )
        data = np.asarray(part.normalised(units), np.float32)
        self._model, self._held = model, (rng.random(data.shape) < _HELD) & (data < model.ceiling)
        self._seen = np.where(self._held, np.float32("nan"), data)
        self._truth = np.maximum(data[self._held], 0).astype(float)
        light = _smoothed(filled(self._seen))
        # A deviance times the light is a squared error. The few brightest pixels must not decide.
        self.stakes = light[self._held].clip(0, np.quantile(light, 0.99)) + 1e-9
        widely = _smoothed(light, 15)  # or it would pick the noise's own dips
        self._is_dark = widely <= np.quantile(widely, _DARKEST)
        self.sky = self._fine_detail(filled(data))

    def _fine_detail(self, values: Array) -> float:
        squares = (values - _smoothed(values))[self._is_dark] ** 2
        return math.sqrt(np.minimum(squares, np.quantile(squares, 0.99)).mean())

    def tried(self, weight: float, backend: Backend) -> _Outcome:
        from scipy.special import kl_div

        problem = SourceProblem(self._seen, weight, self._model, backend)
        x = run(problem, LBFGS(), _LIMITS).x
        predicted = to_host(problem.blurred(x)[problem.frame])[self._held]
        deviances = kl_div(self._truth, np.maximum(predicted, 1e-4 * self._truth.mean() + 1e-20))
        return _Outcome(deviances, self._fine_detail(to_host(x[problem.frame])))


def _losses(deviances: Array, stakes: Array) -> Array:
    """For each row."""
    usual = np.minimum(deviances.T, np.quantile(deviances, 0.98, axis=1)).mean(0).min()
    return np.log1p(deviances / (_OUTLIER * usual + 1e-30)) @ stakes


def held_out_weight(sample: Sample, units: Units, backend: Backend) -> float:
    """Raised, if need be, until the darkest part of the picture stays as quiet as it was."""
    sample, rng = sample.for_trials(), np.random.default_rng(0)
    model = trial_model(sample, units)
    crops = [_Crop(part.on_host(), model, units, rng) for part in sample.busy]
    stakes, most = np.concatenate([c.stakes for c in crops]), sum(c.sky for c in crops)
    if len(stakes) < _FEWEST:
        return _USUAL
    # Detail that grows at a higher weight than this is the scene's own.
    quiet = quiet_weight(sample.model, sample.space)
    deviances, skies, least = list[Array](), list[float](), 0.0
    for rung, power in enumerate(_POWERS):
        outcomes = [crop.tried(10**power, backend) for crop in crops]
        deviances.append(np.concatenate([one.deviances for one in outcomes]))
        skies.append(sum(one.sky for one in outcomes))
        losses = _losses(np.array(deviances), stakes)
        if rung and not least and skies[-1] > most > 0:
            least = min(10 ** np.interp(most, skies[-2:], _POWERS[rung - 1 : rung + 1]), quiet)
        if 10**power < least or losses[-1] > _PAST_THE_BEST * losses.min():
            break
    best = 10 ** np.interp(lowest_at(losses), range(len(_POWERS)), _POWERS)
    return float(f"{max(best, least):.2g}")
