"""A PSF in the form that blur operators want, and what its shape allows."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, HostArray, Shape

_ROUNDING = 1e-12
# Chosen on simulated stacks, and the real one.
_MOST_LIGHT = 0.95
"""The share that falls within a PSF's reach."""


def fast_size(least: int) -> int:
    """The smallest length from `least` with no prime factor above 7; a multiple of 8 if long."""
    step = 8 if least > 256 else 4 if least > 32 else 1
    for size in itertools.count(-(-least // step) * step, step):
        rest = size
        for prime in (2, 3, 5, 7):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            break
    return size


@dataclass(frozen=True, eq=False)
class Kernel:
    """Taps of shape ``(1 or channels, *odd sizes)``, centred, each channel summing to 1."""

    taps: HostArray

    @classmethod
    def centred(cls, psfs: Array) -> Kernel:
        """From PSFs whose origin is at ``size // 2``. Borders of zeros are dropped."""
        space = tuple(range(1, psfs.ndim))
        taps = np.pad(psfs, [(0, 0), *((0, 1 - n % 2) for n in psfs.shape[1:])])
        box = []
        for used, size in zip(np.nonzero(taps)[1:], taps.shape[1:], strict=True):
            radius = np.abs(used - size // 2).max()
            box.append(slice(size // 2 - radius, size // 2 + radius + 1))
        taps = np.ascontiguousarray(taps[:, *box])
        sums = taps.sum(space, keepdims=True)
        # Scaling twice would change the last digit, and a PSF that is passed back must not change.
        return cls(taps if np.abs(sums - 1).max() < _ROUNDING else taps / sums)

    @property
    def radius(self) -> Shape:
        return tuple(n // 2 for n in self.taps.shape[1:])

    @property
    def _space(self) -> Shape:
        return tuple(range(1, self.taps.ndim))

    def trimmed(self) -> Kernel:
        """Itself, if it has no border of zeros."""
        rims = (np.take(self.taps, [0, -1], axis) for axis in self._space)
        return self if all(rim.any() for rim in rims) else Kernel.centred(self.taps)

    @functools.cached_property
    def area(self) -> float:
        """The number of pixels over which it spreads a point's light, in effect."""
        return len(self.taps) / float(np.sum(self.taps**2))

    def flipped(self) -> Kernel:
        return Kernel(np.flip(self.taps, self._space))

    def _equals(self, taps: Array) -> bool:
        return bool(np.abs(taps - self.taps).max() <= _ROUNDING * np.abs(self.taps).max())

    @functools.cached_property
    def symmetric(self) -> bool:
        """Along each axis, which makes a reflecting blur self-adjoint and diagonal in the DCT."""
        return all(self._equals(np.flip(self.taps, axis)) for axis in self._space)

    @functools.cached_property
    def factors(self) -> list[Array] | None:
        """One set of taps for each axis whose outer product is the kernel, if there is one."""
        others = [tuple(a for a in self._space if a != axis) for axis in self._space]
        marginals = [self.taps.sum(axes, keepdims=True) for axes in others]
        return marginals if self._equals(functools.reduce(np.multiply, marginals)) else None

    @functools.cached_property
    def spread(self) -> tuple[float, ...]:
        """The standard deviation along each axis, in pixels."""
        mass = np.abs(self.taps).sum(0) / np.abs(self.taps).sum()
        places = np.indices(mass.shape, sparse=True)
        return tuple(float(np.sqrt((mass * (i - (mass * i).sum()) ** 2).sum())) for i in places)

    @functools.cached_property
    def reach(self) -> Shape:
        """Along each axis, the distance within which most of the light falls."""
        found = []
        for axis, radius in zip(self._space, self.radius, strict=True):
            profile = np.abs(self.taps).sum(tuple(a for a in range(self.taps.ndim) if a != axis))
            within = np.bincount(np.abs(np.arange(-radius, radius + 1)), profile).cumsum()
            found.append(int(np.searchsorted(within, _MOST_LIGHT * within[-1])))
        return tuple(found)

    def within(self, space: Shape) -> Kernel:
        """With the light that joins no two pixels of such an image gathered on the rim."""
        taps = self.taps
        for axis, radius, n in zip(self._space, self.radius, space, strict=True):
            if radius > n:
                taps = np.add.reduceat(taps, [0, *range(radius - n + 1, radius + n + 1)], axis)
        return self if taps is self.taps else Kernel(taps)

    @functools.cached_property
    def side_lobes(self) -> tuple[float, ...]:
        """Along each axis, how far the spectrum rises again after a fall: 0.22 for a box."""
        rises = []
        for axis in self._space:
            profile = self.taps.sum(tuple(a for a in self._space if a != axis))
            gain = np.abs(np.fft.rfft(profile, 16 * profile.shape[1]))
            rises.append(float((gain - np.minimum.accumulate(gain, axis=1)).max()))
        return tuple(rises)

    @functools.cached_property
    def roughness(self) -> float:
        """The sum of squared differences, which measures how much fine detail the blur passes."""
        steps = (np.diff(self.taps, axis=axis, prepend=0, append=0) for axis in self._space)
        return sum(float(np.sum(step**2)) for step in steps) / len(self.taps)

    def wrapped(self, space: Shape, dtype: type) -> Array:
        """The kernel on a periodic grid, with its origin at index 0."""
        out: Array = np.zeros((len(self.taps), *space), dtype)
        places = (np.arange(-r, r + 1) % n for r, n in zip(self.radius, space, strict=True))
        where = (slice(None), *np.ix_(*places))
        if all(2 * r < n for r, n in zip(self.radius, space, strict=True)):
            out[where] = self.taps  # which is far quicker
        else:
            np.add.at(out, where, self.taps)  # type: ignore[arg-type]
        return out

    def cosine_spectrum(self, space: Shape, dtype: Any = np.float64) -> Array:
        """The DCT eigenvalues of the kernel's symmetric part."""
        spectrum = self.taps.astype(dtype)
        for radius, n in zip(self.radius, space, strict=True):
            waves = np.cos(np.pi / n * np.outer(np.arange(radius + 1), np.arange(n))).astype(dtype)
            waves[0] /= 2
            even = np.moveaxis(spectrum[:, radius:] + spectrum[:, radius::-1], 1, -1)
            # Not matmul: BLAS threads would go on spinning beside the kernels' own.
            spectrum = np.einsum("...k,kn->...n", np.ascontiguousarray(even), waves, order="C")
        return spectrum

    def followed_by(self, other: Kernel) -> Kernel:
        size = [m + n - 1 for m, n in zip(self.taps.shape[1:], other.taps.shape[1:], strict=True)]
        first, second = (np.fft.rfftn(k.taps, size, self._space) for k in (self, other))
        return Kernel(np.fft.irfftn(first * second, size, self._space))

    def autocorrelation(self) -> Kernel:
        return self.followed_by(self.flipped())
