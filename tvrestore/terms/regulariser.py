"""What an image problem asks of the term that smooths."""

from __future__ import annotations

import math

from tvrestore.backends.protocol import Grid
from tvrestore.functions.base import Function
from tvrestore.operators.base import Operator
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array

FLATTEST = 1e-4
"""The least mean gradient that a penalty is planned for, on data of a range near 1."""


class Regulariser(Term):
    """A term g(K x) that grows in proportion to `weight`. A `Prior` makes one."""

    def __init__(self, function: Function, operator: Operator, weight: float, grid: Grid) -> None:
        super().__init__(function, operator)
        self.weight, self.grid = weight, grid

    def size(self, x: Array) -> float:
        """The term's value at a weight of 1."""
        return float(self.value(x)) / (self.weight or 1)

    def conjugate(self, p: Array) -> float:
        """``g*(p)``, which is zero for a norm."""
        return 0.0

    def mean_gradient(self, x: Array) -> float:
        """The mean length of the groups of differences that the term adds up."""
        grid = self.grid
        groups = math.prod(grid.extent or grid.space) * (
            1 if grid.joint_channels else grid.shape[0]
        )
        groups *= 1 if grid.joint_axes else len(grid.space)
        return self.size(x) / groups

    def assess(self, x: Array, multiplier: Multiplier, pulled: Array | None) -> tuple[float, float]:
        """The term's value, and its part of the duality gap. `pulled` gets ``K* p``."""
        p, image = self.evaluate(multiplier), self.operator(x)
        if pulled is not None:
            self.operator.adjoint(p, pulled)
        value = float(self.function.value(image))
        return value, value + self.conjugate(p) - float(self.backend.dot(p, image))
