"""Total variation, with each solver's move as a single kernel."""

from __future__ import annotations

from typing import ClassVar

from tvrestore.backends.protocol import Grid, PrimalDualStep, Scalar, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.functions.base import Function
from tvrestore.functions.losses import SquaredDistance
from tvrestore.functions.norms import FieldNorm
from tvrestore.operators.gradient import Gradient
from tvrestore.solvers.admm import Split
from tvrestore.solvers.ascent import Ascent
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.pmm import Projection
from tvrestore.solvers.primal_dual import PrimalDualMove
from tvrestore.solvers.term import Multiplier
from tvrestore.support.arrays import Array
from tvrestore.terms.regulariser import Regulariser


class _Ascent(Ascent):
    def __call__(
        self,
        out: Array,
        dual: Array,
        x: Array,
        step: float,
        lead: Array | None = None,
        momentum: float = 0.0,
    ) -> None:
        self.backend.ascend(out, self.term.grid, dual, x, self.term.weight, step, lead, momentum)


class _PrimalDual(PrimalDualMove):
    def __call__(
        self, x: Array, lead: Array, dual: Array, other: Function, step: PrimalDualStep
    ) -> None:
        assert isinstance(other, SquaredDistance)  # the one strongly convex data term
        self.backend.primal_dual(x, self.term.grid, lead, dual, other.data, self.term.weight, step)


class _Split(Split):
    def __call__(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        out, base = system.claim()
        self.backend.split(
            out, self.term.grid, point, x, self.term.weight, step, base, self.term.factors
        )


class _Projection(Projection):
    def pull(self, system: LinearStep, z: Array, w: Array, penalty: float) -> None:
        out, base = system.claim()
        self.backend.projective_pull(out, self.term.grid, z, w, self.term.weight, penalty, base)

    def sums(
        self, system: LinearStep, z: Array, w: Array, x: Array, penalty: float
    ) -> tuple[Scalar, ...]:
        return self.backend.projective_sums(self.term.grid, z, w, x, self.term.weight / penalty)

    def update(
        self, z: Array, w: Array, x: Array, penalty: float, length: Scalar, ratio: float
    ) -> None:
        self.backend.projective_update(
            z, self.term.grid, w, x, self.term.weight / penalty, length, ratio
        )


class Variation(Regulariser):
    fused: ClassVar = {
        Ascent: _Ascent,
        PrimalDualMove: _PrimalDual,
        Split: _Split,
        Projection: _Projection,
    }
    factors: Array | None = None
    """On the weight, pixel by pixel. Only ADMM's step heeds them."""

    def __init__(self, weight: float, grid: Grid, backend: Backend) -> None:
        super().__init__(FieldNorm(weight, grid, backend), Gradient(grid, backend), weight, grid)

    def size(self, x: Array) -> float:
        return float(self.backend.variation(self.grid, x))

    def value(self, x: Array) -> Scalar:
        return self.weight * self.backend.variation(self.grid, x)

    def pull(self, multiplier: Multiplier, x: Array, out: Array) -> Array:
        self.assess(x, multiplier, out)
        return out

    def assess(self, x: Array, multiplier: Multiplier, pulled: Array | None) -> tuple[float, float]:
        factor = multiplier.penalty or 1.0
        sums = self.backend.assess(pulled, self.grid, x, multiplier.parts, factor, self.weight)
        value = self.weight * float(sums[0])
        return value, value - float(sums[1])
