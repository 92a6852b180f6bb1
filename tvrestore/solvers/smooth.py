"""An objective as L-BFGS needs it."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tvrestore.support.arrays import Array


class Smooth(ABC):
    """Its unknown is u, of which the problem's x is some function."""

    @abstractmethod
    def first(self) -> Array:
        """A new array with the first u."""

    @abstractmethod
    def evaluate(self, gradient: Array, u: Array) -> float:
        """The objective, with its gradient in the first argument."""

    @abstractmethod
    def precondition(self, out: Array, gradient: Array) -> None:
        """Apply a positive definite likeness of the Hessian's inverse."""

    @abstractmethod
    def solution(self, u: Array) -> Array: ...
