"""The primitives that every back end provides.

Images are C-contiguous ``(channel, *space)`` arrays, and fields ``(axis, channel, *space)``.
Results go into the first argument. ``P`` is the projection on the grid's ball of a given radius.
"""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.backends.patchwork import Patchwork
from tvrestore.support.arrays import Array, Shape, in_three_axes, to_host

Scalar: TypeAlias = Any
"""A reduction's result. It may live on a device, where ``float()`` waits for it."""

MAX_SEPARABLE_TAPS = 33
"""The halo that fits a CUDA block's shared memory. A transform is faster beyond it anyway."""


class Loss(IntEnum):
    """The per-sample terms. Where their data is NaN nothing was measured, and they are zero.

    Data at or above a `ceiling` is saturated: a value that exceeds it costs nothing.
    """

    GAUSSIAN = 0
    POISSON = 1
    ABSOLUTE = 2
    BOX = 3


@dataclass(frozen=True)
class Grid:
    """The shape of an image, with its finite differences and the norm that TV takes of them."""

    shape: Shape
    periodic: bool = False
    spacing: tuple[float, ...] | None = None
    joint_axes: bool = True
    joint_channels: bool = False
    extent: Shape | None = None
    """The norm counts only differences between pixels of this leading box."""

    @property
    def space(self) -> Shape:
        return self.shape[1:]

    @cached_property
    def field_shape(self) -> Shape:
        return (len(self.space), *self.shape)

    @property
    def group_shape(self) -> Shape:
        """Of an image with one channel for each set of channels that share a norm."""
        return (1, *self.space) if self.joint_channels else self.shape

    @cached_property
    def slopes(self) -> tuple[float, ...]:
        return tuple(1 / h for h in self.spacing or (1.0,) * len(self.space))

    @cached_property
    def integers(self) -> Shape:
        """The layout as native code takes it."""
        flags = map(int, (self.periodic, self.joint_axes, self.joint_channels))
        extent = in_three_axes(self.extent or self.space)
        return (self.shape[0], *in_three_axes(self.space), *extent, *flags)

    def eigenvalues(self) -> list[Array]:
        """Of L* L along each axis, by DCT frequency, or FFT frequency if periodic."""
        angle = math.pi if self.periodic else math.pi / 2
        return [
            (2 * slope * np.sin(angle * np.arange(n) / n)) ** 2
            for n, slope in zip(self.space, self.slopes, strict=True)
        ]


class Diagonal(NamedTuple):
    """The matrix ``identity I + blur A* A + laplacian L* L``; A has the spectrum `symbol`."""

    identity: float
    blur: float
    laplacian: float
    symbol: Array | None


Blender: TypeAlias = Callable[[Array, Array, bool], None]
"""``(out, image, adjoint)``: ``Σ kᵢ ∗ (wᵢ image)``, or its adjoint."""


class Transform(ABC):
    """The FFT of a periodic grid or the DCT of a reflecting one. Spectra are opaque."""

    @abstractmethod
    def spectrum(self, image: Array) -> Array:
        """Transform an image of any number of channels. A kernel's FFT is its symbol."""

    @abstractmethod
    def cosine_symbol(self, eigenvalues: Array) -> Array:
        """Make a symbol of a host array that is indexed by channel and DCT frequency."""

    @abstractmethod
    def convolve(self, out: Array, image: Array, symbol: Array, adjoint: bool) -> None:
        """``A image``, or ``A* image``."""

    @abstractmethod
    def blender(self, patchwork: Patchwork, symbols: Array) -> Blender:
        """For images that are cut into windows of this periodic grid, which has one channel.

        `symbols` has the nodes' in turn: one for each, or one for each channel of each.
        """

    @abstractmethod
    def solve(
        self,
        out: Array,
        rhs: Array,
        matrix: Diagonal,
        data: Array | None = None,
        target: Array | None = None,
    ) -> None:
        """Solve ``matrix x = rhs + A* w``.

        Give w as its spectrum `data`, as the image `target`, or not at all. A `target` is
        overwritten with ``A x``. `out` may be `rhs`.
        """


