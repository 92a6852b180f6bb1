"""The back end on the CUDA kernels of kernels/cuda, compiled and launched through CuPy."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.backends.cuda_source import Module
from tvrestore.backends.native import NativeBackend, Operation, require_shape
from tvrestore.backends.patches import Patches
from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import Blender, Diagonal, Grid, Scalar, Transform
from tvrestore.support.arrays import Array, Shape, in_three_axes

BLOCK = 256
TILE_ROWS, TILE_COLUMNS = 16, 32
MAX_BLOCKS = 4096
"""Enough to fill any GPU. Kernels stride over what is left, so no shape is too large."""
WIDE_FROM = 1 << 30
"""Elements from which an index, with a stride on top, may not fit 32 bits."""
_ARRAYS = _SCALARS = 5
_NULL = np.uint64(0)


@functools.cache
def _compiled(cupy: Any, module: Module) -> Any:
    return cupy.RawModule(code=module.code, options=module.options)


@functools.cache
def _kernel(cupy: Any, module: Module, name: str, device: int) -> Any:
    return _compiled(cupy, module).get_function(name)


def _blocks(threads: int) -> int:
    return max(1, min(-(-threads // BLOCK), MAX_BLOCKS))


def _four_axes(array: Array) -> Shape:
    return (array.shape[0], *in_three_axes(array.shape[1:]))


class _Sums(tuple[Scalar, ...]):
    """A launch's sums, which also lie side by side in `totals`."""

    totals: Array

    def __new__(cls, totals: Array) -> _Sums:
        sums = super().__new__(cls, (totals[k] for k in range(len(totals))))
        sums.totals = totals
        return sums


