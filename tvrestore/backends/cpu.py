"""The back end on the compiled kernels of kernels/cpu."""

from __future__ import annotations

import functools
import hashlib
import importlib
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.backends.native import NativeBackend, Operation, require_shape
from tvrestore.backends.patches import Patches
from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import Blender, Diagonal, Grid, Scalar, Transform
from tvrestore.support.arrays import Array, Shape, in_three_axes

_CACHE_LINE = 64
_allocations = itertools.count()
_IN_TURN_FROM = 500_000
"""The pixels from which a transform takes the channels in turn, so that one's work space serves all."""
_COMPILED = "_tvrestore_kernels"
"""A package of its own, so that a checkout, which hides the installed tvrestore, finds it too."""


def _source_digest() -> str | None:
    """In a checkout, of the C++ source, as CMakeLists.txt computes it."""
    kernels = Path(__file__).parents[2] / "kernels"
    if not (kernels / "cpu" / "module.cpp").is_file():
        return None
    files = sorted(
        f
        for folder in ("common", "cpu")
        for kind in ("*.h", "*.cpp")
        for f in (kernels / folder).glob(kind)
    )
    digests = "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)
    return hashlib.sha256(digests.encode()).hexdigest()


def _refusal(instruction_set: str) -> str | None:
    """Why its module cannot be used."""
    try:
        module = importlib.import_module(f"{_COMPILED}._{instruction_set}")
    except ImportError as error:
        return str(error)
    if _source_digest() not in (None, module.source_digest):
        return "those installed were built from other source than this checkout's"
    return None


def _runnable() -> list[str]:
    """On this processor, the fastest first."""
    has_avx2 = importlib.import_module(f"{_COMPILED}._processor").has_avx2()
    return ["avx2", "baseline"] if has_avx2 else ["baseline"]


def installed_instruction_sets() -> list[str]:
    return [name for name in _runnable() if not _refusal(name)]


@functools.cache
def best_instruction_set() -> str:
    """Raises ImportError where the package has no kernels that this processor can run."""
    names, refusals = _runnable(), []
    for name in reversed(names) if os.environ.get("TVRESTORE_BASELINE") == "1" else names:
        if not (refusal := _refusal(name)):
            return name
        refusals.append(refusal)
    raise ImportError(refusals[0])


class CpuTransform(Transform):
    """See kernels/cpu/transform.h for the layout of a spectrum."""

    def __init__(self, backend: CpuBackend, grid: Grid, dtype: Any) -> None:
        self._backend, self._grid, self._dtype = backend, grid, np.dtype(dtype)
        self._kernels = backend.kernels(dtype)
        self._at_once = 1 if math.prod(grid.space) >= _IN_TURN_FROM else grid.shape[0]
        size = in_three_axes(grid.space)
        self._plan, blocks, *positions = self._kernels.plan(size, not grid.periodic)
        self._layout = (blocks, size[0], size[1], 2 * self._kernels.lanes)
        self._frequencies = np.ix_(*map(np.argsort, positions))
        along_z, along_y, along_x = [np.zeros(1)] * (3 - len(grid.space)) + grid.eigenvalues()
        self._along_rows = np.add.outer(along_z, along_y)[self._frequencies].astype(dtype)
        self._along_x = np.ones(max(size[2], blocks * self._layout[-1]), dtype)
        self._along_x[: size[2]] = along_x

    def _new_spectrum(self, channels: int) -> Array:
        return self._backend.empty((channels, *self._layout), self._dtype)

    @functools.cached_property
    def _work(self) -> Array:
        return self._new_spectrum(self._at_once)

    @functools.cached_property
    def _second_work(self) -> Array:
        return self._new_spectrum(self._at_once)

    def _in_turn(self, *arrays: Array | None) -> Iterator[list[Array]]:
        """An array with one channel serves them all."""
        for first in range(0, self._grid.shape[0], self._at_once):
            own = slice(first, first + self._at_once)
            yield [a if a is None or len(a) == 1 else a[own] for a in arrays]

    def spectrum(self, image: Array) -> Array:
        require_shape(image, (len(image), *self._grid.space))
        out = self._new_spectrum(len(image))
        image = self._backend.asarray(image, self._dtype)
        self._kernels.forward(self._plan, out, image, self._backend.workers)
        return out

    def cosine_symbol(self, eigenvalues: Array) -> Array:
        blocks, nz, ny, cell = self._layout
        padded = np.zeros((len(eigenvalues), nz, ny, blocks * cell), self._dtype)
        natural = eigenvalues.reshape(len(eigenvalues), nz, ny, -1)
        padded[..., : natural.shape[-1]] = natural[:, *self._frequencies]
        out = self._new_spectrum(len(eigenvalues))
        out[...] = np.moveaxis(padded.reshape(-1, nz, ny, blocks, cell), 3, 1)
        return out

    def convolve(self, out: Array, image: Array, symbol: Array, adjoint: bool) -> None:
        require_shape(image, self._grid.shape)
        require_shape(out, self._grid.shape)
        with self._backend.prepared((out, image)) as ready:
            for to, source, own in self._in_turn(*ready, symbol):
                self._kernels.convolve(
                    self._plan, to, source, self._work, own, adjoint, self._backend.workers
                )

    def blender(self, patchwork: Patchwork, symbols: Array) -> Blender:
        backend, kinds = self._backend, len(symbols) // patchwork.nodes
        table, weights = patchwork.packed[0], patchwork.packed[1].astype(self._dtype)
        # Each thread takes whole windows, unless those are too few or too large for a cache.
        are_small = (
            patchwork.windows >= 2 * backend.workers and math.prod(patchwork.window) < 1 << 19
        )
        hands = backend.workers if are_small else 1
        pixels = backend.empty((hands, 2, *patchwork.window), self._dtype)
        spectra = self._new_spectrum(hands * (patchwork.blended[-1] + 1))

        def blend(out: Array, image: Array, adjoint: bool) -> None:
            for array in (out, image):
                require_shape(array, (kinds if kinds > 1 else len(out), *patchwork.space))
            with backend.prepared((out, image)) as ready:
                arrays = (*ready, symbols, weights, pixels, spectra)
                self._kernels.blend(self._plan, arrays, table, kinds, adjoint, backend.workers)

        return blend

    def solve(
        self,
        out: Array,
        rhs: Array,
        matrix: Diagonal,
        data: Array | None = None,
        target: Array | None = None,
    ) -> None:
        require_shape(rhs, self._grid.shape)
        require_shape(out, self._grid.shape)
        with self._backend.prepared((out, target, rhs), (0, 1)) as ready:
            for to, blurred, pull, symbol, known in self._in_turn(*ready, matrix.symbol, data):
                self._kernels.solve(
                    self._plan,
                    (to, pull, self._work, self._along_rows, self._along_x),
                    (symbol, known if target is None else self._second_work, blurred),
                    matrix[:3],
                    self._backend.workers,
                )


