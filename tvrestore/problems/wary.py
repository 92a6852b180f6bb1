"""Deblurring that expects a wrong PSF, clipped lights and a camera's curve.

It is ADMM on reweighted squares. Every few steps, each sample's weights is set from the misfit
around it, which amounts to a Cauchy data term. Under a curve the unknown is light, which cannot be
negative, and both terms are weighted so as to measure the stored values.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from tvrestore.backends.protocol import Backend, CauchyRule
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.problems.variation import TotalVariation
from tvrestore.problems.wariness import PEDESTAL, Wariness
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.stopping import AfterSteps, StopRule
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_POOL, _EVERY = 5, 3
"""The side of the square in which the misfit is averaged, and the steps between two looks at it."""
_LEAST_WEIGHT = 0.02
"""In any sample."""
_STEPS, _STEPS_IN_LIGHT = 18, 27
"""More steps would only follow the PSF's error more closely."""
_RISE = 25
"""By how many times β rises over the steps."""


class _Curve:
    """Stored values are ``foot + √(factor light)``. Its slope is 1 at a middling grey."""

    def __init__(self, black: float, white: float) -> None:
        self._foot = black - PEDESTAL * (white - black)
        self.factor = white - black
        self.darkest = self.light(black)

    def light(self, stored: Array) -> Array:
        above = stored - self._foot
        return above * abs(above) / self.factor

    def stored(self, light: Array) -> Array:
        return (self.factor * light.clip(self.darkest / 4, None)) ** 0.5 + self._foot


class _Reweighting:
    """Of the data term and, under a curve, of TV. It holds no term, which would make a cycle."""

    def __init__(self, problem: WaryProblem, rule: CauchyRule, doubt: Array | None) -> None:
        backend, function = problem.backend, problem.fidelity.function
        self._backend, self._data, self._ceiling = backend, function.data, function.ceiling
        self._rule, self._doubt, self._calls, self._last = rule, doubt, 0, problem.steps - _EVERY
        plane, dtype = (1, *problem.grid.space), problem.dtype
        self.weights = backend.empty(problem.shape if rule.curve else plane, dtype)
        self._squares = self.weights[:1]  # work space, until weights is set anew
        self._misfit = backend.zeros(plane, dtype)
        self.factors = backend.empty(plane, dtype) if rule.curve else None
        self._box = backend.asarray(np.full((1, _POOL), 1 / _POOL), dtype)
        self._ahead = backend.asarray(np.array([[[0, 0, 0], [0, 2, 1], [0, 1, 0]]]) / 4, dtype)

    def __call__(self, x: Array, blurred: Array) -> None:
        calls, self._calls = self._calls, self._calls + 1
        if calls % _EVERY or calls > self._last:
            return
        if calls:  # the start is the data itself, whose misfit says nothing
            self._measure(blurred)
        if self._doubt is not None:
            self._backend.combine(self._misfit, (1.0, self._misfit), (1.0, self._doubt))
        if self.factors is not None:
            self._follow_the_curve(x, self.factors)
        self.set_weights(blurred, self._rule.curve)

    def _measure(self, blurred: Array) -> None:
        backend, squares = self._backend, self._squares
        squares.fill(0)
        for fit, data in zip(blurred, self._data, strict=True):
            backend.add_misfit(squares[0], fit, data, self._ceiling, self._rule.curve)
        backend.correlate_separable(
            self._misfit, squares, self._box / len(blurred), self._box, True
        )

    def set_weights(self, blurred: Array, curve: float) -> None:
        rule = self._rule._replace(curve=curve)
        for weights, fit, data in zip(self.weights, blurred, self._data, strict=False):
            self._backend.robust_weights(
                weights, self._misfit[0], fit, data if curve else fit, rule
            )

    def _follow_the_curve(self, x: Array, factors: Array) -> None:
        """TV's weight goes as the curve's slope, between each pixel and the two that it is compared with."""
        backend, light, curve = self._backend, self._squares, self._rule.curve
        light.fill(0)
        for channel in x:
            backend.combine(light[0], (1.0, light[0]), (1 / len(x), channel))
        backend.correlate(factors, light, self._ahead, True)
        factors[...] = (curve / 4 / factors.clip(curve / 400, None)) ** 0.5


