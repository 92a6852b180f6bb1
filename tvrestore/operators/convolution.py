"""True convolution, with a periodic or a reflecting boundary."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.backends.protocol import MAX_SEPARABLE_TAPS, Grid, Transform
from tvrestore.backends.reference import Backend
from tvrestore.operators.base import Operator, Spectrum
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array, Shape


class _Correlation:
    """Direct correlation with a small kernel: axis by axis if that is possible."""

    def __init__(self, kernel: Kernel, grid: Grid, dtype: Any, backend: Backend) -> None:
        self._backend, self._periodic = backend, grid.periodic
        self._dense = self._plane = self._between = None
        factors = self._separated(kernel)
        if factors is None:
            self._dense = backend.asarray(kernel.taps, dtype)
            return
        self._plane = [backend.asarray(f.reshape(len(f), -1), dtype) for f in factors[-2:]]
        if len(factors) == 3 and kernel.radius[0] > 0:
            self._dense = backend.asarray(factors[0], dtype)
            self._between = backend.empty(grid.shape, dtype)

    @staticmethod
    def _separated(kernel: Kernel) -> list[Array] | None:
        fits = len(kernel.radius) > 1 and max(kernel.taps.shape[-2:]) <= MAX_SEPARABLE_TAPS
        return kernel.factors if fits else None

    @classmethod
    def cost(cls, kernel: Kernel) -> int:
        """Multiplications for each pixel."""
        if cls._separated(kernel):
            return sum(kernel.taps.shape[1:])
        # Each row of taps also costs the padding of a row of the image.
        return int(np.count_nonzero(kernel.taps.any(0)) + math.prod(kernel.taps.shape[1:-1]))

    def __call__(self, x: Array, out: Array) -> None:
        if self._dense is not None:
            first = out if self._plane is None else self._between
            self._backend.correlate(first, x, self._dense, self._periodic)
            x = first
        if self._plane is not None:
            self._backend.correlate_separable(
                out, x, self._plane[0], self._plane[1], self._periodic
            )


def is_direct(kernel: Kernel, most_taps: int) -> bool:
    """Whether correlation is cheaper than a pair of transforms."""
    return _Correlation.cost(kernel) <= most_taps


class DiagonalBlur(Operator):
    """A blur that the grid's transform diagonalises: periodic, or reflecting and symmetric."""

    def __init__(self, kernel: Kernel, grid: Grid, dtype: Any, backend: Backend) -> None:
        self.kernel, self.grid, self.dtype, self.backend = kernel, grid, dtype, backend
        self.domain = self.range = grid.shape
        self.norm = float(np.abs(kernel.taps).reshape(len(kernel.taps), -1).sum(1).max())
        self.direct = is_direct(kernel, backend.direct_taps)
        if self.direct:
            self._forward = _Correlation(kernel.flipped(), grid, dtype, backend)
            self._backward = (
                self._forward if kernel.symmetric else _Correlation(kernel, grid, dtype, backend)
            )

    @cached_property
    def transform(self) -> Transform:
        return self.backend.transform(self.grid, self.dtype)

    @cached_property
    def symbol(self) -> Array:
        if self.grid.periodic:
            return self.transform.spectrum(self.kernel.wrapped(self.grid.space, self.dtype))
        return self.transform.cosine_symbol(
            self.kernel.cosine_spectrum(self.grid.space, self.dtype)
        )

    def spectrum(self, grid: Grid, dtype: Any) -> Spectrum:
        return Spectrum(self.transform, self.symbol, self.direct)

    def apply(self, x: Array, out: Array) -> Array:
        if self.direct:
            self._forward(x, out)
        else:
            self.transform.convolve(out, x, self.symbol, adjoint=False)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        if self.direct:
            self._backward(y, out)
        else:
            self.transform.convolve(out, y, self.symbol, adjoint=True)
        return out


