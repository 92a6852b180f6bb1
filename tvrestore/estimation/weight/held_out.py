"""The weight of Good's roughness that best predicts pixels which the solve has not seen."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.sampling import Sample, trial_model
from tvrestore.estimation.sky import measure_sky
from tvrestore.estimation.weight.quiet import quiet_weight
from tvrestore.problems.holes import filled
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.problems.sources import SourceProblem
from tvrestore.solvers.lbfgs import LBFGS
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, to_host

# Chosen on simulated stacks and skies, and the real ones.
_HIGHEST, _LOWEST, _STEP = 0.5, -5.0, 0.5
"""Powers of ten: the weights are tried downwards."""
_HELD = 1 / 8
"""The share of the pixels that is held out."""
_FEWEST, _USUAL = 8, 0.01
"""With fewer pixels held out than that, the weight is this."""
_LIMITS = Limits(1e-3, 40)
"""Each solve goes on from the last."""
_OUTLIER = 25
"""In mean deviances. What is missed by more, as a bad pixel is, counts for little."""
_AS_GOOD, _PAST_THE_BEST = 1.005, 1.01
"""Of the least loss. A blur hides the harm of a low weight, so the highest that is as good is taken."""
_DARKEST = 0.25
"""The share of the picture whose fine detail must not grow."""
_BRIGHTEST, _WORST = 0.99, 0.98
"""The quantiles above which a pixel's light or detail, and its deviance, count no more."""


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
        model = dataclasses.replace(model, mends_flux=False)
        data = np.asarray(part.normalised(units), np.float32)
        self._model, self._held = model, (rng.random(data.shape) < _HELD) & (data < model.ceiling)
        self._seen = np.where(self._held, np.float32("nan"), data)
        self._truth = np.maximum(data[self._held], 0).astype(float)
        light = _smoothed(filled(self._seen))
        # A deviance times the light is a squared error. The few brightest pixels must not decide.
        self.stakes = light[self._held].clip(0, np.quantile(light, _BRIGHTEST)) + 1e-9
        widely = _smoothed(light, 15)  # or it would pick the noise's own dips
        self._is_dark = widely <= np.quantile(widely, _DARKEST)
        self._last: Array | None = None
        self.sky = self._fine_detail(filled(data))

    def _fine_detail(self, values: Array) -> float:
        squares = (values - _smoothed(values))[self._is_dark] ** 2
        return math.sqrt(np.minimum(squares, np.quantile(squares, _BRIGHTEST)).mean())

    def tried(self, weight: float, backend: Backend) -> _Outcome:
        from scipy.special import kl_div

        problem = SourceProblem(self._seen, weight, self._model, backend)
        problem.begin_at(self._last)
        self._last = x = run(problem, LBFGS(), _LIMITS).x
        predicted = to_host(problem.blurred(x)[problem.frame])[self._held]
        deviances = kl_div(self._truth, np.maximum(predicted, 1e-4 * self._truth.mean() + 1e-20))
        return _Outcome(deviances, self._fine_detail(to_host(x[problem.frame])))


def _losses(deviances: Array, stakes: Array) -> Array:
    """For each row."""
    usual = np.minimum(deviances.T, np.quantile(deviances, _WORST, axis=1)).mean(0).min()
    return np.log1p(deviances / (_OUTLIER * usual + 1e-30)) @ stakes


def _smoothest(powers: list[float], losses: Array) -> float:
    """The power of ten, between those that were tried."""
    from scipy.interpolate import CubicSpline

    finely = np.linspace(powers[0], powers[-1], 10 * len(powers))
    # As a logarithm, the steep side bends the curve less.
    between = np.exp(CubicSpline(np.negative(powers), np.log(losses))(-finely))
    return float(finely[np.argmax(between <= _AS_GOOD * between.min())])


def _is_past_the_best(losses: Array) -> bool:
    is_level = len(losses) > 4 and losses[-3] < _AS_GOOD * losses[-1]
    return bool(is_level or losses[-1] > _PAST_THE_BEST * losses.min())


def held_out_weight(sample: Sample, units: Units, backend: Backend) -> float:
    """Raised, if need be, until the darkest part of a flat picture stays as quiet as it was."""
    sample, rng = sample.for_trials(), np.random.default_rng(0)
    model = trial_model(sample, units)
    crops = [_Crop(part.on_host(), model, units, rng) for part in sample.busy]
    stakes, most = np.concatenate([c.stakes for c in crops]), sum(c.sky for c in crops)
    if len(stakes) < _FEWEST:
        return _USUAL
    # Detail that grows at a higher weight than this is the scene's own. A stack's dark is haze.
    quiet = quiet_weight(sample.model, sample.space) if len(sample.space) < 3 else 0.0
    powers, deviances, skies, least = [_HIGHEST], list[Array](), list[float](), 0.0
    while True:
        outcomes = [crop.tried(10 ** powers[-1], backend) for crop in crops]
        deviances.append(np.concatenate([one.deviances for one in outcomes]))
        skies.append(sum(one.sky for one in outcomes))
        losses = _losses(np.array(deviances), stakes) + 1e-30
        if len(powers) > 1 and not least and skies[-1] > most > 0:
            least = min(10 ** np.interp(most, skies[-2:], powers[-2:]), quiet)
        if 10 ** powers[-1] < least or powers[-1] <= _LOWEST or _is_past_the_best(losses):
            return float(f"{max(10 ** _smoothest(powers, losses), least):.2g}")
        powers.append(powers[-1] - _STEP)
