"""What a model knows of its blur A, before there is a grid or a back end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.operators.base import Operator
from tvrestore.operators.convolution import convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Region, Shape


class Room(NamedTuple):
    """What an operator that works in windows holds, in pixels."""

    symbols: int = 0
    window: int = 0
    windows: int = 0


class Blur(ABC):
    """It may differ from place to place. Only its `operator` is exact; a PSF serves for estimates."""

    is_uniform = False
    """Whether it is convolution with its one PSF."""

    @property
    @abstractmethod
    def radius(self) -> Shape:
        """The furthest that it carries light along each axis."""

    @abstractmethod
    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        """The image is the grid, or lies in the middle of the grid's extent."""

    def room(self, grid: Grid) -> Room:
        return Room()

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

    @abstractmethod
    def cropped(self, region: Region) -> Blur:
        """The blur of that part of the image. The region may pass the image's edges."""

    @abstractmethod
    def of_channel(self, number: int) -> Blur: ...


@dataclass(frozen=True, eq=False)
class Convolution(Blur):
    kernel: Kernel
    is_uniform = True

    @property
    def radius(self) -> Shape:
        return self.kernel.radius

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        return convolution(self.kernel, grid, dtype, backend)

    def psf(self, region: Region | None = None) -> Kernel:
        return self.kernel

    def cropped(self, region: Region) -> Blur:
        return self

    def of_channel(self, number: int) -> Blur:
        taps = self.kernel.taps
        return self if len(taps) == 1 else Convolution(Kernel(taps[number : number + 1]))
