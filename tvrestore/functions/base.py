"""The interface of a convex function, and the functions that users bring."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvrestore.backends.protocol import Scalar
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array


class Function:
    """A closed convex function. Methods return new arrays and leave their input alone."""

    backend: Backend = Backend()
    lipschitz: float | None = None
    """The Lipschitz constant of the gradient, or None if there is no gradient."""
    convexity: float = 0.0
    """The modulus of strong convexity."""
    quadratic: bool = False

    def value(self, x: Array) -> Scalar:
        raise TypeError(f"{type(self).__name__} has no value")

    def prox(self, v: Array, step: float) -> Array:
        """The minimiser of ``step f(x) + ½‖x − v‖²``."""
        if self.lipschitz is None:
            raise TypeError(f"{type(self).__name__} has neither a prox nor a gradient")
        return minimise(self.gradient, self.lipschitz, lambda x, s: _towards(x, v, s / step), v)

    def conjugate_prox(self, v: Array, step: float) -> Array:
        """The prox of the conjugate, by Moreau's identity."""
        backend = self.backend
        scaled = backend.combine(backend.empty(v.shape, v.dtype), (1 / step, v))
        return backend.combine(scaled, (1.0, v), (-step, self.prox(scaled, 1 / step)))

    def gradient(self, x: Array) -> Array:
        raise TypeError(f"{type(self).__name__} has no gradient")

    def hessian(self, x: Array) -> Array:
        """The product of a quadratic function's constant Hessian with x."""
        return self.gradient(x) - self.gradient(np.zeros_like(x))

    def conjugate_gradient(self, slope: Array) -> Array:
        """The minimiser of ``f(x) − <slope, x>``, for a strongly convex f."""
        # Each proximal point step shrinks the error ten thousand times.
        step, x = 1e4 / self.convexity, np.zeros_like(slope)
        for _ in range(4):
            x = self.prox(x + step * slope, step)
        return x


class Conjugate(Function):
    def __init__(self, function: Function) -> None:
        self._function, self.backend = function, function.backend

    def prox(self, v: Array, step: float) -> Array:
        return self._function.conjugate_prox(v, step)

    def conjugate_prox(self, v: Array, step: float) -> Array:
        return self._function.prox(v, step)


class Convex(Function):
    """Your own convex function: its value, with a prox or a gradient or both.

    Parameters
    ----------
    value
        ``value(x)``. For a constraint, return 0.
    prox
        ``prox(v, step)``, the minimiser of ``step * value(x) + ½‖x − v‖²``.
    gradient, lipschitz
        ``gradient(x)`` and its Lipschitz constant, for a smooth function.
    convexity
        The modulus of strong convexity, which the f of a `TwoBlock` needs under AMA.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array] | None = None,
        *,
        gradient: Callable[[Array], Array] | None = None,
        lipschitz: float | None = None,
        convexity: float = 0.0,
    ) -> None:
        if (gradient is None) != (lipschitz is None):
            raise ValueError("give gradient and lipschitz together")
        if prox is None and gradient is None:
            raise ValueError("give a prox, or a gradient with its lipschitz constant")
        self._value, self._prox, self._gradient = value, prox, gradient
        self.lipschitz, self.convexity = lipschitz, convexity

    def value(self, x: Array) -> Scalar:
        return float(self._value(x))

    # The copies keep a function that works in place, or returns its input, off solvers' state.
    def prox(self, v: Array, step: float) -> Array:
        return np.asarray(self._prox(v.copy(), step)) if self._prox else super().prox(v, step)

    def gradient(self, x: Array) -> Array:
        return np.asarray(self._gradient(x.copy())) if self._gradient else super().gradient(x)


def _towards(x: Array, goal: Array, share: float) -> Array:
    return (x + share * goal) / (1 + share)


def minimise(
    gradient: Callable[[Array], Array],
    lipschitz: float,
    prox: Callable[[Array, float], Array],
    start: Array,
) -> Array:
    """Solve a subproblem with no closed form, smooth plus proximable, by restarted FISTA."""
    step = 1 / max(lipschitz, 1e-12)
    x, lead, age = start, start, 0
    for _ in range(5000):
        new = prox(lead - step * gradient(lead), step)
        if np.linalg.norm(new - lead) <= 1e-12 * np.linalg.norm(new):
            return new
        age = 0 if np.vdot(lead - new, new - x) > 0 else age + 1
        x, lead = new, new + age / (age + 3) * (new - x)
    return x
