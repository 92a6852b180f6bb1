"""How the protocol maps to the operations of kernels/common, for the CPU and CUDA alike."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tvrestore.backends.patches import Patches
from tvrestore.backends.protocol import (
    MAX_SEPARABLE_TAPS,
    CauchyRule,
    Grid,
    Loss,
    PrimalDualStep,
    Scalar,
    SplitStep,
)
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array, Shape


class Operation(NamedTuple):
    """A struct of kernels/common. Its first `fields` arrays are fields, and the rest images."""

    name: str
    writes: Shape = ()
    fields: int = 0
    sums: int = 0
    pulls: bool = False
    grouped: int | None = None
    """Which array has the grid's `group_shape` instead."""


COMBINE = Operation("Combine", writes=(0,))
ADD_SCALED = Operation("AddScaled", writes=(0,))
DOT = Operation("Dot", sums=1)
RESIDUAL = Operation("Residual", writes=(0,))
PRODUCT = Operation("Product", writes=(0,))
POISSON_SLOPE = Operation("PoissonSlope", writes=(0,), sums=1)
LOSS_VALUE = Operation("LossValue", sums=1)
LOSS_PROX = Operation("LossProx", writes=(0,))
LOSS_SPLIT = Operation("LossSplit", writes=(0, 1))
ADD_MISFIT = Operation("AddMisfit", writes=(0,))
ROBUST_WEIGHTS = Operation("RobustWeights", writes=(0,))
DENOISING_GAP = Operation("DenoisingGap", sums=2)
GRADIENT = Operation("Gradient", writes=(0,), fields=1)
GRADIENT_ADJOINT = Operation("GradientAdjoint", writes=(1,), fields=1, pulls=True)
PROJECT = Operation("Project", writes=(0,), fields=2)
VARIATION = Operation("Variation", fields=1, sums=1)
ASSESS = Operation("Assess", writes=(2,), fields=2, sums=2, pulls=True)
ASCEND = Operation("Ascend", writes=(0, 1, 2), fields=2, pulls=True)
PRIMAL_DUAL = Operation("PrimalDual", writes=(0, 1, 2), fields=1, pulls=True)
SPLIT = Operation("Split", writes=(0, 1), fields=1, pulls=True, grouped=4)
PROJECTIVE_PULL = Operation("ProjectivePull", writes=(2,), fields=2, pulls=True)
PROJECTIVE_SUMS = Operation("ProjectiveSums", fields=2, sums=3)
PROJECTIVE_UPDATE = Operation("ProjectiveUpdate", writes=(0, 1), fields=2)
KEEP_EDGES = Operation("KeepEdges", writes=(0,), pulls=True)
ROUGHNESS = Operation("Roughness", writes=(0,), sums=1, pulls=True)


def require_shape(array: Array, shape: Shape) -> None:
    """Native code trusts the sizes that it is told, so they are checked here."""
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")


def _copy_back(arrays: Sequence[Array | None], ready: Sequence[Array], writes: Shape) -> None:
    for index in writes:
        original = arrays[index]
        if original is not None and ready[index] is not original:
            original[...] = ready[index]


def _by_weights(arrays: Sequence[Array], weights: Array | None) -> Iterator[Sequence[Array | None]]:
    """Channel by channel, if one channel of weights serves them all."""
    if weights is None or weights.shape == arrays[0].shape:
        yield *arrays, weights
    else:
        yield from ((*own, weights[0]) for own in zip(*arrays, strict=True))


