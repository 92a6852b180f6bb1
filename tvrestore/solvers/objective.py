"""A sum of terms, and how far a state is from its minimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array, Shape


class Optimality(NamedTuple):
    """The norms of the two residuals, and of the largest of what each is a sum of."""

    primal: float
    dual: float
    primal_scale: float
    dual_scale: float


TINY = 1e-300


class Objective:
    """The part of a `Problem` that no method has a say in."""

    _start: Array

    def _set_up(self, terms: Sequence[Term], dtype: Any) -> None:
        self.terms, self.dtype = list(terms), np.dtype(dtype)
        self.backend: Backend = terms[0].backend
        self.shape: Shape = terms[0].operator.domain
        self._spares: dict[tuple[Shape, int], Array] = {}

    def counters(self) -> dict[str, Callable[[], float]]:
        """Of work that a race records beside its time."""
        return {}

    def start(self) -> Array:
        """A new array with the first x."""
        return self.backend.copy(self._start)

    def expect_test(self, expected: bool) -> None:
        """Whether the objective will be asked for after the next step, which may have it cheaply."""

    def solution(self, state: State) -> Array:
        return state.x

    def objective(self, state: State) -> float:
        x = self.solution(state)
        return sum(float(term.value(x)) for term in self.terms)

    def norm(self, array: Array) -> float:
        return math.sqrt(float(self.backend.dot(array, array)))

    def infeasibility(self, state: State) -> float:
        residuals = self.optimality(state) if state.multipliers() else None
        return residuals.primal / residuals.primal_scale if residuals else 0.0

    def spare(self, shape: Shape, number: int = 0) -> Array:
        """Work space for the residuals. New arrays would cost more than the arithmetic."""
        if (shape, number) not in self._spares:
            self._spares[shape, number] = self.backend.empty(shape, self.dtype)
        return self._spares[shape, number]

    def _primal_norms(self, state: State) -> tuple[float, float]:
        combine, x, primal, scale = self.backend.combine, state.x, 0.0, 0.0
        for term, multiplier in state.multipliers().items():
            p = term.evaluate(multiplier)
            image = term.operator.apply(x, self.spare(p.shape))
            sizes = self.norm(image), self.norm(p)
            step = sizes[0] / sizes[1] if min(sizes) > 0 else 1.0
            step = 1 / (multiplier.penalty or 1 / step)
            v = term.function.prox(combine(self.spare(p.shape, 1), (1.0, image), (step, p)), step)
            primal = math.hypot(primal, self.norm(combine(image, (1.0, image), (-1.0, v))))
            scale = max(scale, sizes[0], term.operator.norm * self.norm(x) / 100)
        return primal, scale + TINY

    def _dual_norms(self, state: State) -> tuple[float, float]:
        x, multipliers, scale = state.x, state.multipliers(), 0.0
        (total := self.spare(x.shape)).fill(0)
        for term in self.terms:
            if term in multipliers:
                pulled = term.pull(multipliers[term], x, self.spare(x.shape, 1))
            else:
                pulled = term.gradient(x, self.spare(x.shape, 1))
            scale = max(scale, self.norm(pulled))
            self.backend.combine(total, (1.0, total), (1.0, pulled))
        return self.norm(total), scale + TINY

    def dual_residual(self, state: State) -> float:
        return self._dual_norms(state)[0]

    def optimality(self, state: State) -> Optimality:
        """How far x and the multipliers p are from ``p ∈ ∂g(K x)`` and ``Σ K* p = 0``."""
        (primal, primal_scale), (dual, dual_scale) = (
            self._primal_norms(state),
            self._dual_norms(state),
        )
        return Optimality(primal, dual, primal_scale, dual_scale)
