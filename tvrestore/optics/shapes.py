"""The common shapes of blur."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvrestore.support.checks import require_number
from tvrestore.support.limits import require_psf_size

# Not tuned.
_A_POINT = 0.05
"""A width, in pixels, below which a spot is drawn no narrower."""


def normalised(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(values / values.sum(), np.float64)


def odd_sizes(size: Any, dims: int) -> NDArray[np.int64]:
    """One for each axis."""
    sizes = np.broadcast_to(size, dims) if np.shape(size) in ((), (1,), (dims,)) else np.zeros(1)
    if sizes.dtype.kind not in "iuf" or any(n < 1 or float(n) % 2 != 1 for n in sizes):
        raise ValueError(f"size must be odd, for all axes or for each, not {size!r}")
    require_psf_size(*map(float, sizes))
    return sizes.astype(np.int64)


def gaussian(
    sigma: float | Sequence[float], size: int | Sequence[int] | None = None
) -> NDArray[np.float64]:
    """A Gaussian.

    Parameters
    ----------
    sigma
        The standard deviation in pixels. One number gives a 2-D PSF; a sequence has one number
        for each axis, and so also gives 1-D and 3-D ones.
    size
        The width, or one for each axis. By default it reaches to four standard deviations.

    Examples
    --------
    >>> gaussian(4, size=9).shape, gaussian((2, 1, 1)).shape
    ((9, 9), (17, 9, 9))
    """
    dims = max(np.shape(sigma) + np.asarray(size).shape or (2,)) or 2
    try:
        sigmas = [
            require_number("sigma", s) for s in np.broadcast_to(np.array(sigma, object), dims)
        ]
        sizes = (
            [2 * math.ceil(min(4 * s, 1e18)) + 1 for s in sigmas]
            if size is None
            else np.broadcast_to(size, dims)
        )
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(f"sigma={sigma!r} and size={size!r} differ in length") from None
    if any(not (n >= 1 and float(n).is_integer()) for n in sizes):
        raise ValueError(f"size must be a whole number of at least 1, not {size!r}")
    require_psf_size(*map(float, sizes))
    profiles = []
    for deviation, n in zip(sigmas, sizes, strict=True):
        squares = (np.arange(n) - (n - 1) / 2) ** 2
        profiles.append(
            np.exp(-(squares - squares.min()) / max(2 * min(deviation, 1e18) ** 2, 1e-30))
        )
    return normalised(functools.reduce(np.multiply.outer, profiles))


def disk(diameter: float) -> NDArray[np.float64]:
    """Defocus: a uniform disk. Each pixel holds the share of it that the disk covers.

    >>> disk(5).shape
    (5, 5)
    """
    radius = max(require_number("diameter", diameter, positive=True), 1) / 2
    require_psf_size(2 * radius, 2 * radius)
    half = math.ceil(radius - 0.5)
    edges = np.minimum(np.arange(-0.5, half + 1).clip(0), radius)
    x, y = edges, edges[:, None]

    def under_arc(t: NDArray[Any]) -> Any:
        return (t * np.sqrt(radius**2 - t**2) + radius**2 * np.arcsin(t / radius)) / 2

    # The disk's area within the rectangle from the centre to each pixel corner.
    corner = np.minimum(x, np.sqrt(radius**2 - y**2))
    cover = np.diff(np.diff(corner * y + under_arc(x) - under_arc(corner), axis=0), axis=1)
    cover[0] *= 2  # a quarter has half of the middle row, and of the middle column
    cover[:, 0] *= 2
    return normalised(np.pad(np.where(cover > 1e-9, cover, 0), (half, 0), "reflect"))


def motion(length: float, angle: float = 0.0) -> NDArray[np.float64]:
    """Straight, steady motion over `length` pixels.

    `angle` is in degrees, counter-clockwise as displayed: 0 is level and 45 rises to the right.

    >>> motion(3, 90)[:, 1].round(3)
    array([0.333, 0.333, 0.333])
    """
    length = require_number("length", length, positive=True)
    require_psf_size(length, length)
    turn = math.radians(require_number("angle", angle, signed=True))
    # Unit steps along the path, as a level one has, with the two ends weighted by their share.
    reach = math.ceil((length - 1) / 2)
    steps = np.arange(-reach, reach + 1)
    shares = np.clip(length / 2 + 0.5 - np.abs(steps), 0, 1)
    rows, columns = (np.round(steps * f, 12) for f in (-math.sin(turn), math.cos(turn)))
    half = math.ceil(max(np.abs(rows).max(), np.abs(columns).max()))
    out = np.zeros((2 * half + 2, 2 * half + 2))
    for y, x in itertools.product(
        (np.floor(rows), np.floor(rows) + 1), (np.floor(columns), np.floor(columns) + 1)
    ):
        cover = (1 - np.abs(y - rows)) * (1 - np.abs(x - columns)) * shares
        np.add.at(out, (y.astype(int) + half, x.astype(int) + half), cover)
    return normalised(out[:-1, :-1])


def _radial(profile: Callable[[Any], Any], reach: float, core: float) -> NDArray[np.float64]:
    """A function of the distance, integrated over each pixel."""
    require_psf_size(2 * reach, 2 * reach)
    half, count = math.ceil(reach), min(math.ceil(8 / core), 15) | 1
    within = (np.arange(count) - count // 2) / count
    pixels = np.arange(-half, half + 1)
    light: Any = sum(
        profile(np.hypot(pixels[:, None] + y, pixels + x)) for y in within for x in within
    )
    return normalised(light)


def airy(radius: float) -> NDArray[np.float64]:
    """Diffraction by a round aperture. `radius` is that of the first dark ring, in pixels.

    >>> airy(2).shape
    (33, 33)
    """
    from scipy.special import j1, jn_zeros

    radius = max(require_number("radius", radius, positive=True), _A_POINT)
    scale = jn_zeros(1, 1)[0] / radius
    return _radial(lambda r: (j1(scale * r + 1e-9) / (scale * r + 1e-9)) ** 2, 8 * radius, radius)


def moffat(fwhm: float, beta: float = 2.5) -> NDArray[np.float64]:
    """A star through the atmosphere: ``(1 + (r / α)²) ** -beta``, `fwhm` pixels wide at half its height.

    >>> moffat(3, 4).shape
    (17, 17)
    """
    fwhm = max(require_number("fwhm", fwhm, positive=True), _A_POINT)
    if not 1 < require_number("beta", beta) < 1e6:
        raise ValueError(f"beta must be above 1, or the light would have no end; it is {beta!r}")
    alpha = fwhm / (2 * math.sqrt(2 ** (1 / beta) - 1))
    # To where 0.5 % of the light is left outside.
    reach = min(alpha * math.sqrt(200 ** min(1 / (beta - 1), 4) - 1), 10 * fwhm)
    return _radial(lambda r: (1 + (r / alpha) ** 2) ** -beta, reach, fwhm)
