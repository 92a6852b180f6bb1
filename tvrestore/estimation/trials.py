"""Rough solves of the sample crops at a trial weight, and what their residuals show."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.estimation.noise_model import NoiseModel, power_at
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, to_host

_STEPS = 16
_SMALLEST = 1e-30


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
    colour: float
    """How uneven the residual's spectrum is: the log of ``E|R|⁴ / 2 (E|R|²)²``, 0 if white."""


def fitted(
    data: Array, weight: float, model: Model, backend: Backend, limits: Limits
) -> tuple[Array, float]:
    """``A x`` on the host, and x's TV for each sample."""
    problem = ImageProblem(data, weight, model, backend)
    x = run(problem, ADMM(), limits).x
    samples = len(data) * math.prod(problem.grid.extent or problem.grid.space)
    blurred = np.array(to_host(problem.fidelity.blurred(x)[problem.frame]))
    return blurred, problem.regulariser.size(x) / samples


class Trials:
    """`crops` have one shape, and are in the solvers' units with NaN where nothing was measured.

    `noise` is in the image's units, which are `scale` times as large.
    """

    def __init__(
        self,
        crops: Sequence[Array],
        model: Model,
        noise: NoiseModel,
        scale: float,
        backend: Backend,
    ) -> None:
        assert model.kernel
        self._crops, self._model, self._backend = crops, model, backend
        space = crops[0].shape[1:]
        self._axes = tuple(range(1, len(space) + 1))
        frequencies = [*map(np.fft.fftfreq, space[:-1]), np.fft.rfftfreq(space[-1])]
        along = Grid((1, *space), True, model.spacing).eigenvalues()
        laplacian = functools.reduce(np.add.outer, [*along[:-1], along[-1][: len(frequencies[-1])]])
        self._laplacian = laplacian.astype(np.float32)
        self._gain = self._power(model.kernel.wrapped(space, np.float32))
        self._noise = (power_at(noise, frequencies).mean(0) / scale**2).astype(np.float32)
        # Near the frame, unseen pixels let the fit follow more of the data.
        tapers = [
            np.pad(
                np.hanning(inside := max(n - 2 * r, min(n, 3))) ** 0.25,
                ((n - inside) // 2, (n - inside + 1) // 2),
            )
            for n, r in zip(space, model.kernel.radius, strict=True)
        ]
        self._window = functools.reduce(np.multiply.outer, tapers).astype(np.float32)
        self._done: dict[float, Trial] = {}

    def _power(self, images: Array) -> Array:
        from scipy.fft import rfftn

        spectra = rfftn(images, axes=self._axes)
        return (spectra.real**2 + spectra.imag**2).mean(0)

    def __call__(self, weight: float) -> Trial:
        if weight not in self._done:
            self._done[weight] = self._try(weight)
        return self._done[weight]

    def _try(self, weight: float) -> Trial:
        from scipy.fft import rfftn

        power, variation, colours, sizes = np.zeros_like(self._gain), _SMALLEST, [], []
        # Under a light weight the residual is so small that a rough solve's error would drown it.
        limits = Limits(0, _STEPS if weight * self.unit > 5e-5 else 4 * _STEPS)
        for crop in self._crops:
            fit, size = fitted(crop, weight, self._model, self._backend, limits)
            window = self._window * ~np.isnan(crop)
            residual = np.nan_to_num(np.where(crop >= self._model.ceiling, 0, crop - fit)) * window
            spectra = rfftn(residual, axes=self._axes)
            spectra = (spectra.real**2 + spectra.imag**2) * (
                len(crop) / (float(np.sum(window**2)) + _SMALLEST)
            )
            power += spectra.mean(0) / len(self._crops)
            variation += size / len(self._crops)
            sizes += [float(channel.mean()) + _SMALLEST for channel in spectra]
            colours += [
                np.mean((c / s) ** 2, dtype=float)
                for c, s in zip(spectra, sizes[-len(crop) :], strict=True)
            ]
        # About this result, TV acts like a linear filter.
        stiffness = np.float32(min(weight * self.unit / variation, 1e6)) * self._laplacian
        followed = self._gain / (self._gain + stiffness + 1e-12)
        balance = followed * (1 - followed) / (self._gain + stiffness + 1e-12)
        in_balance = followed * (1 - followed) + 1e-12
        return Trial(
            variation,
            float(followed.mean()),
            float(np.sum(in_balance * self._noise) / in_balance.sum()),
            float(power.mean() / max(1 - followed.mean(), 1e-3)),
            float(np.sum(balance * power) / (np.sum(balance * (1 - followed)) + _SMALLEST)),
            math.log(max(np.average(colours, weights=sizes) / 2, 1)),
        )

    @cached_property
    def unit(self) -> float:
        """What a weight is worth under a squared data term. Poisson's is that over the mean."""
        if self._model.noise != "poisson":
            return 1.0
        return max(statistics.fmean(float(np.nanmean(crop)) for crop in self._crops), 1e-9)