class Backend(ABC):
    """Memory and arithmetic in one place: NumPy, compiled CPU kernels or a GPU."""

    name: str
    xp: Any = np
    """The array module, for set-up work outside a solver's loop."""
    workers: int = 1
    direct_taps: int = 0
    """Up to this many taps, correlation is cheaper than a pair of transforms."""

    def empty(self, shape: Shape, dtype: Any) -> Array:
        return self.xp.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: Any) -> Array:
        array = self.empty(shape, dtype)
        array.fill(0)
        return array

    def copy(self, array: Array) -> Array:
        return self.combine(self.empty(array.shape, array.dtype), (1.0, array))

    def asarray(self, array: Array, dtype: Any = None) -> Array:
        """Bring a host or device array here, C-contiguous, without a copy if it can."""
        return np.ascontiguousarray(to_host(array), dtype)

    def fftn(self, array: Array, axes: Shape, inverse: bool = False) -> Array:
        """The unitary complex FFT."""
        import scipy.fft

        transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
        return transform(array, axes=axes, norm="ortho", workers=self.workers)

    def synchronize(self) -> None:  # noqa: B027 - host back ends have nothing to wait for
        """Wait until all work is done, so that a clock can be read."""

    def activated(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which this back end's device is the current one."""
        return contextlib.nullcontext()

    def release(self, everything: bool = False) -> None:  # noqa: B027 - only a GPU keeps anything
        """Free the plans of transforms, which pile up as shapes vary; or all that is cached."""

    def projection_length(
        self, sums: Sequence[Sequence[Scalar]], penalties: Sequence[float], relaxation: float
    ) -> Scalar:
        """PMM's ``ρ γ``, from each term's `projective_sums`."""
        squares, mixed = 2e-300, 1e-300
        for (rr, ss, rs), beta in zip(sums, penalties, strict=True):
            squares, mixed = squares + beta * (rr + ss), mixed + beta * rs
        return relaxation * (1 - mixed / squares)

    def available_memory(self) -> int:
        from tvrestore.support.host import available_memory

        return available_memory()

    @abstractmethod
    def combine(self, out: Array, *terms: tuple[float, Array]) -> Array:
        """The sum of one to three ``(factor, array)`` products. Returns `out`."""

    @abstractmethod
    def add_scaled(self, out: Array, x: Array, factor: Scalar, y: Array) -> None:
        """``x + factor y``, for a factor that comes from reductions."""

    @abstractmethod
    def dot(self, x: Array, y: Array) -> Scalar:
        """The inner product, summed in double precision as all reductions are."""

    @abstractmethod
    def residual(self, out: Array, x: Array, data: Array, ceiling: float = math.inf) -> None:
        """``x − data``, and zero where nothing was measured."""

    @abstractmethod
    def loss_value(
        self,
        loss: Loss,
        x: Array,
        data: Array,
        ceiling: float = math.inf,
        weights: Array | None = None,
    ) -> Scalar:
        """The value of a data term, each sample's part times its `weights`."""

    @abstractmethod
    def loss_prox(
        self,
        out: Array,
        loss: Loss,
        x: Array,
        step: float,
        data: Array | tuple[float, float],
        ceiling: float = math.inf,
    ) -> None:
        """The prox of ``step loss``. The data of a box is its two ends."""

    @abstractmethod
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
        """`split` for a data term: K x is `image`, and `out` gets the target in place of K* of it."""

    @abstractmethod
    def add_misfit(self, total: Array, x: Array, data: Array, ceiling: float, curve: float) -> None:
        """Add the squared `residual`. With a `curve`, it is taken between the ``√(curve ·)`` of both."""

    @abstractmethod
    def robust_weights(
        self, out: Array, misfit: Array, x: Array, data: Array, rule: CauchyRule
    ) -> None:
        """What a sample of a squared data term is worth, where the fit x has that misfit."""

    @abstractmethod
    def denoising_gap(
        self, x: Array, data: Array, pulled: Array, bounds: tuple[float, float]
    ) -> tuple[Scalar, Scalar]:
        """``f(x) = ½‖x − data‖²``, and by how much ``f + <pulled, ·>`` can fall within bounds.

        Where the data is NaN, x stands for it.
        """

    @abstractmethod
    def gradient(self, out: Array, grid: Grid, x: Array) -> None:
        """``L x``."""

    @abstractmethod
    def gradient_adjoint(self, out: Array, grid: Grid, field: Array) -> None:
        """``L* field``."""

    @abstractmethod
    def project(self, out: Array, grid: Grid, field: Array, radius: float, shrink: bool) -> None:
        """``P(field)``, or the shrinkage ``field − P(field)``."""

    @abstractmethod
    def variation(self, grid: Grid, array: Array) -> Scalar:
        """The grid's norm of a field, or of ``L array`` for an image."""

    @abstractmethod
    def assess(
        self,
        out: Array | None,
        grid: Grid,
        x: Array,
        parts: Sequence[Array],
        factor: float,
        radius: float,
    ) -> tuple[Scalar, Scalar]:
        """With ``p = P(factor Σ parts)``: ``TV(x)`` and ``<p, L x>``, and ``L* p`` in `out`."""

    @abstractmethod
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
        """``dual ← P(dual + step L x)`` and ``out = L* dual``.

        With a `lead`, the step starts there, the lead moves `momentum` times the change beyond
        the new dual, and ``out = L* lead``.
        """

    @abstractmethod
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
        """One step of `solvers.PrimalDual` for denoising `data`, in place."""

    @abstractmethod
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
        """ADMM's update of ``point = v + u``; then ``out = base + β L*(v − u)`` for the next β.

        `factors` are on the weight, in the grid's `group_shape`.
        """

    @abstractmethod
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
        """PMM's ``base + β L*(v − z)``, where v is ``z + w`` shrunk by ``weight / β``."""

    @abstractmethod
    def projective_sums(
        self, grid: Grid, z: Array, w: Array, x: Array, radius: float
    ) -> tuple[Scalar, ...]:
        """``<r, r>``, ``<s, s>`` and ``<r, s>`` for ``r = L x − v`` and ``s = L x − w``."""

    @abstractmethod
    def projective_update(
        self, z: Array, grid: Grid, w: Array, x: Array, radius: float, length: Scalar, ratio: float
    ) -> None:
        """``z ← ratio (z + length r)`` and ``w ← w + length s``."""

    @abstractmethod
    def product(self, out: Array, x: Array, y: Array) -> None:
        """``x y``."""

    @abstractmethod
    def poisson_slope(
        self, out: Array, x: Array, data: Array, background: float, ceiling: float = math.inf
    ) -> Scalar:
        """Poisson's term at ``max(x, 0) + background``, with its derivative in `out`."""

    @abstractmethod
    def keep_edges(self, out: Array, grid: Grid, x: Array, threshold: float, factor: float) -> None:
        """``factor L* v``, where v is ``L x`` without the groups that are shorter than `threshold`."""

    @abstractmethod
    def roughness(self, out: Array, grid: Grid, u: Array, slope: Array, weight: float) -> Scalar:
        """``‖L u‖²``. `out` gets the gradient of ``f(u²) + weight ‖L u‖²``, where ∇f is `slope`."""

    @abstractmethod
    def correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None:
        """Correlate the last two axes with ``(1 or channels, odd length)`` taps."""

    @abstractmethod
    def correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None:
        """Correlate with a ``(1 or channels, *odd sizes)`` kernel."""

    @abstractmethod
    def extend(self, out: Array, image: Array, before: Shape) -> None:
        """Fill the larger `out` by reflection, with the image starting at `before`."""

    @abstractmethod
    def fold(self, out: Array, image: Array, before: Shape) -> None:
        """The adjoint of `extend`."""

    @abstractmethod
    def match_patches(self, guide: Array, patches: Patches) -> Array:
        """A table of the nearest patches to each reference patch, itself first, in one channel."""

    @abstractmethod
    def filter_groups(
        self,
        out: Array,
        noisy: Array,
        pilot: Array,
        table: Array,
        variances: Array,
        patches: Patches,
    ) -> None:
        """Filter each group of one channel by the ridge regression that suits the pilot's group
        under that group's noise variance, and average the patches back into an image.
        """

    @abstractmethod
    def transform(self, grid: Grid, dtype: Any) -> Transform:
        """The transform that diagonalises the grid's L* L."""


class SplitStep(NamedTuple):
    penalty: float
    next_penalty: float
    relaxation: float


class CauchyRule(NamedTuple):
    """``max(halving / (halving + max(misfit − slack, 0)), least)``.

    With a `curve`, that is multiplied so as to weigh the residual as `add_misfit` takes it.
    """

    slack: float
    halving: float
    least: float
    curve: float = 0.0


class PrimalDualStep(NamedTuple):
    dual: float
    primal: float
    momentum: float
