"""A grid of PSFs as a forward model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Blur, Convolution, Forward
from tvrestore.operators.base import Operator
from tvrestore.operators.convolution import Reflected
from tvrestore.operators.kernel import Kernel
from tvrestore.operators.varying import Blend, between_nodes
from tvrestore.operators.windows import cuts_for
from tvrestore.support.arrays import Array, HostArray, Region, Shape


def _around(size: int, extent: int, length: int) -> Array:
    """Where a periodic canvas's pixels lie in the image. Both sides share the spare ones."""
    spare = (length - extent) // 2
    return (np.arange(length) + spare) % length - spare - (extent - size) // 2


@dataclass(frozen=True, eq=False)
class VaryingBlur(Blur):
    taps: HostArray
    """``(*counts, 1 or channels, *odd sizes)``."""
    space: Shape
    """Of the image that the nodes span."""
    part: tuple[tuple[int, int], ...]
    """The start and the stop of what is meant of it."""

    @classmethod
    def of(cls, taps: Array, space: Shape) -> Blur:
        """A convolution, if the PSFs are all the same."""
        counts, first = taps.shape[: len(space)], taps[(0,) * len(space)]
        if any(count > n for count, n in zip(counts, space, strict=True)):
            raise ValueError(f"a Grid of {counts} nodes has more than the image's {space} pixels")
        if (taps == first).all():
            return Convolution(Kernel(first))
        return cls(taps, space, tuple((0, n) for n in space))

    @property
    def counts(self) -> Shape:
        return tuple(self.taps.shape[: len(self.space)])

    @property
    def radius(self) -> Shape:
        return tuple(n // 2 for n in self.taps.shape[-len(self.space) :])

    @cached_property
    def psfs(self) -> tuple[Kernel, ...]:
        places = (self._places(axis, np.arange(b - a)) for axis, (a, b) in enumerate(self.part))
        near = self.taps[np.ix_(*(np.unique(np.rint(own)).astype(int) for own in places))]
        return tuple(map(Kernel, near.reshape(-1, *near.shape[len(self.space) :])))

    def _places(self, axis: int, pixels: Array) -> Array:
        """Among the nodes, for pixels of the part. One that passes the image's edges wraps."""
        (start, stop), n = self.part[axis], self.space[axis]
        pixels = (pixels + start) % n if start < 0 or stop > n else (pixels + start).clip(0, n - 1)
        return pixels * (self.counts[axis] - 1) / max(n - 1, 1)

    def _patchwork(self, pixels: Sequence[Array]) -> tuple[Kernel, Patchwork]:
        """For a canvas that has those pixels of the part along each axis; with the nodes that it needs."""
        cuts, used = [], []
        for axis, (own, radius) in enumerate(zip(pixels, self.radius, strict=True)):
            places = self._places(axis, own)
            first, last = int(places.min()), math.ceil(places.max())
            used.append(slice(first, last + 1))
            cuts.append(cuts_for(places - first, last + 1 - first, radius))
        return Kernel(self.taps[*used].reshape(-1, *self.taps.shape[-len(cuts) :])), Patchwork(
            tuple(cuts)
        )

    def memory(self, grid: Grid, on_gpu: bool) -> int:
        """The refinement has its own operator, and a GPU takes all windows at once."""
        nodes, patchwork = self._patchwork(
            [
                np.arange(n + 2 * r * (not grid.periodic)) - r
                for n, r in zip(grid.space, self.radius, strict=True)
            ]
        )
        windows = patchwork.windows * grid.shape[0] if on_gpu else 1
        return (3 * len(nodes.taps) + 10 * windows) * math.prod(patchwork.window)

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        sizes = [stop - start for start, stop in self.part]
        if grid.periodic:
            sides = zip(grid.space, grid.extent or grid.space, sizes, strict=True)
            pixels = [_around(size, extent, n) for n, extent, size in sides]
            return Blend(*self._patchwork(pixels), grid.shape[0], dtype, backend)

        def on_canvas(canvas: Grid) -> Blend:
            sides = zip(canvas.space, self.radius, sizes, strict=True)
            mirrored = [
                np.pad(np.arange(size), (r, n - size - r), "symmetric") for n, r, size in sides
            ]
            return Blend(*self._patchwork(mirrored), canvas.shape[0], dtype, backend)

        def absolute() -> Operator:
            return dataclasses.replace(self, taps=np.abs(self.taps)).operator(grid, dtype, backend)

        return Reflected(on_canvas, absolute, self.radius, grid, dtype, backend)

    def psf(self, region: Region | None = None) -> Kernel:
        part = self.cropped(region).part if region else self.part
        sides = zip(part, self.space, strict=True)
        middle = [(start + stop - 1) / 2 / max(n - 1, 1) for (start, stop), n in sides]
        return Kernel.centred(between_nodes(self.taps, middle))

    def cropped(self, region: Region) -> Self:
        starts = (start for start, _ in self.part)
        part = tuple((at + s.start, at + s.stop) for at, s in zip(starts, region, strict=True))
        return dataclasses.replace(self, part=part)

    def spanning(self, space: Shape) -> Forward:
        return self.of(self.taps, space)

    def of_channel(self, number: int) -> Blur:
        if self.taps.shape[axis := len(self.space)] == 1:
            return self
        return dataclasses.replace(self, taps=self.taps.take([number], axis))
