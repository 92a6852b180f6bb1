"""Terms from machine learning."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Scalar
from tvrestore.functions.base import Function
from tvrestore.operators.base import as_operator
from tvrestore.support.arrays import Array


class Quadratic(Function):
    """``½ <x, matrix x>`` for a symmetric positive semidefinite matrix."""

    quadratic = True

    def __init__(self, matrix: Any) -> None:
        self.matrix = np.asarray(matrix, float)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.matrix)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return as_operator(self.matrix, None).norm

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        values = self._eigen[0]
        return float(values[0]) if values[0] > 1e-12 * values[-1] else 0.0

    def value(self, x: Array) -> Scalar:
        return float(x @ self.matrix @ x) / 2

    def gradient(self, x: Array) -> Array:
        return self.matrix @ x

    hessian = gradient

    def prox(self, v: Array, step: float) -> Array:
        values, vectors = self._eigen
        return vectors @ (vectors.T @ v / (1 + step * values))


class Hinge(Function):
    """``weight Σ max(1 − labels x, 0)`` for labels ±1."""

    def __init__(self, labels: Array, weight: float) -> None:
        self.labels, self.weight = labels, weight

    def value(self, x: Array) -> Scalar:
        return self.weight * float(np.maximum(1 - self.labels * x, 0).sum())

    def prox(self, v: Array, step: float) -> Array:
        return v + self.labels * np.clip(1 - self.labels * v, 0, step * self.weight)


class Logistic(Function):
    """``Σ log(1 + exp x)``."""

    lipschitz = 0.25

    def value(self, x: Array) -> Scalar:
        return float(np.logaddexp(0, x).sum())

    def gradient(self, x: Array) -> Array:
        return (1 + np.tanh(x / 2)) / 2
