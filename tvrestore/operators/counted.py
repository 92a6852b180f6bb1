"""An operator that counts its uses, for a race."""

from __future__ import annotations

from typing import Any

from tvrestore.backends.protocol import Diagonal, Grid
from tvrestore.operators.base import NormalSystem, Operator, Spectrum
from tvrestore.support.arrays import Array


class Counted(Operator):
    """Each A or A* is one use. So is each pair of transforms in a solve with its spectrum."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.backend, self.uses = operator, operator.backend, 0
        self.domain, self.range = operator.domain, operator.range

    def apply(self, x: Array, out: Array) -> Array:
        self.uses += 1
        return self._operator.apply(x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        self.uses += 1
        return self._operator.adjoint(y, out)

    @property
    def norm(self) -> float:
        return self._operator.norm

    def spectrum(self, grid: Grid, dtype: Any) -> Spectrum:
        spectrum = self._operator.spectrum(grid, dtype)
        counting: Any = _Solves(spectrum.transform, self)
        return spectrum._replace(transform=counting)

    def normal_system(self, grid: Grid, data: Array) -> NormalSystem | None:
        return self._operator.normal_system(grid, data)


class _Solves:
    def __init__(self, transform: Any, counted: Counted) -> None:
        self._solve, self.spectrum, self._counted = transform.solve, transform.spectrum, counted

    def solve(
        self, out: Array, rhs: Array, matrix: Diagonal, data: Array = None, target: Array = None
    ) -> None:
        self._counted.uses += 1 + (target is not None)
        self._solve(out, rhs, matrix, data, target)