class NativeBackend(Backend, ABC):
    @abstractmethod
    def _launch(
        self,
        operation: Operation,
        grid: Grid | None,
        arrays: Sequence[Array | None],
        scalars: Sequence[float],
        control: Scalar | None,
    ) -> Sequence[Scalar]:
        """Run an operation on contiguous arrays of one type, and return its sums."""

    @abstractmethod
    def _correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None: ...

    @abstractmethod
    def _correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None: ...

    @abstractmethod
    def _pad(self, out: Array, image: Array, before: Shape, fold: bool) -> None: ...

    @abstractmethod
    def _match_patches(self, table: Array, guide: Array, patches: Patches) -> None: ...

    @abstractmethod
    def _filter_groups(self, arrays: Sequence[Array], table: Array, patches: Patches) -> None:
        """`arrays` are the output, the noisy image, the pilot and the variances."""

    def _contiguous(self, arrays: Sequence[Array | None]) -> list[Array]:
        dtype = next(array for array in arrays if array is not None).dtype
        if dtype.kind != "f" or dtype.itemsize < 4 or not dtype.isnative:
            raise TypeError(f"the kernels compute in float32 or float64, not {dtype}")
        return [
            a
            if a is None or (a.dtype == dtype and a.flags.c_contiguous)
            else self.asarray(a, dtype)
            for a in arrays
        ]

    @contextlib.contextmanager
    def prepared(
        self, arrays: Sequence[Array | None], writes: Shape = (0,)
    ) -> Iterator[list[Array]]:
        """Make arrays contiguous and of the first one's type; copy results back where need be."""
        yield (ready := self._contiguous(arrays))
        _copy_back(arrays, ready, writes)

    def _run(
        self,
        operation: Operation,
        grid: Grid | None,
        arrays: Sequence[Array | None],
        scalars: Sequence[float] = (),
        control: Scalar | None = None,
    ) -> Sequence[Scalar]:
        ready = self._contiguous(arrays)  # without `prepared`, whose cost shows in a small image
        image_shape = ready[0].shape if grid is None else grid.shape
        for index, array in enumerate(ready):
            if array is not None and grid and index == operation.grouped:
                require_shape(array, grid.group_shape)
            elif array is not None:
                is_field = grid is not None and index < operation.fields
                require_shape(array, grid.field_shape if grid and is_field else image_shape)
        sums = self._launch(operation, grid, ready, scalars, control)
        _copy_back(arrays, ready, operation.writes)
        return sums

    def combine(self, out: Array, *terms: tuple[float, Array]) -> Array:
        factors, arrays = zip(*terms, strict=True)
        self._run(COMBINE, None, (out, *arrays), factors)
        return out

    def add_scaled(self, out: Array, x: Array, factor: Scalar, y: Array) -> None:
        self._run(ADD_SCALED, None, (out, x, y), control=factor)

    def dot(self, x: Array, y: Array) -> Scalar:
        return self._run(DOT, None, (x, y))[0]

    def residual(self, out: Array, x: Array, data: Array, ceiling: float = math.inf) -> None:
        self._run(RESIDUAL, None, (out, x, data), (ceiling,))

    def loss_value(
        self,
        loss: Loss,
        x: Array,
        data: Array,
        ceiling: float = math.inf,
        weights: Array | None = None,
    ) -> Scalar:
        parts = _by_weights((x, data), weights)
        return sum(self._run(LOSS_VALUE, None, own, (loss, ceiling))[0] for own in parts)

    def loss_prox(
        self,
        out: Array,
        loss: Loss,
        x: Array,
        step: float,
        data: Array | tuple[float, float],
        ceiling: float = math.inf,
    ) -> None:
        if loss is Loss.BOX:
            self._run(LOSS_PROX, None, (out, x), (loss, step, *data))
        else:
            self._run(LOSS_PROX, None, (out, x, data), (loss, step, 0.0, ceiling))

    def loss_split(
        self,
        out: Array,
        loss: Loss,
        point: Array,
        image: Array,
        data: Array,
        step: SplitStep,
        ceiling: float = math.inf,
        weights: Array | None = None,
    ) -> None:
        for own in _by_weights((out, point, image, data), weights):
            self._run(LOSS_SPLIT, None, own, (loss, *step, ceiling))

    def add_misfit(self, total: Array, x: Array, data: Array, ceiling: float, curve: float) -> None:
        self._run(ADD_MISFIT, None, (total, x, data), (ceiling, curve))

    def robust_weights(
        self, out: Array, misfit: Array, x: Array, data: Array, rule: CauchyRule
    ) -> None:
        self._run(ROBUST_WEIGHTS, None, (out, misfit, x, data), rule)

    def denoising_gap(
        self, x: Array, data: Array, pulled: Array, bounds: tuple[float, float]
    ) -> tuple[Scalar, Scalar]:
        sums = self._run(DENOISING_GAP, None, (x, data, pulled), bounds)
        return sums[0], sums[1]

    def gradient(self, out: Array, grid: Grid, x: Array) -> None:
        self._run(GRADIENT, grid, (out, x))

    def gradient_adjoint(self, out: Array, grid: Grid, field: Array) -> None:
        self._run(GRADIENT_ADJOINT, grid, (field, out))

    def project(self, out: Array, grid: Grid, field: Array, radius: float, shrink: bool) -> None:
        self._run(PROJECT, grid, (out, field), (radius, shrink))

    def variation(self, grid: Grid, array: Array) -> Scalar:
        arrays = (None, array) if array.shape == grid.shape else (array, None)
        return self._run(VARIATION, grid, arrays)[0]

    def assess(
        self,
        out: Array | None,
        grid: Grid,
        x: Array,
        parts: Sequence[Array],
        factor: float,
        radius: float,
    ) -> tuple[Scalar, Scalar]:
        first, second = (*parts, None)[:2]
        sums = self._run(ASSESS, grid, (first, second, out, x), (radius, factor))
        return sums[0], sums[1]

    def ascend(
        self,
        out: Array,
        grid: Grid,
        dual: Array,
        x: Array,
        radius: float,
        step: float,
        lead: Array | None = None,
        momentum: float = 0.0,
    ) -> None:
        self._run(ASCEND, grid, (dual, lead, out, x), (radius, step, momentum))

    def primal_dual(
        self,
        x: Array,
        grid: Grid,
        lead: Array,
        dual: Array,
        data: Array,
        radius: float,
        step: PrimalDualStep,
    ) -> None:
        self._run(PRIMAL_DUAL, grid, (dual, x, lead, data), (radius, *step))

    def split(
        self,
        out: Array,
        grid: Grid,
        point: Array,
        x: Array,
        weight: float,
        step: SplitStep,
        base: Array | None,
        factors: Array | None = None,
    ) -> None:
        self._run(SPLIT, grid, (point, out, x, base, factors), (weight, *step))

    def projective_pull(
        self,
        out: Array,
        grid: Grid,
        z: Array,
        w: Array,
        weight: float,
        penalty: float,
        base: Array | None,
    ) -> None:
        self._run(PROJECTIVE_PULL, grid, (z, w, out, base), (weight, penalty))

    def projective_sums(
        self, grid: Grid, z: Array, w: Array, x: Array, radius: float
    ) -> tuple[Scalar, ...]:
        sums = self._run(PROJECTIVE_SUMS, grid, (z, w, x), (radius,))
        return sums if isinstance(sums, tuple) else tuple(sums)

    def projective_update(
        self, z: Array, grid: Grid, w: Array, x: Array, radius: float, length: Scalar, ratio: float
    ) -> None:
        self._run(PROJECTIVE_UPDATE, grid, (z, w, x), (radius, ratio), length)

    def product(self, out: Array, x: Array, y: Array) -> None:
        self._run(PRODUCT, None, (out, x, y))

    def poisson_slope(
        self, out: Array, x: Array, data: Array, background: float, ceiling: float = math.inf
    ) -> Scalar:
        return self._run(POISSON_SLOPE, None, (out, x, data), (ceiling, background))[0]

    def keep_edges(self, out: Array, grid: Grid, x: Array, threshold: float, factor: float) -> None:
        self._run(KEEP_EDGES, grid, (out, x), (threshold, factor))

    def roughness(self, out: Array, grid: Grid, u: Array, slope: Array, weight: float) -> Scalar:
        return self._run(ROUGHNESS, grid, (out, u, slope), (weight,))[0]

    def correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None:
        require_shape(out, image.shape)
        if max(down.shape[1], across.shape[1]) > MAX_SEPARABLE_TAPS:
            raise ValueError(f"a separable pass takes at most {MAX_SEPARABLE_TAPS} taps")
        with self.prepared((out, image, down, across)) as (out, image, down, across):
            self._correlate_separable(out, image, down, across, periodic)

    def correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None:
        require_shape(out, image.shape)
        with self.prepared((out, image, kernel)) as (out, image, kernel):
            self._correlate(out, image, kernel, periodic)

    def extend(self, out: Array, image: Array, before: Shape) -> None:
        with self.prepared((out, image)) as (out, image):
            self._pad(out, image, before, fold=False)

    def fold(self, out: Array, image: Array, before: Shape) -> None:
        with self.prepared((out, image)) as (out, image):
            self._pad(out, image, before, fold=True)

    def match_patches(self, guide: Array, patches: Patches) -> Array:
        require_shape(guide, patches.space)
        table = self.empty(patches.table_shape, "int16")
        with self.prepared((guide,), ()) as (guide,):
            self._match_patches(table, guide, patches)
        return table

    def filter_groups(
        self,
        out: Array,
        noisy: Array,
        pilot: Array,
        table: Array,
        variances: Array,
        patches: Patches,
    ) -> None:
        for array in (out, noisy, pilot):
            require_shape(array, patches.space)
        require_shape(table, patches.table_shape)
        require_shape(variances, patches.counts)
        with self.prepared((out, noisy, pilot, variances)) as arrays:
            self._filter_groups(arrays, table, patches)
