"""MRI's encoding. Complex arrays are held as real ones, with the two parts along the first axis."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.operators.base import NormalSystem, Operator
from tvrestore.support.arrays import Array, Shape, to_host


def _joined(parts: Array, backend: Backend) -> Array:
    """A complex array from its real part alone, or from both."""
    values = backend.empty(
        parts.shape[1:], "complex64" if parts.dtype.itemsize == 4 else "complex128"
    )
    values.real[...] = parts[0]
    values.imag[...] = parts[1] if len(parts) == 2 else 0
    return values


def _parted(values: Array, out: Array) -> Array:
    out[0] = values.real
    if len(out) == 2:
        out[1] = values.imag
    return out


class CoilTransform(Operator):
    """The unitary FFT of the image as each coil sees it. The origin of both is at index 0."""

    def __init__(
        self, shape: Shape, sensitivities: Array | None, dtype: Any, backend: Backend
    ) -> None:
        self.backend, self.domain, self._axes = backend, shape, tuple(range(1 - len(shape), 0))
        self._maps = self._conjugates = None
        coils, self.norm, self._gain = 1, 1.0, 1.0
        if sensitivities is not None:
            power = (abs(sensitivities) ** 2).sum(0)
            coils, self.norm, self._gain = (
                len(sensitivities),
                float(power.max()) ** 0.5,
                power.mean(),
            )
            self._maps = backend.asarray(sensitivities, np.result_type(dtype, np.complex64))
            self._conjugates = self._maps.conj()
        self.range, self._parts = (2 * coils, *shape[1:]), (2, coils, *shape[1:])

    def apply(self, x: Array, out: Array) -> Array:
        image = _joined(x, self.backend)[None]
        spectra = self.backend.fftn(image if self._maps is None else image * self._maps, self._axes)
        _parted(spectra, out.reshape(self._parts))
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        spectra = _joined(y.reshape(self._parts), self.backend)
        images = self.backend.fftn(spectra, self._axes, inverse=True)
        return _parted(images[0] if self._maps is None else (images * self._conjugates).sum(0), out)

    def normal_system(self, grid: Grid, data: Array) -> NormalSystem:
        """Diagonal in the FFT: the matrix itself for one coil, and near it for several."""
        backend, axes, first = self.backend, self._axes, to_host(data[:: len(data) // 2])
        sampled = 1.0 - np.isnan(first[0])
        if grid.shape[0] == 1:  # a real image ties each frequency to its negative
            sampled = (sampled + np.roll(np.flip(sampled), 1, axes)) / 2
        # Nothing determines the mean without the zero frequency; this leaves it at zero.
        sampled.flat[0] = sampled.flat[0] or 1
        sampled = backend.asarray(float(self._gain) * sampled, data.dtype)
        laplacian = backend.asarray(functools.reduce(np.add.outer, grid.eigenvalues()), data.dtype)
        diagonal = backend.empty(laplacian.shape, data.dtype)
        filled = _joined(backend.asarray(np.nan_to_num(first)), backend)

        def solve(out: Array, right: Array, penalty: float, with_data: bool) -> None:
            spectrum = backend.fftn(_joined(right, backend), axes)
            if with_data:
                spectrum += filled
            spectrum *= 1 / backend.combine(diagonal, (1.0, sampled), (penalty, laplacian))
            _parted(backend.fftn(spectrum, axes, inverse=True), out)

        return NormalSystem(solve, self._maps is None)
