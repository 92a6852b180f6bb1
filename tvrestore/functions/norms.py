"""Norms. The prox of a norm's conjugate is the projection on a ball."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.backends.protocol import Grid, Scalar
from tvrestore.backends.reference import Backend
from tvrestore.functions.base import Function
from tvrestore.support.arrays import Array


def _checked(weight: Any) -> Any:
    if not np.all(np.isfinite(weight) & (np.asarray(weight) >= 0)):
        raise ValueError(f"weight must be finite and not negative, not {weight}")
    return weight


class FieldNorm(Function):
    """The norm that makes TV of L x: isotropic, anisotropic or vectorial, as the grid says."""

    def __init__(self, weight: float, grid: Grid, backend: Backend) -> None:
        self.weight, self.grid, self.backend = weight, grid, backend

    def value(self, x: Array) -> Scalar:
        return self.weight * self.backend.variation(self.grid, x)

    def _project(self, v: Array, radius: float, shrink: bool) -> Array:
        out = self.backend.empty(v.shape, v.dtype)
        self.backend.project(out, self.grid, v, radius, shrink)
        return out

    def prox(self, v: Array, step: float) -> Array:
        return self._project(v, step * self.weight, shrink=True)

    def conjugate_prox(self, v: Array, step: float) -> Array:
        return self._project(v, self.weight, shrink=False)


class L1Norm(Function):
    """``Σ weight |x|``, with one weight or one for each entry."""

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = np.asarray(_checked(weight), float)

    def value(self, x: Array) -> Scalar:
        return float(np.sum(self.weight * np.abs(x)))

    def prox(self, v: Array, step: float) -> Array:
        return v - np.clip(v, -step * self.weight, step * self.weight)

    def conjugate_prox(self, v: Array, step: float) -> Array:
        return np.minimum(np.maximum(v, -self.weight), self.weight)


class NuclearNorm(Function):
    """`weight` times the sum of a matrix's singular values."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = float(_checked(weight))

    def value(self, x: Array) -> Scalar:
        return self.weight * float(np.linalg.svd(x, compute_uv=False).sum())

    def conjugate_prox(self, v: Array, step: float) -> Array:
        if v.shape[0] > v.shape[1]:
            return self.conjugate_prox(v.T, step).T
        # The small Gram matrix gives the singular vectors several times faster than an SVD.
        squares, left = np.linalg.eigh(v @ v.T)
        large = squares > self.weight**2
        excess = left[:, large] * (1 - self.weight / np.sqrt(squares[large]))
        return v - excess @ (left[:, large].T @ v)

    def prox(self, v: Array, step: float) -> Array:
        return v - step * self.conjugate_prox(v / step, 1 / step)
