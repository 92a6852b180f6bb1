"""Terms that act on each sample alone and have kernels on every back end."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Loss, Scalar, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.functions.base import Function
from tvrestore.support.arrays import Array


class DataTerm(Function):
    """A distance from `data`. Samples where the data is NaN cost nothing."""

    loss: Loss
    _slopes = (-math.inf, math.inf)
    """The least and the greatest of a sample's cost."""
    ceiling = math.inf
    """Data from here up is saturated, and says only "at least this much"."""
    weights: Array | None = None
    """A factor on each sample's cost, or on each pixel's."""

    def __init__(self, data: Any, backend: Backend | None = None) -> None:
        self.data = np.asarray(data, float) if backend is None else data
        self.backend = backend or self.backend

    def saturate(self, ceiling: float) -> None:
        self.ceiling, self.quadratic, self.convexity = ceiling, False, 0.0

    def weigh(self, weights: Array) -> None:
        """The methods that need strong convexity have fused steps without weights, and so refuse it."""
        self.weights, self.convexity = weights, 0.0
        self.lipschitz = self.lipschitz and float(weights.max())

    def value(self, x: Array) -> Scalar:
        return self.backend.loss_value(self.loss, x, self.data, self.ceiling, self.weights)

    def prox(self, v: Array, step: float) -> Array:
        backend, out = self.backend, self.backend.empty(v.shape, v.dtype)
        if self.weights is None:
            backend.loss_prox(out, self.loss, v, step, self.data, self.ceiling)
            return out
        # ADMM's step has a length for each sample. With no relaxation it gives (2 prox − v) / step.
        point, still = backend.copy(v), SplitStep(1 / step, 1 / step, 0.0)
        backend.loss_split(
            out, self.loss, point, point, self.data, still, self.ceiling, self.weights
        )
        return backend.combine(out, (step / 2, out), (0.5, v))

    def confine(self, p: Array) -> Array:
        """To the conjugate's domain, in place."""
        xp, data, (low, high) = self.backend.xp, self.data, self._slopes
        if math.isfinite(high):
            factor = 1.0 if self.weights is None else self.weights.astype(p.dtype)
            xp.minimum(p, high * factor, out=p)
            if math.isfinite(low):
                xp.maximum(p, low * factor, out=p)
        if self.ceiling < math.inf:
            p[...] = xp.where(data >= self.ceiling, p.clip(None, 0), p)
        if self._measured is not None:
            self.backend.product(p, p, self._measured)
        return p

    @cached_property
    def _measured(self) -> Array | None:
        """1 where a sample counts, and 0 elsewhere; or None if all do."""
        counts = ~self.backend.xp.isnan(self.data)
        counts = counts if self.weights is None else counts & (self.weights > 0)
        return None if counts.all() else counts.astype(self.data.dtype)

    def conjugate(self, p: Array) -> tuple[float, Array]:
        """Within its domain it is ``rest + <slope, data>``. These are the rest, and the slope."""
        return 0.0, p

    def _unweighted(self, p: Array) -> Array:
        return p if self.weights is None else p / self.backend.xp.maximum(self.weights, 1e-30)

    def residual(self, out: Array, x: Array, data: Array | None = None) -> Array:
        """Times the weights: the gradient of a squared distance."""
        self.backend.residual(out, x, self.data if data is None else data, self.ceiling)
        if self.weights is not None:
            out *= self.weights
        return out


class SquaredDistance(DataTerm):
    """``½‖x − data‖²``. Samples where `data` is NaN cost nothing."""

    loss = Loss.GAUSSIAN
    lipschitz: float | None = 1.0
    quadratic = True

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        return 0.0 if math.isnan(self.backend.dot(self.data, self.data)) else 1.0

    @cached_property
    def _origin(self) -> Array:
        """Zero where measured and NaN elsewhere."""
        return self.backend.combine(self.backend.copy(self.data), (0.0, self.data))

    def gradient(self, x: Array) -> Array:
        return self.residual(self.backend.empty(x.shape, x.dtype), x)

    def hessian(self, x: Array) -> Array:
        return self.residual(self.backend.empty(x.shape, x.dtype), x, self._origin)

    def conjugate_gradient(self, slope: Array) -> Array:
        return self.data + slope

    def conjugate(self, p: Array) -> tuple[float, Array]:
        return float(self.backend.dot(p, self._unweighted(p))) / 2, p


class KullbackLeibler(DataTerm):
    """``Σ x − data + data log(data / x)``: Poisson's log-likelihood, zero at ``x = data``."""

    loss = Loss.POISSON
    _slopes = (-math.inf, 1 - 1e-12)

    def conjugate(self, p: Array) -> tuple[float, Array]:
        slope = -self.backend.xp.log1p(-self._unweighted(p).clip(None, self._slopes[1]))
        return 0.0, slope if self.weights is None else slope * self.weights


class AbsoluteDistance(DataTerm):
    """``‖x − data‖₁``."""

    loss = Loss.ABSOLUTE
    _slopes = (-1.0, 1.0)


class Box(Function):
    """The constraint ``low ≤ x ≤ high``. Its value counts as 0: solvers meet it in the limit."""

    def __init__(
        self, low: float = -math.inf, high: float = math.inf, backend: Backend | None = None
    ) -> None:
        if not low <= high:
            raise ValueError(f"a box needs low <= high, not ({low}, {high})")
        self.bounds = (float(low), float(high))
        self.backend = backend or self.backend

    def value(self, x: Array) -> Scalar:
        return 0.0

    def prox(self, v: Array, step: float) -> Array:
        out = self.backend.empty(v.shape, v.dtype)
        self.backend.loss_prox(out, Loss.BOX, v, step, self.bounds)
        return out
