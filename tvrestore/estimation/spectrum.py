"""How likely a window's spectrum is under a blur.

The model is ``scene (|H|² + error) + noise``. The scene falls as a power of the frequency, about
as natural ones do, and varies smoothly with the direction.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from tvrestore.backends.protocol import Grid
from tvrestore.estimation.luminance import shrunk, without_holes
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
WINDOW = 352
"""The side of the window whose spectrum stands for a photograph's."""
_LOWEST, _HIGHEST = 0.025, 0.45
"""In cycles a pixel."""
_THINNED_FROM = 0.14, 0.25
"""The frequencies from which every second, and every fourth, stands for the rest."""
_SLOPE, _STEEPER, _FLATTER, _ROUND = -2.4, 1.0, 0.1, 0.02
"""The usual power of a scene; and the price of a steeper one, a flatter one, and a direction."""
_USUAL_ERROR = 0.006
"""What any real PSF may have. A camera's curve and sharpening alone fill its zeros that far."""
_MOST_FALL, _MIDDLING = 0.6, (2 * math.pi * 0.25) ** 2
"""The noise may be smoothed by a Gaussian of that variance. Its level is told at a quarter cycle."""
_SECTORS = 36
"""How many directions may each have a strength of their own."""
_SPIKE = 5
"""A pattern in the scene makes a spike. Beyond this multiple of the model it counts for little."""
_FADE = 0.15
"""The share of a window's side over which it fades in."""
_PER_BIN, _FEWEST_CYCLES = 67, 2.5
"""The pixels of a window's side for each frequency that is averaged; and the fewest cycles across it."""
_WEIGHTING = -1.5
"""The power of the frequency that it is weighted by."""
_FIRST_ERROR, _LEAST_PASSED, _COARSE, _COARSEST = -6.5, 0.01, 0.06, 0.02
"""A fit's start: the log of the error; the least that is passed; and the frequency and quantile that
show the scene."""
_FINE, _QUIET = 0.35, 0.2
"""And those that show the noise."""

Gain = Callable[[Array, Array, Array], Array]
"""``|H|²`` from rows of a blur's parameters, and the frequencies along rows and columns."""


class SpectrumFit(NamedTuple):
    misfit: float
    """The negative log-likelihood for each frequency."""
    shape: Array
    """The blur's parameters."""
    noise: float
    """Its standard deviation, as at middling frequencies."""
    error: float
    """The share of the scene's power that comes through where the blur should pass none."""
    band: float
    """The area, in squared cycles a pixel, over which the blurred scene stands above noise and error."""


class _Model(NamedTuple):
    ratio: Array
    """Of the measured power to the model's."""
    sharp: Array
    noise: Array
    """The scene's power and the noise's, over the model's."""
    passed: Array
    error: Array


def taper(count: int) -> Array:
    """Tukey's window. Importing scipy.signal for it would double the command's time to start."""
    inwards = np.minimum(np.arange(count), np.arange(count)[::-1]) / (_FADE * (count - 1))
    return (1 - np.cos(np.pi * np.minimum(inwards, 1))) / 2