class _Penalties(Penalties):
    """They rise, since small ones move bright lights quickly, and large ones settle the dark."""

    def __init__(self, ratio: float, terms: int, steps: int) -> None:
        self._ratio, self._terms, self._steps = ratio, terms, steps

    def at(self, iteration: int) -> tuple[float, ...]:
        to_come = max(1 - iteration / self._steps, 0)
        beta = 2 * self._ratio / math.pow(_RISE, to_come)
        data = math.sqrt(self._ratio) / 3
        return (data, beta, 2 * beta)[: self._terms]


class WaryProblem(ImageProblem):
    """For a 2-D image whose channels share their edges."""

    def __init__(
        self,
        data: Array,
        weight: float,
        model: Model,
        backend: Backend,
        tol: float = 1e-3,
        scale: float = 1.0,
    ) -> None:
        assert model.wariness
        self._wariness: Wariness = model.wariness
        self._curve = curve = _Curve(*model.wariness.curve) if model.wariness.curve else None
        self.steps = _STEPS_IN_LIGHT if curve else _STEPS
        if curve:
            data, bounds = curve.light(data), (curve.darkest, math.inf)
            model = dataclasses.replace(model, bounds=bounds, ceiling=curve.light(model.ceiling))
        super().__init__(data, weight, model, backend, tol, scale)
        halving = max(
            weight * self._wariness.patience * self._wariness.gradient / math.sqrt(len(data)), 1e-14
        )
        rule = CauchyRule(
            self._wariness.slack, halving, _LEAST_WEIGHT, curve.factor if curve else 0
        )
        doubt = None
        if self._wariness.hold:
            doubt = backend.zeros((1, *self.grid.space), self.dtype)
            lacking = 1 - self._wariness.hold.at_pixels(data.shape[1:])
            doubt[self.frame] = backend.asarray(halving * lacking**2, self.dtype)
        self.fidelity.review = self._reweighting = _Reweighting(self, rule, doubt)
        self.fidelity.function.weights = self._reweighting.weights
        assert isinstance(self.regulariser, TotalVariation)
        self.regulariser.factors = self._reweighting.factors

    def stop_rule(self, tol: float) -> StopRule:
        if self._wariness.is_exact:
            return super().stop_rule(tol)
        return AfterSteps(self.steps, tol)

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        if self._wariness.is_exact:
            return super().penalties(system, start)
        gradient = 2 * self._wariness.gradient * math.sqrt(len(start))
        return _Penalties(
            max(self.regulariser.weight, 1e-9) / gradient, len(self.terms), self.steps
        )

    def as_stored(self, x: Array) -> Array:
        return self._curve.stored(x) if self._curve else x

    def settle(self, x: Array) -> Array:
        """Makes the data what a linear camera with this very PSF would have stored of the result.

        So a plain data term can go on from here. Returns x in stored values.
        """
        backend, function, curve = self.backend, self.fidelity.function, self._curve
        data, weights = function.data, self._reweighting.weights
        residual = blurred = self.fidelity.operator(x)
        if curve:
            self._reweighting.set_weights(blurred, 0.0)
            residual = backend.empty(x.shape, x.dtype)
        backend.residual(residual, blurred, data, function.ceiling)
        if curve:
            for own, fit, light in zip(residual, blurred, x, strict=True):
                own[...] = curve.stored(fit) - curve.stored(fit - own)
                light[...] = curve.stored(light)
            function.ceiling = math.inf
            self.fidelity.operator.apply(x, blurred)
            backend.combine(data, (0.0, data), (1.0, blurred), (-1.0, residual))
        for own, misfit, share in zip(data, residual, itertools.cycle(weights)):
            backend.combine(own, (1.0, own), (1.0, misfit))
            backend.product(misfit, misfit, share)
            backend.combine(own, (1.0, own), (-1.0, misfit))
        function.weights = self.fidelity.review = self.regulariser.factors = None  # type: ignore[attr-defined]
        self._curve = None
        del self._reweighting
        return x
