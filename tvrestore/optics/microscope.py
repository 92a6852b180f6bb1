"""A microscope's PSF, from Richards and Wolf's vectorial integrals for a freely turning emitter.

A sample of another refractive index adds the path difference of Gibson and Lanni's model.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvrestore.operators.kernel import Kernel
from tvrestore.optics.depths import over_depths
from tvrestore.optics.shapes import normalised, odd_sizes
from tvrestore.support.arrays import Array, Shape
from tvrestore.support.checks import require_number
from tvrestore.support.limits import PINHOLE, require_psf_size

_positive = functools.partial(require_number, positive=True)
_MOST_PLANES, _MOST_PIXELS = 48, 64
"""On each side of the centre, unless the focus itself needs more."""
# Not tuned.
_FIRST_RING, _SHEET_REACH = 0.61, 1.7
"""Airy's, in wavelengths over the aperture; and four standard deviations, in widths at half height."""
_TWO_PHOTONS, _OPEN = 1.1, 10
"""A laser's wavelength over the emitted one, past the dye's own band; and a pinhole that stops nothing."""


@dataclass(frozen=True)
class _Objective:
    """As `widefield` describes it."""

    na: float
    wavelength: float
    n: float
    voxel_size: Sequence[float]
    n_sample: float | None = None
    depth: Any = 0.0
    upside_down: bool = False
    size: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name in ("na", "wavelength", "n"):
            _positive(name, getattr(self, name))
        if np.ndim(self.voxel_size) != 1 or len(self.voxel_size) not in (2, 3):
            raise ValueError(f"voxel_size must be (z, y, x) or (y, x), not {self.voxel_size!r}")
        for size in self.voxel_size:
            _positive("voxel_size", size)
        for depth in self.depth if np.ndim(self.depth) == 1 else [self.depth]:
            require_number("depth", depth)
        if np.ndim(self.depth) and (len(self.voxel_size) != 3 or self.n_sample is None):
            raise ValueError("a range of depths needs n_sample, and a voxel_size of (z, y, x)")
        if self.n_sample is not None:
            _positive("n_sample", self.n_sample)
        if self.na >= self.n:
            raise ValueError(
                f"na={self.na:g} must be below n={self.n:g}, the immersion's refractive index"
            )
        if not 1 / 50 < self.airy / min(self.voxel_size[-2:]) < 200:
            raise ValueError(
                f"wavelength={self.wavelength:g} and voxel_size={tuple(self.voxel_size)} must be "
                "in one unit, such as nanometres"
            )

    @property
    def sine(self) -> float:
        """Of the steepest ray. Light beyond the critical angle does not leave the sample."""
        return min(self.na, self.n_sample or self.n) / self.n

    @property
    def airy(self) -> float:
        """The radius of the first dark ring."""
        return _FIRST_RING * self.wavelength / (self.n * self.sine)

    @property
    def axial(self) -> float:
        """The distance to the first dark point on the axis."""
        return self.wavelength / (self.n * (1 - math.sqrt(1 - self.sine**2)))

    def radii(self, foci: float, rings: float, spreads: bool) -> Shape:
        """Half the array: so many axial and lateral zeros, and the cone of light if it `spreads`."""
        if self.size is not None:
            return (0, *(odd_sizes(self.size, len(self.voxel_size)) // 2).tolist())[-3:]
        planes, cone = 0, 0.0
        if len(self.voxel_size) == 3:
            step = self.voxel_size[0]
            planes = math.ceil(
                min(foci * self.axial / step, max(_MOST_PLANES, 2 * self.axial / step))
            )
            cone = spreads * planes * step * self.sine / math.sqrt(1 - self.sine**2)
        reach = rings * self.airy + cone
        return (
            planes,
            *(
                math.ceil(min(reach / s, max(_MOST_PIXELS, 3 * self.airy / s)))
                for s in self.voxel_size[-2:]
            ),
        )

    def profile(self, wavelength: float, depths: Array, distances: Array) -> Array:
        """The intensity at each defocus and distance from the axis, with the brightest plane at 0."""
        from scipy.special import j0, j1, roots_legendre

        k, steepest, sample = (
            2 * math.pi / wavelength,
            math.asin(self.sine),
            self.n_sample or self.n,
        )
        drift = self.depth * abs(self.n - sample)
        turns = k * self.n * (distances[-1] + np.abs(depths).max() + 6 * drift) * steepest
        nodes, shares = roots_legendre(min(int(turns / 2) + 32, 3000))
        angles = (nodes + 1) * steepest / 2
        sines, cosines = np.sin(angles), np.cos(angles)
        path = self.depth * (
            np.sqrt(np.maximum(sample**2 - (self.n * sines) ** 2, 0)) - self.n * cosines
        )
        pupil = shares * np.sqrt(cosines) * sines * np.exp(1j * k * path)

        def waves(z: Array) -> Array:
            return pupil * np.exp(1j * k * self.n * np.outer(z, cosines))

        tried = np.linspace(-4 * drift, 4 * drift, 1201 if drift else 1)
        focused = waves(depths + tried[np.abs(waves(tried) @ (1 + cosines)).argmax()])
        phase = k * self.n * np.outer(sines, distances) + 1e-9
        first, second = j0(phase), j1(phase)
        fields = (
            (1 + cosines, first),
            (math.sqrt(2) * sines, second),
            (1 - cosines, 2 * second / phase - first),
        )
        return sum(np.abs((focused * factor) @ bessel) ** 2 for factor, bessel in fields)


class _Sampling:
    """Points within each pixel, close enough to integrate over it."""

    def __init__(self, optics: _Objective, radii: Shape) -> None:
        require_psf_size(*(2 * r + 1 for r in radii))
        self._optics, self._radii, pixel = optics, radii, optics.voxel_size[-2:]
        self._counts = [
            min(math.ceil(8 * size / optics.airy) // 2 * 2 + 1, 4001 // (2 * r + 1) | 1)
            for size, r in zip(pixel, radii[1:], strict=True)
        ]
        down, across = (
            (np.arange((2 * r + 1) * count) - (2 * r + 1) * count // 2) * size / count
            for r, count, size in zip(radii[1:], self._counts, pixel, strict=True)
        )
        self.distances = np.hypot(down[:, None], across)

    def planes(self, wavelength: float) -> Iterator[Array]:
        optics = self._optics
        table = np.arange(
            0,
            self.distances.max() + optics.airy,
            min(optics.airy, optics.airy * wavelength / optics.wavelength) / 24,
        )
        depths = np.arange(-self._radii[0], self._radii[0] + 1) * optics.voxel_size[0]
        # To focus deeper than an emitter is to have it nearer the lens than the focus.
        depths = depths if optics.upside_down else -depths
        below, share = np.divmod(self.distances / table[1], 1)
        below = below.astype(int)
        for row in optics.profile(wavelength, depths, table):
            yield row[below] + share * np.diff(row)[below]

    def integrated(self, planes: Iterable[Array]) -> NDArray[np.float64]:
        shape = [
            n
            for r, count in zip(self._radii[1:], self._counts, strict=True)
            for n in (2 * r + 1, count)
        ]
        psf = np.array([plane.reshape(shape).sum(1).sum(-1) for plane in planes])
        return normalised(psf if len(self._optics.voxel_size) == 3 else psf[0])


def _evenly_lit(optics: _Objective, radii: Shape) -> NDArray[np.float64]:
    sampling = _Sampling(optics, radii)
    return sampling.integrated(sampling.planes(optics.wavelength))


def _by_depth(optics: _Objective, psf_of: Callable[[_Objective], Array]) -> Any:
    if not np.ndim(optics.depth):
        return psf_of(optics)
    return over_depths(lambda depth: psf_of(replace(optics, depth=depth)), optics.depth)


def widefield(
    *,
    na: float,
    wavelength: float,
    n: float,
    voxel_size: Sequence[float],
    n_sample: float | None = None,
    depth: Any = 0.0,
    upside_down: bool = False,
    size: int | Sequence[int] | None = None,
) -> Any:
    """The PSF of a widefield fluorescence microscope, integrated over each pixel.

    For a stack of n slices, give it a `size` of ``2 * n - 1`` along Z, since haze reaches that far.

    Parameters
    ----------
    na
        The numerical aperture.
    wavelength
        Of the emitted light, in a vacuum. All lengths are in one unit.
    n
        The refractive index of the immersion: 1 for air, 1.33 water, 1.515 oil.
    voxel_size
        ``(z, y, x)``, or ``(y, x)`` for the plane in focus.
    n_sample
        The sample's index, if it is not `n`.
    depth
        How far into such a sample the emitter lies. A pair, for a stack's first slice and its last,
        gives a `Grid` over that range; more numbers give a node for each.
    upside_down
        Whether later slices are focused nearer the coverslip, and not deeper.
    size
        The array's odd width, or one for each axis. By default, what holds the light.

    Examples
    --------
    >>> widefield(na=1.4, wavelength=520, n=1.515, voxel_size=(100, 100)).shape
    (39, 39)
    """
    optics = _Objective(na, wavelength, n, voxel_size, n_sample, depth, upside_down, size)
    return _by_depth(optics, lambda one: _evenly_lit(one, one.radii(20, 8, spreads=True)))


def widefield_for_stack(slices: int, **given: Any) -> Any:
    """Unless it is given a size, it reaches from any slice to any other, since haze does."""
    optics = _Objective(**given)
    planes, *across = optics.radii(20, 8, spreads=True)
    if optics.size is None and planes:
        planes = max(planes, slices - 1)
    return _by_depth(optics, lambda one: _evenly_lit(one, (planes, *across)))


def confocal(
    *,
    na: float,
    wavelength: float,
    n: float,
    voxel_size: Sequence[float],
    excitation: float | None = None,
    pinhole: float = 1.0,
    n_sample: float | None = None,
    depth: Any = 0.0,
    upside_down: bool = False,
    size: int | Sequence[int] | None = None,
) -> Any:
    """The PSF of a confocal microscope: the laser's focus, times what the pinhole lets through.

    Parameters
    ----------
    excitation
        The laser's wavelength. By default, that of the emitted light. A longer one excites with two
        photons.
    pinhole
        Its diameter, in Airy units.
    na, wavelength, n, voxel_size, n_sample, depth, upside_down, size
        As in `widefield`.

    Examples
    --------
    >>> confocal(na=1.4, wavelength=520, n=1.515, voxel_size=(200, 80, 80)).ndim
    3
    """
    optics = _Objective(na, wavelength, n, voxel_size, n_sample, depth, upside_down, size)
    if require_number("pinhole", pinhole) > PINHOLE:
        raise ValueError(
            f"pinhole={pinhole:g} is over the limit of {PINHOLE}; it is in Airy units, not micrometres"
        )
    laser = wavelength if excitation is None else _positive("excitation", excitation)
    return _by_depth(optics, lambda one: _confocal(one, laser, min(pinhole, _OPEN)))


def _confocal(optics: _Objective, excitation: float, pinhole: float) -> NDArray[np.float64]:
    from scipy.signal import fftconvolve

    photons = 2 if excitation > _TWO_PHOTONS * optics.wavelength else 1
    wanted = optics.radii(4 + 2 * pinhole, 3 + 2 * pinhole, spreads=False)
    extra = [math.ceil(pinhole * optics.airy / size) for size in optics.voxel_size[-2:]]
    sampling = _Sampling(optics, (wanted[0], wanted[1] + extra[0], wanted[2] + extra[1]))
    hole = np.clip(
        (pinhole * optics.airy - sampling.distances) / np.unique(sampling.distances)[1] + 0.5,
        0,
        1,
    )
    planes = (
        lit**photons * np.maximum(fftconvolve(seen, Kernel.centred(hole[None]).taps[0], "same"), 0)
        for lit, seen in zip(
            sampling.planes(excitation), sampling.planes(optics.wavelength), strict=True
        )
    )
    psf = sampling.integrated(planes)
    return normalised(
        psf[..., extra[0] : psf.shape[-2] - extra[0], extra[1] : psf.shape[-1] - extra[1]]
    )


def lightsheet(
    *,
    na: float,
    wavelength: float,
    n: float,
    voxel_size: Sequence[float],
    thickness: float,
    n_sample: float | None = None,
    depth: Any = 0.0,
    upside_down: bool = False,
    size: int | Sequence[int] | None = None,
) -> Any:
    """The PSF of a light-sheet microscope: a widefield one's, lit by a Gaussian sheet.

    The sheet lies in the plane of focus, and the stack is taken along the axis of the objective
    that collects the light, to which `na` belongs. Deskew a slanted scan first.

    Parameters
    ----------
    thickness
        Of the sheet of light, at half its brightest.
    na, wavelength, n, voxel_size, n_sample, depth, upside_down, size
        As in `widefield`.

    Examples
    --------
    >>> lightsheet(na=0.8, wavelength=520, n=1.333, voxel_size=(500, 160, 160), thickness=2000).shape[0]
    15
    """
    optics = _Objective(na, wavelength, n, voxel_size, n_sample, depth, upside_down, size)
    _positive("thickness", thickness)
    return _by_depth(optics, lambda one: _lightsheet(one, thickness))


def _lightsheet(optics: _Objective, thickness: float) -> NDArray[np.float64]:
    if len(optics.voxel_size) == 2:
        return _evenly_lit(optics, optics.radii(20, 8, spreads=True))
    reach = _SHEET_REACH * thickness
    psf = _evenly_lit(optics, optics.radii(reach / optics.axial, 8, spreads=True))
    depths = (np.arange(len(psf)) - len(psf) // 2) * optics.voxel_size[0]
    return normalised(psf * 0.5 ** ((2 * depths / thickness) ** 2)[:, None, None])
