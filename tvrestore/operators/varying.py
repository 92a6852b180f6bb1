"""A blur that varies over the image: ``A x = Σ kᵢ ∗ (wᵢ x)``, with weights that are linear between nodes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import Backend, Grid
from tvrestore.operators.base import Operator
from tvrestore.operators.blur import Blur, Convolution, Room
from tvrestore.operators.convolution import Reflected, norm_bound
from tvrestore.operators.kernel import Kernel
from tvrestore.operators.windows import cuts_for
from tvrestore.support.arrays import Array, Region, Shape


def between_nodes(taps: Array, place: Sequence[float]) -> Array:
    """Along the first axes, each from 0 to 1."""
    for share in place:
        apart = np.clip(share, 0, 1) * (len(taps) - 1) - np.arange(len(taps))
        near = np.flatnonzero(np.abs(apart) < 1 - 1e-12)
        taps = (
            taps[near[0]].copy()
            if len(near) == 1
            else sum((1 - abs(apart[i])) * taps[i] for i in near)
        )
    return taps


def _around(size: int, extent: int, length: int) -> Array:
    """Where a periodic canvas's pixels lie in the image. Both sides share the spare ones."""
    spare = (length - extent) // 2
    return (np.arange(length) + spare) % length - spare - (extent - size) // 2


class _Blend(Operator):
    """On a periodic canvas."""

    def __init__(
        self, nodes: Kernel, patchwork: Patchwork, channels: int, dtype: Any, backend: Backend
    ) -> None:
        self.domain = self.range = (channels, *patchwork.space)
        self._nodes, self._patchwork, self._dtype, self.backend = nodes, patchwork, dtype, backend
        transform = backend.transform(Grid((1, *patchwork.window), periodic=True), dtype)
        symbols = transform.spectrum(nodes.wrapped(patchwork.window, dtype))
        self._blend = transform.blender(patchwork, symbols)

    def apply(self, x: Array, out: Array) -> Array:
        self._blend(out, x, False)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        self._blend(out, y, True)
        return out

    @cached_property
    def norm(self) -> float:
        nodes = Kernel(np.abs(self._nodes.taps))
        channels = len(nodes.taps) // self._patchwork.nodes
        return norm_bound(
            _Blend(nodes, self._patchwork, channels, self._dtype, self.backend), self._dtype
        )


@dataclass(frozen=True, eq=False)
class VaryingBlur(Blur):
    taps: Array
    """``(*counts, 1 or channels, *odd sizes)``."""
    space: Shape
    """Of the image that the nodes span."""
    part: tuple[tuple[int, int], ...]
    """The start and the stop of what is meant of it."""

    @classmethod
    def of(cls, taps: Array, space: Shape) -> Blur:
        """A convolution, if the PSFs are all the same."""
        first = taps[(0,) * len(space)]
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

    def room(self, grid: Grid) -> Room:
        nodes, patchwork = self._patchwork(
            [
                np.arange(n + 2 * r * (not grid.periodic)) - r
                for n, r in zip(grid.space, self.radius, strict=True)
            ]
        )
        window = math.prod(patchwork.window)
        return Room(len(nodes.taps) * window, window, patchwork.windows)

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        sizes = [stop - start for start, stop in self.part]
        if grid.periodic:
            sides = zip(grid.space, grid.extent or grid.space, sizes, strict=True)
            pixels = [_around(size, extent, n) for n, extent, size in sides]
            return _Blend(*self._patchwork(pixels), grid.shape[0], dtype, backend)

        def on_canvas(canvas: Grid) -> _Blend:
            sides = zip(canvas.space, self.radius, sizes, strict=True)
            mirrored = [
                np.pad(np.arange(size), (r, n - size - r), "symmetric") for n, r, size in sides
            ]
            return _Blend(*self._patchwork(mirrored), canvas.shape[0], dtype, backend)

        def absolute() -> Operator:
            return dataclasses.replace(self, taps=np.abs(self.taps)).operator(grid, dtype, backend)

        return Reflected(on_canvas, absolute, self.radius, grid, dtype, backend)

    def psf(self, region: Region | None = None) -> Kernel:
        part = self.cropped(region).part if region else self.part
        sides = zip(part, self.space, strict=True)
        middle = [(start + stop - 1) / 2 / max(n - 1, 1) for (start, stop), n in sides]
        return Kernel.centred(between_nodes(self.taps, middle))

    def cropped(self, region: Region) -> VaryingBlur:
        starts = (start for start, _ in self.part)
        part = tuple((at + s.start, at + s.stop) for at, s in zip(starts, region, strict=True))
        return dataclasses.replace(self, part=part)

    def of_channel(self, number: int) -> Blur:
        if self.taps.shape[axis := len(self.space)] == 1:
            return self
        return dataclasses.replace(self, taps=self.taps.take([number], axis))