class CudaTransform(Transform):
    def __init__(self, backend: CudaBackend, grid: Grid, dtype: Any) -> None:
        self._backend, self._grid, self._dtype = backend, grid, np.dtype(dtype)
        self._complex = np.result_type(dtype, np.complex64)
        self._axes = tuple(range(1, len(grid.shape)))
        self._kind = "Fourier" if grid.periodic else "Cosine"
        self._scale = 1 / math.prod(n if grid.periodic or n == 1 else 2 * n for n in grid.space)
        unused = [np.zeros(1)] * (3 - len(grid.space))
        self._eigenvalues = backend.asarray(np.concatenate(unused + grid.eigenvalues()), dtype)
        shifts = [np.exp(-0.5j * np.pi * np.arange(n) / n) for n in in_three_axes(grid.space)]
        self._shifts = backend.asarray(np.concatenate(shifts), self._complex)

    def _call(self, name: str, threads: int, *arguments: Any) -> None:
        module = Module("transform", self._dtype.itemsize)
        self._backend.call(module, name, _blocks(threads), arguments)

    def spectrum(self, image: Array) -> Array:
        require_shape(image, (image.shape[0], *self._grid.space))
        backend, shape = self._backend, _four_axes(image)
        image = backend.asarray(image, self._dtype)
        if self._grid.periodic:
            return self._to_fourier(image)
        out = backend.empty(image.shape, self._dtype)
        self._call("Reorder", out.size, out, image, *shape, False)
        fourier = self._to_fourier(out)
        self._call("CosineFromFourier", out.size, out, fourier, self._shifts, *shape)
        return out

    def _to_fourier(self, image: Array) -> Array:
        # cuFFT wants reals aligned as complex numbers, and CuPy before 14.3 passes a view as it is.
        if image.data.ptr % self._complex.itemsize:
            image = image.copy()
        return self._backend.asarray(self._backend.xp.fft.rfftn(image, axes=self._axes))

    def _from_fourier(self, fourier: Array) -> Array:
        options = {"s": self._grid.space, "axes": self._axes, "norm": "forward"}
        return self._backend.xp.fft.irfftn(fourier, **options)

    def _inverse(self, out: Array, spectrum: Array) -> None:
        """Not normalised: the kernel before it applies the scale."""
        require_shape(out, self._grid.shape)
        backend, shape = self._backend, _four_axes(out)
        fourier = spectrum
        if not self._grid.periodic:
            fourier = backend.empty((*out.shape[:-1], shape[-1] // 2 + 1), self._complex)
            self._call("FourierFromCosine", fourier.size, fourier, spectrum, self._shifts, *shape)
        image = self._from_fourier(fourier)
        if self._grid.periodic:
            out[...] = image
        else:
            with backend.prepared((out, image)) as (out, image):
                self._call("Reorder", out.size, out, image, *shape, True)

    def cosine_symbol(self, eigenvalues: Array) -> Array:
        return self._backend.asarray(eigenvalues, self._dtype)

    def convolve(self, out: Array, image: Array, symbol: Array, adjoint: bool) -> None:
        spectrum = self.spectrum(image)
        arguments = (spectrum, symbol, spectrum.size, symbol.size, adjoint, self._scale)
        self._call(f"Multiply{self._kind}", spectrum.size, *arguments)
        self._inverse(out, spectrum)

    def blender(self, patchwork: Patchwork, symbols: Array) -> Blender:
        backend, kinds = self._backend, len(symbols) // patchwork.nodes
        table, weights = (
            backend.asarray(patchwork.packed[0]),
            backend.asarray(patchwork.packed[1], self._dtype),
        )
        turns = range(math.prod(patchwork.blended))

        def cut(image: Array, turn: int, weighted: bool) -> Array:
            out = backend.empty((len(image) * patchwork.windows, *patchwork.window), self._dtype)
            self._call("CutWindows", out.size, out, image, table, weights, out.size, turn, weighted)
            return self.spectrum(out)

        def multiply(out: Array, spectra: Array, turn: int, adjoint: bool) -> None:
            numbers = (out.size, out.size // len(out), kinds, turn, adjoint, self._scale)
            self._call("MultiplyWindows", out.size, out, spectra, symbols, table, *numbers)

        def paste(out: Array, spectra: Array, turn: int, weighted: bool) -> None:
            windows = backend.asarray(self._from_fourier(spectra))
            self._call(
                "PasteWindows", out.size, out, windows, table, weights, out.size, turn, weighted
            )

        def blend(out: Array, image: Array, adjoint: bool) -> None:
            for array in (out, image):
                require_shape(array, (kinds if kinds > 1 else len(out), *patchwork.space))
            products = backend.empty(
                (len(out) * patchwork.windows, *symbols.shape[1:]), self._complex
            )
            with backend.prepared((out, image)) as (out, image):
                whole = cut(image, 0, False) if adjoint else None
                for turn in turns:
                    multiply(products, whole if adjoint else cut(image, turn, True), turn, adjoint)
                    if adjoint:
                        paste(out, products, turn, True)
                if not adjoint:
                    paste(out, products, 0, False)

        return blend

    def solve(
        self,
        out: Array,
        rhs: Array,
        matrix: Diagonal,
        data: Array | None = None,
        target: Array | None = None,
    ) -> None:
        spectrum = self.spectrum(rhs)
        if target is not None:
            data = self.spectrum(target)
        symbols = 0 if matrix.symbol is None else matrix.symbol.shape[0]
        self._call(
            f"Solve{self._kind}",
            spectrum.size,
            *(spectrum, data, matrix.symbol, self._eigenvalues),
            *(*_four_axes(spectrum), symbols, target is not None),
            *(*map(float, matrix[:3]), self._scale),
        )
        self._inverse(out, spectrum)
        if target is not None:
            self._inverse(target, data)


class CudaBackend(NativeBackend):
    name = "cuda"
    direct_taps = 48

    def __init__(self, device: int | None = None) -> None:
        import cupy

        self.xp = cupy
        self.device: int = cupy.cuda.runtime.getDevice() if device is None else device

    def asarray(self, array: Array, dtype: Any = None) -> Array:
        if isinstance(array, self.xp.ndarray):
            return self.xp.ascontiguousarray(array, dtype)
        return self.xp.asarray(np.ascontiguousarray(array, dtype))

    def fftn(self, array: Array, axes: Shape, inverse: bool = False) -> Array:
        transform = self.xp.fft.ifftn if inverse else self.xp.fft.fftn
        return transform(array, axes=axes, norm="ortho")

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def activated(self) -> contextlib.AbstractContextManager[Any]:
        device: contextlib.AbstractContextManager[Any] = self.xp.cuda.Device(self.device)
        return device

    def available_memory(self) -> int:
        with self.activated():
            free, _ = self.xp.cuda.runtime.memGetInfo()
            pool = self.xp.get_default_memory_pool()
            allowed = (pool.get_limit() or math.inf) - pool.used_bytes()
            return int(max(min(free + pool.free_bytes(), allowed), 0))

    def call(
        self, module: Module, name: str, blocks: int, arguments: Sequence[Any], shared: int = 0
    ) -> None:
        """Launch on the current stream. CuPy passes a scalar's bytes as they are, so cast here."""
        real = np.float32 if module.itemsize == 4 else np.float64
        module = module._replace(wide=max(getattr(a, "size", 0) for a in arguments) >= WIDE_FROM)
        index = np.int64 if module.wide else np.int32

        def cast(value: Any) -> Any:
            if value is None:
                return _NULL
            if isinstance(value, float):
                return real(value)
            return index(value) if isinstance(value, int | np.integer) else value

        kernel = _kernel(self.xp, module, name, self.device)
        kernel((blocks,), (BLOCK,), tuple(map(cast, arguments)), shared_mem=shared)

    def _launch(
        self,
        operation: Operation,
        grid: Grid | None,
        arrays: Sequence[Array | None],
        scalars: Sequence[float],
        control: Scalar | None,
    ) -> Sequence[Scalar]:
        first = next(array for array in arrays if array is not None)
        itemsize = first.dtype.itemsize
        if grid is None:
            module, elements = Module("pointwise", itemsize), first.size
            threads, layout = elements, [elements]
        else:
            module, elements = (
                Module("stencil", itemsize, len(grid.space), grid.joint_channels),
                math.prod(grid.shape),
            )
            threads = math.prod(grid.space) if grid.joint_channels else elements
            flux = self.empty(grid.field_shape, first.dtype) if operation.pulls else None
            layout = [flux, *grid.integers, *map(float, in_three_axes(grid.slopes))]
        blocks = _blocks(threads)
        partials = self.empty((operation.sums, blocks), np.float64) if operation.sums else None
        arguments = (
            *(*arrays, *[None] * (_ARRAYS - len(arrays))),
            *(*map(float, scalars), *[0.0] * (_SCALARS - len(scalars))),
            None if control is None else self.xp.asarray(control, np.float64),
            partials,
            *layout,
        )
        self.call(module, operation.name, blocks, arguments, shared=8 * BLOCK * operation.sums)
        if operation.pulls and arrays[operation.writes[-1]] is not None:
            self.call(module, f"{operation.name}Finish", _blocks(elements), arguments)
        if not operation.sums:
            return ()
        totals = self.empty((operation.sums,), np.float64)
        adder = Module("pointwise", itemsize)
        self.call(adder, "AddPartials", operation.sums, (totals, partials, blocks), 8 * BLOCK)
        return _Sums(totals)

    def projection_length(
        self, sums: Sequence[Sequence[Scalar]], penalties: Sequence[float], relaxation: float
    ) -> Scalar:
        if len(sums) > 3:
            return super().projection_length(sums, penalties, relaxation)
        spare, length = 3 - len(sums), self.empty((), np.float64)
        arrays = [s.totals if isinstance(s, _Sums) else self.xp.stack(s) for s in sums]
        numbers = map(float, (*penalties, *[0] * spare, relaxation))
        self.call(
            Module("pointwise", 8),
            "ProjectionLength",
            1,
            (length, *arrays, *[None] * spare, *numbers),
        )
        return length

    def release(self, everything: bool = False) -> None:
        with self.activated():
            self.xp.fft.config.get_plan_cache().clear()
            if everything:
                self.xp.get_default_memory_pool().free_all_blocks()

    def _correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None:
        channels, nz, ny, nx = shape = _four_axes(image)
        ky, kx = down.shape[1], across.shape[1]
        tiles = channels * nz * -(-ny // TILE_ROWS) * -(-nx // TILE_COLUMNS)
        shared = (TILE_ROWS + ky - 1) * (2 * TILE_COLUMNS + kx - 1) * out.dtype.itemsize
        arguments = (out, image, down, across, *shape, ky, kx, down.shape[0] > 1, periodic)
        module = Module("blur", out.dtype.itemsize)
        self.call(module, "CorrelateSeparable", min(tiles, MAX_BLOCKS), arguments, shared)

    def _correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None:
        arguments = (out, image, kernel, *_four_axes(image), *_four_axes(kernel), periodic)
        self.call(Module("blur", out.dtype.itemsize), "Correlate", _blocks(out.size), arguments)

    def _pad(self, out: Array, image: Array, before: Shape, fold: bool) -> None:
        small, large = map(_four_axes, (out, image) if fold else (image, out))
        arguments = (out, image, *small, *large[1:], *in_three_axes(before, 0))
        module = Module("blur", out.dtype.itemsize)
        self.call(module, "Fold" if fold else "Extend", _blocks(out.size), arguments)

    def _match_patches(self, table: Array, guide: Array, patches: Patches) -> None:
        module = Module("groups", guide.dtype.itemsize, 2 + patches.cubes)
        self.call(module, "MatchPatches", _blocks(len(table)), (table, guide, *patches.integers))

    def _filter_groups(self, arrays: Sequence[Array], table: Array, patches: Patches) -> None:
        out, noisy, pilot, variances = arrays
        module = Module("groups", out.dtype.itemsize, 2 + patches.cubes)
        sums = self.zeros((out.size, 2), np.uint64)
        arguments = (sums, noisy, pilot, table, variances, *patches.integers)
        shared = BLOCK * patches.sides[-1] * out.dtype.itemsize
        self.call(module, "FilterGroups", _blocks(table.size), arguments, shared)
        self.call(module, "Aggregate", _blocks(out.size), (out, sums, *patches.integers))

    def transform(self, grid: Grid, dtype: Any) -> Transform:
        return CudaTransform(self, grid, dtype)
