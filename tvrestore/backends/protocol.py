"""What the back ends' primitives take: grids, losses, steps and transforms."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tvrestore.backends.patchwork import Patchwork
from tvrestore.support.arrays import Array, Shape, in_three_axes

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

    @property
    def box(self) -> tuple[slice, ...]:
        """Of the extent, in an image."""
        return (slice(None), *map(slice, self.extent or self.space))

    def cropped(self) -> Grid:
        """To its extent."""
        if self.extent is None:
            return self
        return replace(self, shape=(self.shape[0], *self.extent), periodic=False, extent=None)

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
