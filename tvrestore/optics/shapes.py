"""The common shapes of blur."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvrestore.support.checks import require_number

_LARGEST = 1 << 28


def normalised(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(values / values.sum(), np.float64)


def require_sensible(*sizes: float) -> None:
    if math.prod(sizes) > _LARGEST:
        raise ValueError(f"a PSF {max(sizes):g} pixels wide is too large; lengths are in pixels")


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
    dims = max(np.shape(sigma) + np.shape(size or ()) or (2,)) or 2
    try:
        sigmas = [
            require_number("sigma", s) for s in np.broadcast_to(np.array(sigma, object), dims)
        ]
        sizes = (
            [2 * math.ceil(4 * s) + 1 for s in sigmas]
            if size is None
            else np.broadcast_to(size, dims)
        )
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(f"sigma={sigma!r} and size={size!r} differ in length") from None
    if any(n < 1 or n != int(n) for n in sizes):
        raise ValueError(f"size must be a whole number of at least 1, not {size!r}")
    require_sensible(*map(float, sizes))
    profiles = []
    for deviation, n in zip(sigmas, sizes, strict=True):
        squares = (np.arange(n) - (n - 1) / 2) ** 2
        profiles.append(np.exp(-(squares - squares.min()) / max(2 * deviation**2, 1e-30)))
    return normalised(functools.reduce(np.multiply.outer, profiles))


def disk(diameter: float) -> NDArray[np.float64]:
    """Defocus: a uniform disk. Each pixel holds the share of it that the disk covers.

    >>> disk(5).shape
    (5, 5)
    """
    radius = max(require_number("diameter", diameter, positive=True), 1) / 2
    require_sensible(2 * radius, 2 * radius)
    half = math.ceil(radius - 0.5)
    edges = np.arange(-half - 0.5, half + 1)
    x, y = np.minimum(np.abs(edges), radius), np.minimum(np.abs(edges), radius)[:, None]

    def under_arc(t: NDArray[Any]) -> Any:
        return (t * np.sqrt(radius**2 - t**2) + radius**2 * np.arcsin(t / radius)) / 2

    # The disk's area within the rectangle from the centre to each pixel corner.
    corner = np.minimum(x, np.sqrt(radius**2 - y**2))
    area = (corner * y + under_arc(x) - under_arc(corner)) * np.sign(np.outer(edges, edges))
    cover = np.diff(np.diff(area, axis=0), axis=1)
    return normalised(np.where(cover > 1e-9, cover, 0))


def motion(length: float, angle: float = 0.0) -> NDArray[np.float64]:
    """Straight, steady motion over `length` pixels.

    `angle` is in degrees, counter-clockwise as displayed: 0 is level and 45 rises to the right.

    >>> motion(3, 90)[:, 1].round(3)
    array([0.333, 0.333, 0.333])
    """
    length = require_number("length", length, positive=True)
    require_sensible(length, length)
    turn = math.radians(require_number("angle", angle, signed=True))
    # Unit steps along the path, as a level one has, with the two ends weighted by their share.
    reach = math.ceil((length - 1) / 2)
    steps = np.arange(-reach, reach + 1)
    shares = np.clip(length / 2 + 0.5 - np.abs(steps), 0, 1)
    rows, columns = (np.round(steps * f, 12) for f in (-math.sin(turn), math.cos(turn)))
    half = math.ceil(max(np.abs(rows).max(), np.abs(columns).max()))
    pixels = np.arange(-half, half + 1)[:, None]
    down, across = (np.maximum(1 - np.abs(pixels - at), 0) for at in (rows, columns))
    return normalised(np.einsum("is,js,s->ij", down, across, shares))
