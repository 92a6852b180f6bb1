"""MRI's encoding. Complex arrays are held as real ones, with the two parts along the first axis."""

from __future__ import annotations

from typing import Any

from tvrestore.backends.protocol import Backend
from tvrestore.operators.base import Operator
from tvrestore.support.arrays import Array, Shape


def joined(parts: Array, backend: Backend) -> Array:
    """A complex array from its real part alone, or from both."""
    values = backend.empty(
        parts.shape[1:], "complex64" if parts.dtype.itemsize == 4 else "complex128"
    )
    values.real[...] = parts[0]
    values.imag[...] = parts[1] if len(parts) == 2 else 0
    return values


def parted(values: Array, out: Array) -> Array:
    out[0] = values.real
    if len(out) == 2:
        out[1] = values.imag
    return out


class Encoding(Operator):
    """The unitary FFT of the image as each coil sees it. The origin of both is at index 0."""

    def __init__(
        self, shape: Shape, sensitivities: Array | None, dtype: Any, backend: Backend
    ) -> None:
        self.backend, self.domain, self.axes = backend, shape, tuple(range(1 - len(shape), 0))
        self._maps = self._conjugates = None
        self.range, self.norm, self.gain = (2, 1, *shape[1:]), 1.0, 1.0
        if sensitivities is not None:
            power = (abs(sensitivities) ** 2).sum(0)
            self.range, self.norm = (2, *sensitivities.shape), float(power.max()) ** 0.5
            self.gain = float(power.mean())
            self._maps = backend.asarray(sensitivities, dtype)
            self._conjugates = self._maps.conj()

    @property
    def is_unitary(self) -> bool:
        return self._maps is None

    def apply(self, x: Array, out: Array) -> Array:
        image = joined(x, self.backend)[None]
        return parted(
            self.backend.fftn(image if self._maps is None else image * self._maps, self.axes), out
        )

    def adjoint(self, y: Array, out: Array) -> Array:
        images = self.backend.fftn(joined(y, self.backend), self.axes, inverse=True)
        return parted(images[0] if self._maps is None else (images * self._conjugates).sum(0), out)
