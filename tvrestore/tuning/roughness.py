"""Where to end the hold-out search for Good's roughness: at the smoothest weight that predicts as well."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.estimation.sampling import Sample, trial_model
from tvrestore.estimation.sky import measure_sky
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.prior import Roughness
from tvrestore.model.units import Units
from tvrestore.problems.holes import filled
from tvrestore.solvers.loop import Limits
from tvrestore.support.arrays import Array, Shape, to_host
from tvrestore.tuning.held_out import FEWEST, HeldOut

# Chosen on simulated stacks and skies, and the real ones.
_HIGHEST, _LOWEST, _STEP = 0.5, -5.0, 0.5
"""Powers of ten: the weights are tried downwards."""
_HELD = 1 / 8
"""The share of the pixels that is held out."""
_USUAL = 0.01
"""The weight for too few pixels."""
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
# Not tuned.
_QUIET_WEIGHTS = np.geomspace(1e-6, 10, 71)


def _smoothed(values: Array, side: int = 5) -> Array:
    from scipy.ndimage import uniform_filter

    return uniform_filter(values, (1, *[side] * (values.ndim - 1)))


class _Crop(HeldOut):
    def __init__(
        self, part: Observation, model: Model, units: Units, rng: np.random.Generator
    ) -> None:
        if model.floor and model.bounds:  # which lies elsewhere than this crop
            floor = measure_sky(part, model.bounds[0] * units.scale + units.offset)
            model = dataclasses.replace(
                model, floor=floor and floor.inner(units.offset, units.scale)
            )
        data, model = (
            np.asarray(part.normalised(units), np.float32),
            dataclasses.replace(model, prior=Roughness()),
        )
        super().__init__(data, rng.random(data.shape) < _HELD, model)
        light = _smoothed(filled(self.seen))
        # A deviance times the light is a squared error. The few brightest pixels must not decide.
        self.stakes = light[self.held].clip(0, np.quantile(light, _BRIGHTEST)) + 1e-9
        widely = _smoothed(light, 15)  # or it would pick the noise's own dips
        self._is_dark = widely <= np.quantile(widely, _DARKEST)
        self.sky = self._fine_detail(filled(data))

    def _fine_detail(self, values: Array) -> float:
        squares = (values - _smoothed(values))[self._is_dark] ** 2
        return math.sqrt(np.minimum(squares, np.quantile(squares, _BRIGHTEST)).mean())

    def sky_of_the_last(self) -> float:
        """The size of that result's fine detail in the dark."""
        assert self.last is not None
        return self._fine_detail(to_host(self.last[self.frame]))


def _quiet_weight(model: Model, space: Shape) -> float:
    """The least at which white noise does not grow.

    Near any constant level, the method is a linear filter on the square root of the counts.
    """
    space = tuple(min(n, 64) for n in space)
    along = Grid((1, *space), spacing=model.spacing).eigenvalues()
    slopes, passed = functools.reduce(np.add.outer, along), np.ones(space)
    if psf := model.typical_psf:
        passed = psf.autocorrelation().cosine_spectrum(space).mean(0)
    passed, slopes = np.maximum(passed.ravel()[1:], 1e-14), slopes.ravel()[1:]
    amplified = np.mean(passed / (passed + _QUIET_WEIGHTS[:, None] * slopes / 2) ** 2, axis=1)
    return float(_QUIET_WEIGHTS[np.count_nonzero(amplified[:-1] > 1)])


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


def roughness_weight(sample: Sample, units: Units, backend: Backend) -> float:
    """Raised, if need be, until the darkest part of a flat picture stays as quiet as it was."""
    sample, rng = sample.for_trials().with_one_block(), np.random.default_rng(0)
    model = trial_model(sample, units)
    crops = [_Crop(part.on_host(), model, units, rng) for part in sample.busy]
    stakes, most = np.concatenate([c.stakes for c in crops]), sum(c.sky for c in crops)
    if len(stakes) < FEWEST:
        return _USUAL
    # Detail that grows at a higher weight than this is the scene's own. A stack's dark is haze.
    quiet = _quiet_weight(sample.model, sample.space) if len(sample.space) < 3 else 0.0
    powers, deviances, skies, least = [_HIGHEST], list[Array](), list[float](), 0.0
    while True:
        tried = [crop.deviances(10 ** powers[-1], backend, _LIMITS, goes_on=True) for crop in crops]
        deviances.append(np.concatenate(tried))
        skies.append(sum(crop.sky_of_the_last() for crop in crops))
        losses = _losses(np.array(deviances), stakes) + 1e-30
        if len(powers) > 1 and not least and skies[-1] > most > 0:
            least = min(10 ** np.interp(most, skies[-2:], powers[-2:]), quiet)
        if 10 ** powers[-1] < least or powers[-1] <= _LOWEST or _is_past_the_best(losses):
            return float(f"{max(10 ** _smoothest(powers, losses), least):.2g}")
        powers.append(powers[-1] - _STEP)