def _periodogram(grey: Array) -> Array:
    """Of the gradient, and then undone, so that strong low frequencies do not leak."""
    window = np.outer(*(taper(n - 1) for n in grey.shape)).astype(np.float32)
    steps = np.diff(grey, axis=0)[:, :-1], np.diff(grey, axis=1)[:-1]
    shape = [fast_size(n) for n in window.shape]
    power = sum(np.abs(fft.rfft2(window * step, shape)) ** 2 for step in steps)
    along = Grid((1, *shape), periodic=True).eigenvalues()
    return (
        power / (np.add.outer(along[0], along[1][: shape[1] // 2 + 1]) + 1e-9) / np.sum(window**2)
    )


def _positive(power: Array) -> Array:
    return (power + 1e-12 * power.max() + 1e-20).astype(float)


class Spectrum:
    """The periodogram, averaged in small squares. Low frequencies, which are few, weigh more."""

    def __init__(self, window: Array) -> None:
        self.whole = _periodogram(without_holes(window))
        self._space = len(self.whole), 2 * self.whole.shape[1] - 2
        self._bin = min(max(min(window.shape) // _PER_BIN, 1), 3)
        grids = np.fft.fftfreq(self._space[0])[:, None], np.fft.rfftfreq(self._space[1])
        down, across = map(self._binned, np.broadcast_arrays(*grids))
        radius = np.hypot(down, across)
        self._used = (radius > max(_LOWEST, _FEWEST_CYCLES / min(window.shape))) & (
            radius < _HIGHEST
        )
        # In a large window, every second or fourth of the high frequencies stands for the rest.
        rows, columns = np.indices(radius.shape, sparse=True)
        skip = (
            2 ** np.digitize(radius, _THINNED_FROM) if radius.size > 2500 else np.ones_like(radius)
        )
        self._used &= (skip == 1) | ((rows + columns) % 2 == 0) & ((skip == 2) | (rows % 2 == 0))
        down, across, power, skip = (
            v[self._used] for v in (down, across, self._binned(self.whole), skip)
        )
        self._hold(down, across, power, skip * radius[self._used] ** _WEIGHTING, (2, 4))

    def _hold(
        self, down: Array, across: Array, power: Array, weights: Array, turns: tuple[int, ...]
    ) -> None:
        self.down, self.across, self.radius = down, across, np.hypot(down, across)
        self.power = _positive(power)
        self.weights, angle = weights / weights.sum(), np.arctan2(down, across)
        waves = [wave(turn * angle) for turn in turns for wave in (np.cos, np.sin)]
        self.sectors = (angle % np.pi * _SECTORS / np.pi + 0.5).astype(int) % _SECTORS
        fall = -((2 * np.pi * self.radius) ** 2)
        self.scene = np.array([self.radius**0, np.log(10 * self.radius), fall, *waves])

    def _binned(self, values: Array) -> Array:
        return shrunk(np.fft.fftshift(values, 0), self._bin)

    def of_other(self, window: Array) -> Spectrum:
        """For a window of the same shape, which is quicker than a new one."""
        other = copy.copy(self)
        other.whole = _periodogram(without_holes(window))
        other.power = _positive(self._binned(other.whole)[self._used])
        return other

    def beside(self, others: Sequence[Spectrum]) -> Spectrum:
        """Those of this shape, to be fitted together: each from its own row of shapes."""
        together = copy.copy(self)
        together.power = np.array([other.power for other in others])
        return together

    def radial(self) -> Spectrum:
        """Averaged over directions, which is far quicker to fit and enough for a round blur."""
        ring = np.unique(np.rint(self.radius * 200), return_inverse=True)[1]
        weights = np.bincount(ring, self.weights)
        radius, logs = (
            np.bincount(ring, self.weights * v) / weights for v in (self.radius, np.log(self.power))
        )
        rings = copy.copy(self)
        rings._hold(0 * radius, radius, np.exp(logs), weights, ())
        return rings

    def gain_of(self, taps: Array) -> Array:
        wrapped = Kernel(taps[None]).wrapped(self._space, np.float32)[0]
        return self._binned(np.abs(fft.rfft2(wrapped)) ** 2)[self._used]

    def fit(self, gain: Array, softness: float, error: float = _USUAL_ERROR) -> SpectrumFit:
        """The scene may be as soft as a Gaussian of that sigma, and the blur have up to that error."""
        return self.fits(lambda *_: gain[None], np.zeros((1, 0)), softness, error)[0]

    def fits(
        self,
        gain: Gain,
        shapes: Array,
        softness: float,
        most_error: float = _USUAL_ERROR,
        steps: int = 7,
    ) -> list[SpectrumFit]:
        """By Fisher scoring, from each row of `shapes`, which are fitted too.

        Where the error may be larger than usual it is being measured, so the noise may be coloured.
        """
        return _Fitting(self, gain, shapes, softness, most_error).run(steps)


class _Fitting:
    """A row of values has the scene's parameters; the noise's level and fall; the error; and the shape."""

    def __init__(
        self, spectrum: Spectrum, gain: Gain, shapes: Array, softness: float, most_error: float
    ) -> None:
        self._of, self._gain, self._is_measuring = spectrum, gain, most_error > _USUAL_ERROR
        self._noise, self._fall, self._error, first_of_shape = (
            len(spectrum.scene) + i for i in range(4)
        )
        size, self._shape = first_of_shape + shapes.shape[1], slice(first_of_shape, None)
        self._low, self._high = np.full(size, -np.inf), np.full(size, np.inf)
        bounded, error = [2, self._fall, self._error], math.log(max(most_error, 1e-6))
        self._low[bounded] = 0, 0, -14
        self._high[bounded] = softness**2, _MOST_FALL * self._is_measuring, error
        self._usual = _SLOPE * (np.arange(size) == 1)
        self._values = values = np.tile(self._usual, (len(shapes), 1))
        values[:, self._error], values[:, self._shape] = min(error, _FIRST_ERROR), shapes
        plain = (
            np.log(spectrum.power / (self._passed(shapes) + _LEAST_PASSED))
            - _SLOPE * spectrum.scene[1]
        )
        lowest = spectrum.radius <= max(_COARSE, np.quantile(spectrum.radius, _COARSEST))
        values[:, 0] = np.median(plain[:, lowest], axis=1)
        values[:, self._noise] = np.log(
            np.quantile(spectrum.power[..., spectrum.radius > _FINE], _QUIET, -1)
        )

    def _passed(self, shapes: Array) -> Array:
        return self._gain(shapes, self._of.down, self._of.across)

    def _prices(self) -> Array:
        prices = np.zeros(self._values.shape)
        prices[:, 1] = np.where(self._values[:, 1] < _SLOPE, _STEEPER, _FLATTER)
        prices[:, 3 : self._noise] = _ROUND
        return prices

    def _model(self) -> _Model:
        values, scene = self._values, self._of.scene
        # Not matmul: BLAS threads would go on spinning beside the kernels' own.
        sharp = np.exp(np.einsum("kp,pf->kf", values[:, : self._noise], scene).clip(-80, 80))
        passed, error = self._passed(values[:, self._shape]), np.exp(values[:, self._error, None])
        noise = np.exp(values[:, self._noise, None] + values[:, self._fall, None] * scene[2])
        total = sharp * (passed + error) + noise
        return _Model(self._of.power / total, sharp / total, noise / total, passed, error)

    def _along_lines(self, model: _Model) -> Array:
        """What the misfit would lose if each direction had its own strength.

        A scene's straight lines make narrow ridges, which a PSF should get no credit for copying.
        """
        weights = self._of.weights * (1 - model.noise) ** 2
        mass, surplus = (
            np.array([np.bincount(self._of.sectors, row) for row in rows])
            for rows in (weights, weights * np.minimum(model.ratio, _SPIKE))
        )
        mean = (surplus + 1e-3) / (mass + 1e-3)
        return np.sum(mass * (mean - 1 - np.log(mean)), axis=1) * (mass.shape[1] > 1)

    def _misfit(self, model: _Model) -> Array:
        logs = np.log(model.ratio)
        cost = (
            np.minimum(model.ratio, _SPIKE) + _SPIKE * np.maximum(logs - math.log(_SPIKE), 0) - logs
        )
        unusual = (self._prices() * (self._values - self._usual) ** 2).sum(1) / 2
        return (cost * self._of.weights).sum(1) + unusual - self._along_lines(model)

    def _slopes(self, model: _Model) -> Array:
        """Of the log of the model's power, by each value."""
        rows = np.empty((*self._values.shape, len(self._of.radius)), np.float32)
        rows[:, : self._noise] = self._of.scene * (1 - model.noise)[:, None]
        rows[:, self._noise], rows[:, self._fall] = model.noise, model.noise * self._of.scene[2]
        rows[:, self._error] = model.sharp * model.error
        shapes = self._values[:, self._shape]
        for i, nudge in enumerate(1e-3 * np.eye(shapes.shape[1]), self._shape.start):
            rows[:, i] = (self._passed(shapes + nudge) - model.passed) * model.sharp * 1e3
        return rows

    def _step(self, model: _Model) -> None:
        values, rows, prices = self._values, self._slopes(model), self._prices()
        weighted = rows * self._of.weights.astype(np.float32)
        surplus = (np.minimum(model.ratio, _SPIKE) - 1).astype(np.float32)
        pull = np.einsum("kpf,kf->kp", weighted, surplus) - prices * (values - self._usual)
        held = ((values <= self._low) & (pull <= 0)) | ((values >= self._high) & (pull >= 0))
        curvature = np.einsum("kpf,kqf->kpq", weighted, rows).astype(float)
        curvature += np.eye(values.shape[1]) * (prices + 1e-3 + 1e12 * held)[:, None]
        move = np.linalg.solve(curvature, pull[..., None])[..., 0]
        move[:, self._error] = move[:, self._error].clip(-2, 2)
        move /= np.maximum(np.abs(move).max(1, keepdims=True) / 2, 1)
        self._values = np.clip(values + move, self._low, self._high)

    def run(self, steps: int) -> list[SpectrumFit]:
        """Comparing likelihoods needs less accuracy than measuring a shape or an error."""
        enough = 1e-4 if self._is_measuring or self._values[:, self._shape].size else 1e-3
        best, least = self._values.copy(), np.full(len(self._values), np.inf)
        for to_come in reversed(range(steps + 6 * self._is_measuring + 1)):
            misfit = self._misfit(model := self._model())
            gained, least = least - misfit, np.minimum(misfit, least)
            best[gained > 0] = self._values[gained > 0]
            if not to_come or np.abs(gained).max() < enough:
                break
            self._step(model)
        areas = self._of.weights * self._of.radius**-_WEIGHTING
        bands = (model.sharp * model.passed * areas).sum(1) / areas.sum() * _HIGHEST**2 + _LOWEST**2
        noises = np.exp((best[:, self._noise] - _MIDDLING * best[:, self._fall]) / 2)
        rows = (
            least.tolist(),
            best[:, self._shape],
            noises.tolist(),
            np.exp(best[:, self._error]).tolist(),
            (np.pi * bands).tolist(),
        )
        return [SpectrumFit(*row) for row in zip(*rows, strict=True)]