def norm_bound(absolute: Operator, dtype: Any) -> float:
    """On the norm of A, from ``|A|``. Light can pile up, as on a mirror, so that may exceed 1."""
    # For any positive v, max(|A|* |A| v / v) bounds its square; power steps tighten the bound.
    v, bound = absolute.backend.zeros(absolute.domain, dtype) + 1, math.inf
    for _ in range(12):
        image = absolute.T(absolute(v))
        bound = min(bound, float((image / v).max()))
        v = image / bound + 1e-3
    return math.sqrt(bound * 1.001)


class Reflected(Operator):
    """Any blur with a reflecting boundary: extend, blur on a periodic canvas, crop.

    `absolute` makes the same with the absolute values of the taps.
    """

    def __init__(
        self,
        on_canvas: Callable[[Grid], Operator],
        absolute: Callable[[], Operator],
        radius: Shape,
        grid: Grid,
        dtype: Any,
        backend: Backend,
    ) -> None:
        self._absolute, self._radius, self.backend = absolute, radius, backend
        self.domain = self.range = grid.shape
        axes = list(zip(grid.space, radius, strict=True))
        padded = (grid.shape[0], *(fast_size(n + 2 * r) for n, r in axes))
        self._frame = (slice(None), *(slice(r, r + n) for n, r in axes))
        self._inner = on_canvas(Grid(padded, periodic=True))
        self._before, self._after = backend.empty(padded, dtype), backend.empty(padded, dtype)

    def apply(self, x: Array, out: Array) -> Array:
        self.backend.extend(self._before, x, self._radius)
        out[...] = self._inner.apply(self._before, self._after)[self._frame]
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        self._before.fill(0)
        self._before[self._frame] = y
        self.backend.fold(out, self._inner.adjoint(self._before, self._after), self._radius)
        return out

    @cached_property
    def norm(self) -> float:
        return norm_bound(self._absolute(), self._before.dtype)


def convolution(kernel: Kernel, grid: Grid, dtype: Any, backend: Backend) -> Operator:
    if grid.periodic or kernel.symmetric:
        return DiagonalBlur(kernel, grid, dtype, backend)
    few = Grid((len(kernel.taps), *grid.space))
    return Reflected(
        lambda canvas: DiagonalBlur(kernel, canvas, dtype, backend),
        lambda: convolution(Kernel(np.abs(kernel.taps)), few, dtype, backend),
        kernel.radius,
        grid,
        dtype,
        backend,
    )


def envelope_of(kernels: tuple[Kernel, ...], grid: Grid) -> Kernel:
    """Taps that pass, at each frequency, about as much as the kernel that passes most."""
    from scipy import fft

    if len(kernels) == 1:
        return kernels[0]
    axes = tuple(range(1, len(grid.shape)))
    sides = zip(kernels[0].radius, grid.space, strict=True)
    size = tuple(min(fast_size(4 * r + 1), n if grid.periodic else 2 * n) for r, n in sides)
    mirrors = [()] if grid.periodic else [axes[:1], axes[1:2], axes[2:], ()]
    gains = (
        np.abs(fft.rfftn(Kernel(np.flip(kernel.taps, mirror)).wrapped(size, np.float32), axes=axes))
        for kernel, mirror in itertools.product(kernels, set(mirrors))
    )
    taps = fft.fftshift(fft.irfftn(functools.reduce(np.maximum, gains), size, axes), axes)
    taps = np.pad(taps, [(0, 0), *((0, 1 - n % 2) for n in size)])
    return Kernel((taps + np.flip(taps, axes)) / 2)


def nearest_spectrum(kernel: Kernel, grid: Grid, dtype: Any, backend: Backend) -> Spectrum:
    """One whose square is close to ``A* A`` for a blur that is like the kernel: a preconditioner."""
    if grid.periodic:
        return DiagonalBlur(kernel, grid, dtype, backend).spectrum(grid, dtype)
    transform = backend.transform(grid, dtype)
    power = kernel.autocorrelation().cosine_spectrum(grid.space)
    return Spectrum(transform, transform.cosine_symbol(np.sqrt(np.maximum(power, 0))))
