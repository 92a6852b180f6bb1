"""Rough solves of the sample crops at a trial weight, and the statistics of their residuals."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.solvers.loop import Limits, run
from tvrestore.solvers.registry import SOLVERS, solver_for
from tvrestore.support.arrays import Array, to_host

_SMALLEST = 1e-30


def _mean_square(arrays: Sequence[Array], count: int) -> float:
    return sum(float(np.sum(np.square(array), dtype=float)) for array in arrays) / count


class Trials:
    """`crops` are normalised, with NaN where nothing was measured."""

    def __init__(
        self, crops: Sequence[Array], model: Model, cropped: bool, backend: Backend
    ) -> None:
        self.crops = [np.asarray(to_host(crop), np.float32) for crop in crops]
        self.model = dataclasses.replace(model, boundary="unknown") if cropped else model
        self.backend = backend
        # Denoising can leave a residual so small that a rough solve's error would drown it.
        self._limits = Limits(tol=3e-3 if model.kernel else 3e-4, max_iter=60)
        self.unmeasured = [np.isnan(crop) for crop in self.crops]
        self.count = sum(int(gaps.size - np.count_nonzero(gaps)) for gaps in self.unmeasured)
        values = np.concatenate(
            [c[~gaps] for c, gaps in zip(self.crops, self.unmeasured, strict=True)]
        )
        self.mean, self.contrast = (
            float(values.mean(dtype=float)),
            4 * float(values.std(dtype=float)),
        )
        self._trials: dict[float, Trial] = {}

    def __call__(self, weight: float) -> Trial:
        if weight not in self._trials:
            self._trials[weight] = Trial(self, weight)
        return self._trials[weight]

    def differences(self, order: int) -> Array:
        """Along every axis that is long enough, scaled so that white noise keeps its size."""
        parts = []
        for part in self.crops:
            axes = [axis for axis in range(1, part.ndim) if part.shape[axis] > order]
            for axis in axes:
                part = np.diff(part, order, axis) / math.sqrt(math.comb(2 * order, order))
            parts.append(part[np.isfinite(part)] if axes else np.zeros(0))
        return np.concatenate(parts)

    @property
    def data_gradient(self) -> float:
        """The mean length of the data's gradient, roughly."""
        squares = 0.0
        for axis in range(1, self.crops[0].ndim):
            steps = np.concatenate([np.diff(crop, axis=axis).ravel() for crop in self.crops])
            steps = np.abs(steps[np.isfinite(steps)])
            squares += float(steps.mean()) ** 2 if steps.size else 0.0
        return math.sqrt(squares)

    @cached_property
    def start_gradient(self) -> float:
        """The data's mean gradient, measured as that of a fit is."""
        problems = (ImageProblem(crop, 1.0, self.model, self.backend) for crop in self.crops)
        return (
            float(np.mean([p.regulariser.mean_gradient(p.start()) for p in problems])) + _SMALLEST
        )

    @cached_property
    def uniform(self) -> list[Array]:
        """The same random numbers for every weight, so that scores vary smoothly."""
        rng = np.random.default_rng(20_260)
        return [rng.random(crop.shape, np.float32) for crop in self.crops]

    def fit(
        self, data: Array, weight: float, like: tuple[str, int] | None = None
    ) -> tuple[Array, float, tuple[str, int]]:
        """``A x``, the mean gradient of x, and the method and steps that it took."""
        problem = ImageProblem(data, weight, self.model, self.backend)
        if like is None:
            solution = run(problem, solver_for(problem, "auto"), self._limits)
        else:
            solution = run(problem, SOLVERS[like[0]](), Limits(0, like[1]))
        blurred = np.array(to_host(problem.fidelity.blurred(solution.x)[problem.frame]))
        return (
            blurred,
            problem.regulariser.mean_gradient(solution.x),
            (solution.method, solution.iterations),
        )


class Trial:
    def __init__(self, trials: Trials, weight: float) -> None:
        self._trials, self.weight = trials, weight

    @cached_property
    def _fits(self) -> list[tuple[Array, float, tuple[str, int]]]:
        return [self._trials.fit(crop, self.weight) for crop in self._trials.crops]

    @cached_property
    def _deviations(self) -> list[Array]:
        """Of the noise at each pixel, relative to its usual size."""
        if self._trials.model.noise != "poisson":
            return [np.float32(1)] * len(self._fits)
        return [np.sqrt(np.maximum(fit[0] / self._trials.mean, 0.02)) for fit in self._fits]

    @cached_property
    def _residuals(self) -> list[Array]:
        trials = self._trials
        parts = zip(trials.crops, trials.unmeasured, self._fits, strict=True)
        return [np.where(gaps, 0, crop - fit[0]) for crop, gaps, fit in parts]

    @cached_property
    def variance(self) -> float:
        return _mean_square(self._residuals, self._trials.count) + _SMALLEST

    @property
    def gradient(self) -> float:
        return float(np.mean([fit[1] for fit in self._fits]))

    @cached_property
    def colour(self) -> float:
        """How uneven the residual's spectrum is: the log of ``E|R|⁴ / 2 (E|R|²)²``, 0 if white."""
        scores, sizes = [0.0], [_SMALLEST]
        for residual, deviation in zip(self._residuals, self._deviations, strict=True):
            for channel in residual / deviation:
                if (size := float(channel.std())) > 0:
                    power = np.abs(np.fft.rfftn((channel - channel.mean()) / size)) ** 2
                    scores.append(
                        math.log(np.mean(power**2, dtype=float) / power.mean(dtype=float) ** 2 / 2)
                    )
                    sizes.append(size)
        return float(np.average(scores, weights=sizes))

    @cached_property
    def freedom(self) -> float:
        """The share of a small random change in the data that the fit follows."""
        trials, size = (
            self._trials,
            0.1 * max(math.sqrt(self.variance), 3e-5 * self._trials.contrast),
        )
        followed = total = _SMALLEST
        parts = zip(
            trials.crops,
            trials.unmeasured,
            trials.uniform,
            self._fits,
            self._deviations,
            strict=True,
        )
        for crop, gaps, uniform, (fit, _, how), deviation in parts:
            nudged = crop + np.where(uniform < 0.5, np.float32(size), np.float32(-size)) * deviation
            if trials.model.noise == "poisson":
                nudged = np.maximum(nudged, 0)
            change = np.where(gaps, 0, nudged - crop)
            response = trials.fit(nudged, self.weight, how)[0] - fit
            followed += float(np.sum(response * change, dtype=float))
            total += float(np.sum(change**2, dtype=float))
        return min(max(followed / total, 0.0), 0.999)

    @property
    def prediction_error(self) -> float:
        """The log of the generalised cross-validation score, with a slight tax on freedom."""
        return math.log(self.variance / (1 - self.freedom) ** 2 * (0.85 + 0.15 * self.freedom))

    @cached_property
    def held_out_error(self) -> float:
        """The log of the absolute error at a tenth of the pixels, which the fit does not see."""
        trials, total = self._trials, _SMALLEST
        for crop, gaps, uniform in zip(
            trials.crops, trials.unmeasured, trials.uniform, strict=True
        ):
            held = (uniform < 0.1) & ~gaps
            if held.any() and not (held | gaps).all():
                fit = trials.fit(np.where(held, np.float32("nan"), crop), self.weight)[0]
                total += float(np.sum(np.abs(fit - crop)[held], dtype=float))
        return math.log(total)
