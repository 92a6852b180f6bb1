"""The terms of image problems, with `Term`'s compound operations as single kernels."""

from __future__ import annotations

import math

from tvrestore.backends.protocol import Array, Backend, Grid, PrimalDualStep, Scalar, SplitStep
from tvrestore.functions.base import Function
from tvrestore.functions.losses import DataTerm, SquaredDistance
from tvrestore.functions.norms import FieldNorm
from tvrestore.operators.base import Identity, Operator
from tvrestore.operators.gradient import Gradient
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.term import Multiplier, Term


class TotalVariation(Term):
    def __init__(self, weight: float, grid: Grid, backend: Backend) -> None:
        super().__init__(FieldNorm(weight, grid, backend), Gradient(grid, backend))
        self.weight, self.grid = weight, grid

    def value(self, x: Array) -> Scalar:
        return self.weight * self.backend.variation(self.grid, x)

    def mean_gradient(self, x: Array) -> float:
        """The mean length of the groups of differences that TV adds up."""
        grid = self.grid
        groups = math.prod(grid.extent or grid.space) * (
            1 if grid.joint_channels else grid.shape[0]
        )
        groups *= 1 if grid.joint_axes else len(grid.space)
        return float(self.backend.variation(grid, x)) / groups

    def assess(self, x: Array, multiplier: Multiplier, pulled: Array | None) -> tuple[float, float]:
        """The term's value, and by how much it exceeds ``<p, L x>``. `pulled` gets ``L* p``."""
        factor = multiplier.penalty or 1.0
        sums = self.backend.assess(pulled, self.grid, x, multiplier.parts, factor, self.weight)
        value = self.weight * float(sums[0])
        return value, value - float(sums[1])

    def ascend(
        self,
        out: Array,
        dual: Array,
        x: Array,
        step: float,
        lead: Array | None = None,
        momentum: float = 0.0,
    ) -> None:
        self.backend.ascend(out, self.grid, dual, x, self.weight, step, lead, momentum)

    def primal_dual(
        self, x: Array, lead: Array, dual: Array, other: Function, step: PrimalDualStep
    ) -> None:
        assert isinstance(other, SquaredDistance)  # the one strongly convex data term
        self.backend.primal_dual(x, self.grid, lead, dual, other.data, self.weight, step)

    def split(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        out, base = system.claim()
        self.backend.split(out, self.grid, point, x, self.weight, step, base)

    def projective_pull(self, system: LinearStep, z: Array, w: Array, penalty: float) -> None:
        out, base = system.claim()
        self.backend.projective_pull(out, self.grid, z, w, self.weight, penalty, base)

    def projective_sums(
        self, system: LinearStep, z: Array, w: Array, x: Array, penalty: float
    ) -> tuple[Scalar, ...]:
        return self.backend.projective_sums(self.grid, z, w, x, self.weight / penalty)

    def projective_update(
        self, z: Array, w: Array, x: Array, penalty: float, length: Scalar, ratio: float
    ) -> None:
        self.backend.projective_update(z, self.grid, w, x, self.weight / penalty, length, ratio)


class Fidelity(Term):
    """A data term of the blurred image."""

    function: DataTerm

    def __init__(self, function: DataTerm, operator: Operator) -> None:
        super().__init__(function, operator)
        self._buffer: Array | None = None

    def blurred(self, x: Array) -> Array:
        """``A x``: x itself without blur, or else a buffer that the next call overwrites."""
        if isinstance(self.operator, Identity):
            return x
        if self._buffer is None:
            self._buffer = self.backend.empty(x.shape, x.dtype)
        return self.operator.apply(x, self._buffer)

    def value(self, x: Array) -> Scalar:
        return self.function.value(self.blurred(x))

    def gradient(self, x: Array, out: Array) -> Array:
        blurred = self.blurred(x)
        residual = out if blurred is x else blurred
        self.backend.residual(residual, blurred, self.function.data)
        return out if blurred is x else self.operator.adjoint(residual, out)

    def split(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        image = system.image(self, x)
        self.backend.loss_split(image, self.function.loss, point, image, self.function.data, step)
        system.add(self, image)
