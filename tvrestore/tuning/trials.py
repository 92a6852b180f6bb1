"""Rough solves of the sample crops at a trial weight, and what their residuals show."""

from __future__ import annotations

import math
import statistics
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.estimation.sampling import Sample, trial_crops, trial_model
from tvrestore.model.model import Model
from tvrestore.model.noise import NoiseModel, power_at
from tvrestore.model.units import Units
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, to_host
from tvrestore.tuning.periodogram import Periodogram

# Chosen on scikit-image's samples, under simulated blur and noise.
STEPS = 16
"""Of a rough solve."""
_NEAR = 1.35
"""The ratio of weights within which an earlier solve serves."""
_SMALLEST = 1e-30
_LIGHT = 5e-5
"""The weight below which a solve takes four times the steps."""


class Trial(NamedTuple):
    variation: float
    """The result's TV, for each sample."""
    freedom: float
    """The share of the data that the fit is free to follow."""
    noise: float
    """The measured noise's power at the frequencies where the smoothing and the data are in balance."""
    residual: float
    """The residual's power, corrected for what the fit has followed."""
    residual_in_balance: float
    autocorrelation: float
    """How uneven the residual's spectrum is: the log of ``E|R|⁴ / 2 (E|R|²)²``, 0 if white."""


def _fitted(
    data: Array, weight: float, model: Model, backend: Backend, steps: int
) -> tuple[Array, float]:
    """``A x`` on the host, and x's TV for each sample."""
    problem = InverseProblem(data, weight, model.without_robustness(), backend)
    x = run(problem, ADMM(), Limits(0, steps)).x
    samples = len(data) * math.prod(problem.grid.extent or problem.grid.space)
    blurred = np.array(to_host(problem.fidelity.blurred(x)[problem.frame]))
    return blurred, problem.regulariser.size(x) / samples


class RoughSolves:
    """Of a sample's crops, which are in the solvers' units with NaN where nothing was measured."""

    def __init__(self, sample: Sample, units: Units, backend: Backend) -> None:
        self.sample, self.units, self.backend = sample, units, backend
        self._done: dict[float, tuple[list[Array], float]] = {}

    @cached_property
    def _small(self) -> Sample:
        return self.sample.for_trials()

    @cached_property
    def model(self) -> Model:
        return trial_model(self._small, self.units)

    @cached_property
    def crops(self) -> list[Array]:
        return trial_crops(self._small, self.units)

    @cached_property
    def unit(self) -> float:
        """What a weight is worth under a squared data term. Poisson's is that over the mean."""
        if self.model.fit.noise != "poisson":
            return 1.0
        return max(statistics.fmean(float(np.nanmean(crop)) for crop in self.crops), 1e-9)

    def at(self, weight: float, steps: int = STEPS) -> tuple[list[Array], float]:
        """``A x`` of each crop, and the mean TV for each sample."""
        # Where channels are independent, the crops are solved as the channels of one image.
        psf, crops = self.model.typical_psf, self.crops
        is_apart = self.model.prior.norm != "vectorial" and not (psf and len(psf.taps) > 1)
        solved = [
            _fitted(data, weight, self.model, self.backend, steps)
            for data in ([np.concatenate(crops)] if is_apart else crops)
        ]
        fits = np.split(np.concatenate([fit for fit, _ in solved]), len(crops))
        self._done[weight] = fits, statistics.fmean(size for _, size in solved)
        return self._done[weight]

    def near(self, weight: float) -> tuple[list[Array], float]:
        """The same, from an earlier solve if one had about that weight."""
        close = (
            [tried for tried in self._done if 1 / _NEAR < tried / weight < _NEAR] if weight else []
        )
        return self._done[min(close, key=lambda w: abs(w - weight))] if close else self.at(weight)


class Trials:
    """`noise` is in the image's units, which are `scale` times the solvers'."""

    def __init__(self, solves: RoughSolves, noise: NoiseModel, scale: float) -> None:
        self._solves, crops, model = solves, solves.crops, solves.model
        self._spectra = Periodogram(crops[0].shape[1:], model)
        self._noise = (power_at(noise, self._spectra.frequencies).mean(0) / scale**2).astype(
            np.float32
        )
        self.unit = solves.unit
        self._done: dict[float, Trial] = {}

    def __call__(self, weight: float) -> Trial:
        if weight not in self._done:
            self._done[weight] = self._try(weight)
        return self._done[weight]

    def _try(self, weight: float) -> Trial:
        # Under a light weight the residual is so small that a rough solve's error would drown it.
        steps = STEPS if weight * self.unit > _LIGHT else 4 * STEPS
        fits, variation = self._solves.at(weight, steps)
        variation += _SMALLEST
        spectra = np.concatenate(list(map(self._spectra, self._solves.crops, fits)))
        power, sizes = spectra.mean(0), [float(s.mean()) + _SMALLEST for s in spectra]
        unevenness = [
            np.mean((s / size) ** 2, dtype=float) for s, size in zip(spectra, sizes, strict=True)
        ]
        # About this result, TV acts like a linear filter.
        stiffness = np.float32(min(weight * self.unit / variation, 1e6)) * self._spectra.laplacian
        total = self._spectra.gain + stiffness + 1e-12
        followed = self._spectra.gain / total
        balance = followed * (1 - followed) / total
        in_balance = followed * (1 - followed) + 1e-12
        return Trial(
            variation,
            float(followed.mean()),
            float(np.sum(in_balance * self._noise) / in_balance.sum()),
            float(power.mean() / max(1 - followed.mean(), 1e-3)),
            float(np.sum(balance * power) / (np.sum(balance * (1 - followed)) + _SMALLEST)),
            math.log(max(np.average(unevenness, weights=sizes) / 2, 1)),
        )
