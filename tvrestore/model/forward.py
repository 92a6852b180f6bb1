"""The forward model A, before there is a grid or a back end."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.part import Part
from tvrestore.operators.base import Operator
from tvrestore.operators.convolution import convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array, Region, Shape

# Not tuned.
_HELD, _SEED = 0.1, 20_260
"""The share of the samples that is held out, and the seed of their choice."""


class Forward(Part):
    """From the unknown to the data. Both are ``(channel, *space)``, each of its own shape."""

    keeps_level: ClassVar[bool] = False
    """Whether a constant goes to the same constant, so that the data's mean can be taken off."""

    @abstractmethod
    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        """With its adjoint and norm, for an unknown on that grid."""

    def domain(self, shape: Shape) -> Shape:
        """The unknown's shape, for data of this one."""
        return shape

    @property
    def is_complex(self) -> bool:
        """Whether the unknown's two channels are a real and an imaginary part."""
        return False

    def halo(self, echo: Callable[[Kernel], Sequence[float]]) -> Sequence[float] | None:
        """How far a cut is felt along each axis; None if the data cannot be cut into tiles.

        `echo` tells that of a PSF.
        """
        return None

    def cropped(self, region: Region) -> Self:
        """For that part of the image. The region may pass the image's edges."""
        return self

    def of_channel(self, number: int) -> Forward:
        return self

    def spanning(self, space: Shape) -> Forward:
        """For an image of another size."""
        raise ValueError(f"the plan's forward model, {self.kind}, suits only its own size of image")

    def memory(self, grid: Grid, on_gpu: bool) -> int:
        """The values that it holds, beyond a convolution's."""
        return 0

    def finished(self, x: Array) -> Array:
        """With what the data leave open settled."""
        return x

    @staticmethod
    def held_out(shapes: Sequence[Shape]) -> list[Array]:
        """Which samples the choice of a weight is to predict, in data of each shape."""
        rng = np.random.default_rng(_SEED)
        return [rng.random(shape, np.float32) < _HELD for shape in shapes]


class Blur(Forward):
    """Its data are a picture of the unknown, and it may differ from place to place.

    Only its `operator` is exact; a PSF serves for estimates. Under the unknown boundary, the image
    lies in the middle of the grid's extent.
    """

    is_uniform: ClassVar[bool] = False
    """Whether it is convolution with its one PSF."""

    @property
    @abstractmethod
    def radius(self) -> Shape:
        """The furthest that it carries light along each axis."""

    @abstractmethod
    def psf(self, region: Region | None = None) -> Kernel:
        """At the middle of a region of the image, or of the whole."""

    @property
    def psfs(self) -> tuple[Kernel, ...]:
        """Those that stand for all places. Their taps have one shape."""
        return (self.psf(),)

    @property
    def typical(self) -> Kernel:
        """Of the places that are blurred at all, the one of median blur."""
        ranked = sorted(self.psfs, key=lambda psf: psf.area)
        blurred = [psf for psf in ranked if psf.area > 1] or ranked
        return blurred[len(blurred) // 2].trimmed()

    @property
    def sharpest(self) -> Kernel:
        return min(self.psfs, key=lambda psf: psf.area).trimmed()

    def halo(self, echo: Callable[[Kernel], Sequence[float]]) -> Sequence[float]:
        echoes = (echo(psf.trimmed()) for psf in self.psfs)
        return [max(along) for along in zip(*echoes, strict=True)]

    def of_channel(self, number: int) -> Blur:
        return self


@dataclass(frozen=True, eq=False)
class Convolution(Blur):
    kernel: Kernel
    is_uniform = keeps_level = True

    @property
    def radius(self) -> Shape:
        return self.kernel.radius

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        return convolution(self.kernel, grid, dtype, backend)

    def psf(self, region: Region | None = None) -> Kernel:
        return self.kernel

    def spanning(self, space: Shape) -> Forward:
        return self

    def of_channel(self, number: int) -> Blur:
        taps = self.kernel.taps
        return self if len(taps) == 1 else Convolution(Kernel(taps[number : number + 1]))
