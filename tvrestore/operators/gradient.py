"""The forward differences L."""

from __future__ import annotations

import math

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.operators.base import Operator
from tvrestore.support.arrays import Array


class Gradient(Operator):
    def __init__(self, grid: Grid, backend: Backend) -> None:
        self.grid, self.backend = grid, backend
        self.domain, self.range = grid.shape, grid.field_shape
        varying = [slope for slope, n in zip(grid.slopes, grid.space, strict=True) if n > 1]
        self.norm = 2 * math.hypot(*varying or [1.0])

    def apply(self, x: Array, out: Array) -> Array:
        self.backend.gradient(out, self.grid, x)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        self.backend.gradient_adjoint(out, self.grid, y)
        return out
