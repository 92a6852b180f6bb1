"""The metrics M1 and M2 of Proximal AMA's proximal terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.support.arrays import Array


class Metric:
    """A number, standing for that multiple of the identity, or a symmetric matrix."""

    def __init__(self, name: str, given: Any) -> None:
        self.name, self.given = name, given
        self.value = np.asarray(given.toarray() if hasattr(given, "toarray") else given, float)
        self.is_number = self.value.ndim == 0
        square = self.value.ndim == 2 and self.value.shape[0] == self.value.shape[1]
        if not (self.is_number or (square and np.allclose(self.value, self.value.T))):
            raise ValueError(f"{name} must be a number or a symmetric matrix")
        eigenvalues = np.linalg.eigvalsh(np.atleast_2d(self.value))
        self.smallest, self.largest = float(eigenvalues[0]), float(eigenvalues[-1])

    def __call__(self, x: Array) -> Array:
        return (
            float(self.value) * x if self.is_number else (self.value @ x.ravel()).reshape(x.shape)
        )

    def require_at_least(self, bound: float, why: str) -> None:
        if self.smallest < bound - 1e-12 * abs(self.largest):
            raise ValueError(
                f"{self.name} has the eigenvalue {self.smallest:.9g}, but convergence needs at "
                f"least {bound:.9g} ({why})"
            )

    def followed_by(self, given: Any) -> Metric:
        if given is self.given:
            return self
        following = Metric(self.name, given)
        if following.is_number or self.is_number:
            shrinks = following.largest <= self.smallest
        else:
            shrinks = np.linalg.eigvalsh(self.value - following.value)[0] >= -1e-12 * self.largest
        if not shrinks:
            raise ValueError(f"{self.name} must not grow from one iteration to the next")
        return following