class CpuBackend(NativeBackend):
    name = "cpu"
    direct_taps = 48

    def __init__(self, workers: int = 1, instruction_set: str | None = None) -> None:
        self.workers = workers
        self.instruction_set = instruction_set or best_instruction_set()
        self._module = importlib.import_module(f"{_COMPILED}._{self.instruction_set}")

    def kernels(self, dtype: Any) -> Any:
        return self._module.float32 if np.dtype(dtype).itemsize == 4 else self._module.float64

    def empty(self, shape: Shape, dtype: Any) -> Array:
        # Arrays that start at one offset within a page evict each other from the L1 cache.
        offset = next(_allocations) * 11 % 64 * _CACHE_LINE
        size = math.prod(shape) * np.dtype(dtype).itemsize
        memory = np.empty(size + 4096, np.uint8)
        start = (offset - memory.ctypes.data) % 4096
        return memory[start : start + size].view(dtype).reshape(shape)

    def _launch(
        self,
        operation: Operation,
        grid: Grid | None,
        arrays: Sequence[Array | None],
        scalars: Sequence[float],
        control: Scalar | None,
    ) -> Sequence[Scalar]:
        first = next(array for array in arrays if array is not None)
        kernels = self.kernels(first.dtype)
        rest = (arrays, [float(s) for s in scalars], control or 0.0, self.workers)
        if grid is None:
            return list(kernels.pointwise(operation.name, first.size, *rest))
        slopes = in_three_axes(grid.slopes)
        return list(kernels.stencil(operation.name, len(grid.space), grid.integers, slopes, *rest))

    def _correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None:
        kernels = self.kernels(out.dtype)
        kernels.correlate_separable(out, image, down, across, periodic, self.workers)

    def _correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None:
        self.kernels(out.dtype).correlate(out, image, kernel, periodic, self.workers)

    def _pad(self, out: Array, image: Array, before: Shape, fold: bool) -> None:
        kernels = self.kernels(out.dtype)
        pad = kernels.fold if fold else kernels.extend
        pad(out, image, in_three_axes(before, 0), self.workers)

    def _match_patches(self, table: Array, guide: Array, patches: Patches) -> None:
        self.kernels(guide.dtype).match_patches(
            table, guide, patches.integers, patches.cubes, self.workers
        )

    def _filter_groups(self, arrays: Sequence[Array], table: Array, patches: Patches) -> None:
        out, *given = arrays
        weights = self.empty(out.shape, out.dtype)
        self.kernels(out.dtype).filter_groups(
            (out, weights, *given), table, patches.integers, patches.cubes, self.workers
        )

    def transform(self, grid: Grid, dtype: Any) -> Transform:
        return CpuTransform(self, grid, dtype)
