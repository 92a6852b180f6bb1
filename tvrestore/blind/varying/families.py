"""Kinds of PSF that a few numbers describe, so that those can vary smoothly over a photograph.

The numbers are lengths in a site's pixels, and all are zero for a sharp place.
"""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft, ndimage

from tvrestore.blind import simple_shapes
from tvrestore.blind.varying.sites import SIDE, Sites
from tvrestore.blind.verdict import Found
from tvrestore.estimation.luminance import scale_of
from tvrestore.estimation.taps import SHARP, moved
from tvrestore.operators.kernel import Kernel
from tvrestore.optics import shapes
from tvrestore.support.arrays import Array

# Chosen on simulated blur that varies, and the real and the sharp photographs.
LONGEST = SIDE // 2
"""In a site's pixels."""
_OWN_SOFTNESS = 0.12
"""As the variance of a Gaussian."""
_ROUND = 0.012
"""The charge on a round PSF's evidence, since a scene's own softness lends it some."""
_DISKS, _GAUSSIANS = [2.5, 4.5, 7, 10, 14, 19], [3.0, 8]
"""The diameters that a fit starts from: of disks, and of Gaussians."""
_LEAST_SIGMA = 0.3
"""The sigma below which a place is sharp."""


class Family(ABC):
    name: str
    kind: str | None = None
    """As `--psf` takes it, for a simple blur."""
    charge = 0.0
    """On its evidence."""
    step = 1.5
    """The change in its numbers that a blend of two nodes stands in for."""

    def __init__(self, sites: Sites) -> None:
        self._sites, self._scale = sites, scale_of(sites.level)

    @abstractmethod
    def gain(self, numbers: Array, down: Array, across: Array) -> Array: ...

    @abstractmethod
    def starts(self) -> Array:
        """``(several, sites, numbers)``."""

    @abstractmethod
    def psf(self, numbers: Array) -> Array:
        """At the photograph's size."""


class Streaks(Family):
    """Its length, at twice its angle, since a streak has no front or back."""

    name, kind, step = "streaks", "motion", 3.0

    @staticmethod
    def ways(numbers: Array) -> Array:
        """From one end to the other, as complex numbers whose imaginary part runs down."""
        doubled = numbers @ (1j, 1)
        return np.sqrt(doubled * np.abs(doubled))

    @staticmethod
    def numbers(ways: Array) -> Array:
        doubled = ways**2 / np.abs(ways).clip(1e-9)
        return np.stack([doubled.imag, doubled.real], -1)

    def gain(self, numbers: Array, down: Array, across: Array) -> Array:
        ways = self.ways(numbers)
        return simple_shapes.streak_gain(np.stack([ways.imag, ways.real], -1), down, across)

    def starts(self) -> Array:
        echoes = [simple_shapes.echoes(one.whole, SIDE // 3)[:2] for one in self._sites.spectra]
        short = np.outer((3, 3j), np.ones(len(echoes)))
        return self.numbers(np.vstack([np.array(echoes).swapaxes(0, 1) @ (1j, 1), short]))

    def psf(self, numbers: Array) -> Array:
        way = complex(self.ways(numbers))
        length = min(abs(way), LONGEST) * self._scale
        return shapes.motion(length, -math.degrees(cmath.phase(way))) if length > 1 else SHARP


class Disks(Family):
    """Its diameter."""

    name, kind, charge = "defocus", "disk", _ROUND

    def gain(self, numbers: Array, down: Array, across: Array) -> Array:
        return simple_shapes.disk_gain(numbers, down, across)

    def starts(self) -> Array:
        return np.tile(np.array(_DISKS)[:, None, None], (1, len(self._sites), 1))

    def psf(self, numbers: Array) -> Array:
        return shapes.disk(float(np.clip(numbers[0], 1 / self._scale, LONGEST)) * self._scale)


class Gaussians(Family):
    """The diameter of a disk that spreads light as far."""

    name, kind, charge = "softness", "gaussian", _ROUND

    def gain(self, numbers: Array, down: Array, across: Array) -> Array:
        return simple_shapes.gaussian_gain(numbers / 4, down, across)

    def starts(self) -> Array:
        return np.tile(np.array(_GAUSSIANS)[:, None, None], (1, len(self._sites), 1))

    def psf(self, numbers: Array) -> Array:
        # The fit cannot tell a scene's own softness from the blur's.
        variance = (np.clip(numbers[0], 0, LONGEST / 2) / 4) ** 2 - _OWN_SOFTNESS
        sigma = math.sqrt(max(variance, 0)) * self._scale
        return (
            shapes.gaussian(sigma, 2 * math.ceil(3 * sigma) + 1) if sigma > _LEAST_SIGMA else SHARP
        )


class Warps(Family):
    """One path, stretched and turned. The numbers are a matrix, times the path's size."""

    name, step = "camera shake", 3.0

    def __init__(self, sites: Sites, psf: Array) -> None:
        super().__init__(sites)
        self._psf, taps = psf, moved(psf, 0, sites.level)
        self._size = math.sqrt(12) * max(math.hypot(*Kernel(taps[None]).spread), 0.5)
        self._side = fft.next_fast_len(8 * max(taps.shape))
        self._table = (
            np.abs(fft.fft2(Kernel(taps[None]).wrapped((self._side,) * 2, np.float32)[0])) ** 2
        )

    def gain(self, numbers: Array, down: Array, across: Array) -> Array:
        turned = np.einsum("kab,af->bkf", numbers.reshape(-1, 2, 2) / self._size, [down, across])
        gain = ndimage.map_coordinates(self._table, turned * self._side, float, 1, "grid-wrap")
        return np.where(np.abs(turned).max(0) < 0.5, gain, 0) + 1e-4

    def starts(self) -> Array:
        return np.tile(self._size * np.eye(2).ravel(), (1, len(self._sites), 1))

    def psf(self, numbers: Array) -> Array:
        matrix, fine = numbers.reshape(2, 2) / self._size, 3
        places = np.argwhere(self._psf > 0)
        masses, places = self._psf[*places.T], places - np.array(self._psf.shape) // 2
        middle = np.average(places, 0, masses)
        # Each tap is a little square, whose parts land in the nearest pixel.
        within = (np.indices((fine, fine)).reshape(2, -1).T - (fine - 1) / 2) / fine
        landed = ((places - middle)[:, None] + within).reshape(-1, 2) @ matrix.T + middle
        half = int(np.abs(landed).max()) + 2
        shares = np.clip(
            (0.5 + 0.5 / fine - np.abs(landed[..., None] - np.arange(-half, half + 1))) * fine, 0, 1
        )
        taps = np.einsum(
            "ti,tj->ij", shares[:, 0] * np.repeat(masses, fine**2)[:, None], shares[:, 1]
        )
        return Kernel.centred(taps[None]).taps[0]


def families_for(sites: Sites, one: Found, kind: str) -> list[Family]:
    """`one` is the verdict on a single PSF of that kind. Only a free form is worth warping."""
    plain = {"motion": Streaks(sites), "disk": Disks(sites), "gaussian": Gaussians(sites)}
    chosen = list(plain.values()) if kind == "auto" else [plain.get(kind, plain["motion"])]
    return [*chosen, Warps(sites, one.psf)] if one.psf.size > 1 and not one.name else chosen
