"""The robust fit, which expects a wrong PSF, clipped lights and a camera's curve.

It is ADMM on reweighted squares. Every few steps, each sample's weight is set from the misfit
around it, which amounts to a Cauchy data term. Under a curve the unknown is light, which cannot be
negative, and both terms are weighted so as to measure the stored values.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tvrestore.backends.protocol import CauchyRule
from tvrestore.model.fit import PEDESTAL, Robust
from tvrestore.model.model import Model
from tvrestore.solvers.penalties import Penalties
from tvrestore.support.arrays import Array
from tvrestore.terms.variation import Variation

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_POOL, _EVERY = 5, 3
"""The side of the square in which the misfit is averaged, and the steps between two looks at it."""
_LEAST_WEIGHT = 0.02
"""Of any sample."""
_STEPS, _STEPS_IN_LIGHT = 18, 27
"""More steps would only follow the PSF's error more closely."""
_RISE = 25
"""By how many times β rises over the steps."""


class Curve:
    """Stored values are ``foot + √(factor light)``. Its slope is 1 at a middling grey."""

    def __init__(self, black: float, white: float) -> None:
        self._foot = black - PEDESTAL * (white - black)
        self.factor = white - black
        self.darkest = self.light(black)

    def light(self, stored: Array) -> Array:
        above = stored - self._foot
        return above * abs(above) / self.factor

    def in_light(self, model: Model) -> Model:
        fit = replace(model.fit, ceiling=self.light(model.fit.ceiling))
        return replace(model, fit=fit, bounds=(self.darkest, math.inf))

    def stored(self, light: Array) -> Array:
        return (self.factor * light.clip(self.darkest / 4, None)) ** 0.5 + self._foot


class _Penalties(Penalties):
    """They rise, since small ones move bright lights quickly, and large ones settle the dark."""

    def __init__(self, ratio: float, terms: int, steps: int) -> None:
        self._ratio, self._terms, self._steps = ratio, terms, steps

    def at(self, iteration: int) -> tuple[float, ...]:
        to_come = max(1 - iteration / self._steps, 0)
        beta = 2 * self._ratio / math.pow(_RISE, to_come)
        data = math.sqrt(self._ratio) / 3
        return (data, beta, 2 * beta)[: self._terms]


class Reweighting:
    """Of a 2-D image's data term and, under a curve, of TV. It holds no term, which would make a cycle."""

    def __init__(self, problem: InverseProblem, robust: Robust) -> None:
        backend, function, curve = problem.backend, problem.fidelity.function, problem.curve
        if function.weights is not None or not isinstance(problem.regulariser, Variation):
            raise ValueError("a robust fit is for TV, and sets the samples' weights itself")
        self._backend, self._data, self._ceiling = backend, function.data, function.ceiling
        self.steps, self._calls = _STEPS_IN_LIGHT if curve else _STEPS, 0
        weight, root = problem.regulariser.weight, math.sqrt(problem.shape[0])
        self._ratio = max(weight, 1e-9) / (2 * robust.gradient * root)
        halving = max(weight * robust.cauchy_scale * robust.gradient / root, 1e-14)
        self._rule = CauchyRule(robust.slack, halving, _LEAST_WEIGHT, curve.factor if curve else 0)
        plane, dtype, self._doubt = (1, *problem.grid.space), problem.dtype, None
        if robust.validity:
            self._doubt = backend.zeros(plane, dtype)
            lacking = 1 - robust.validity.at_pixels(problem.frame_shape[1:])
            self._doubt[problem.frame] = backend.asarray(halving * lacking**2, dtype)
        self.weights = backend.empty(problem.shape if curve else plane, dtype)
        self._squares = self.weights[:1]  # work space, until the weights are set anew
        self._misfit = backend.zeros(plane, dtype)
        self.factors = backend.empty(plane, dtype) if curve else None
        self._box = backend.asarray(np.full((1, _POOL), 1 / _POOL), dtype)
        self._ahead = backend.asarray(np.array([[[0, 0, 0], [0, 2, 1], [0, 1, 0]]]) / 4, dtype)
        problem.fidelity.review, function.weights = self, self.weights
        problem.regulariser.factors = self.factors

    def penalties(self, terms: int) -> Penalties:
        return _Penalties(self._ratio, terms, self.steps)

    def __call__(self, x: Array, blurred: Array) -> None:
        calls, self._calls = self._calls, self._calls + 1
        if calls % _EVERY or calls > self.steps - _EVERY:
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


def settle(problem: InverseProblem, x: Array) -> Array:
    """Makes the data what a linear camera with this very PSF would have stored of the result.

    So a plain data term can go on from here. Returns x in stored values.
    """
    if not (reweighting := problem.reweighting):
        return x
    backend, function, curve = problem.backend, problem.fidelity.function, problem.curve
    data, residual = function.data, (blurred := problem.fidelity.operator(x))
    if curve:
        reweighting.set_weights(blurred, 0.0)
        residual = backend.empty(x.shape, x.dtype)
    backend.residual(residual, blurred, data, function.ceiling)
    if curve:
        for own, fit, light in zip(residual, blurred, x, strict=True):
            own[...] = curve.stored(fit) - curve.stored(fit - own)
            light[...] = curve.stored(light)
        function.ceiling = math.inf
        problem.fidelity.operator.apply(x, blurred)
        backend.combine(data, (0.0, data), (1.0, blurred), (-1.0, residual))
    for own, misfit, share in zip(data, residual, itertools.cycle(reweighting.weights)):
        backend.combine(own, (1.0, own), (1.0, misfit))
        backend.product(misfit, misfit, share)
        backend.combine(own, (1.0, own), (-1.0, misfit))
    assert isinstance(problem.regulariser, Variation)
    function.weights = problem.fidelity.review = problem.regulariser.factors = None
    problem.curve = problem.reweighting = None
    return x
