"""The bright spots of an image or a stack, and which of them are lone points of light."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvrestore.support.arrays import Array

# Chosen on simulated fields of stars, and the real skies.
FWHM = math.sqrt(8 * math.log(2))
"""Of a Gaussian, in standard deviations."""
_MOST, _SURROUNDINGS = 400, 33
"""The spots that are looked at; and the side of the square above whose mean they must stand."""
_CLEAR = 12
"""How far a point stands above the scatter of its surroundings."""
_NARROWEST, _WIDEST = 0.42, 16.0
"""Standard deviations in pixels. What is narrower is a hot pixel or a cosmic ray."""
_LEAST_WINDOW = 1.2
"""A narrower one would shrink onto the brightest pixel."""
_ALIKE = 0.09
"""The spread of the logarithm of the widths of points."""
_APART, _FAINT = 3.0, 0.1
"""A point has no neighbour within so many of its FWHM, unless that is so much fainter."""
_USUAL = 0.7
"""The quantile of the distance from the median, of which three times is still background."""
_FIRST_WIDTH, _LEAST_SHARE, _MOST_SHARE, _SETTLED = 1.5, 0.01, 0.8, 0.005
"""A window's first width; the least and most of it that a spot's variance may be; and the change at
which it has settled."""


class Spot(NamedTuple):
    centre: Array
    widths: Array
    """The standard deviations of the Gaussian that fits best."""
    height: float
    clearness: float
    """The height over the scatter of the surroundings."""
    flaw: str | None


def cut_out(values: Array, middle: Array, radii: Array) -> Array:
    """With NaN outside the image."""
    out = np.full(2 * radii + 1, np.nan)
    first = middle - radii
    low, high = np.clip([first, middle + radii + 1], 0, values.shape)
    out[*map(slice, low - first, high - first)] = values[*map(slice, low, high)]
    return out


def level_and_scatter(values: Array) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return math.nan, math.nan
    distance = np.abs(values - np.median(values))
    # A median of whole counts is off by a fraction, which adds up over a PSF's wings.
    usual = values[distance <= 3 * np.quantile(distance, _USUAL, method="higher")]
    return float(usual.mean()), float(usual.std())


def background_of(box: Array, depth: int = 2) -> tuple[float, float]:
    """The level and the scatter along its sides. Above and below a bead lies its own haze."""
    sides = np.ones(box.shape[-2:], bool)
    sides[depth:-depth, depth:-depth] = False
    return level_and_scatter(box[..., sides])


def squared_distances(shape: tuple[int, ...], centre: Array, widths: Array) -> Array:
    places = np.indices(shape, sparse=True)
    return sum(((i - c) / w) ** 2 for i, c, w in zip(places, centre, widths, strict=True))


def _peaks(values: Array, most: int) -> Array:
    """The highest first. A stack has one in each column, since a bead has lobes above and below."""
    from scipy import ndimage

    plain = np.where(np.isnan(values), np.nanmedian(values), values).astype(np.float32)
    smooth = ndimage.gaussian_filter(plain, 1)
    top = smooth.max(0) if values.ndim == 3 else smooth
    top = top - ndimage.uniform_filter(top, _SURROUNDINGS)
    level, scatter = level_and_scatter(top)
    is_peak = (top == ndimage.maximum_filter(top, 5)) & (top > level + 5 * scatter)
    places = np.argwhere(is_peak)[np.argsort(-top[is_peak], kind="stable")[:most]]
    if values.ndim == 3:
        return np.column_stack([smooth[:, *places.T].argmax(0), places])
    return places


def _measured(values: Array, peak: Array, ceiling: float) -> Spot | None:
    """By moments under a Gaussian window, which settles at the spot's own place and size."""
    centre, widths = peak.astype(float), np.full(values.ndim, _FIRST_WIDTH)
    for _ in range(12):
        middle, radii = np.rint(centre).astype(int), np.ceil(5 * widths + 2).astype(int)
        box = cut_out(values, middle, radii)
        level, scatter = background_of(box)
        within = centre - middle + radii
        broad = np.maximum(widths, _LEAST_WINDOW)
        window = np.exp(-squared_distances(box.shape, within, broad) / 2)
        light = np.nan_to_num(box - level) * window
        if not (total := light.sum()) > 0:
            return None
        steps = [i - c for i, c in zip(np.indices(box.shape, sparse=True), within, strict=True)]
        moves, spreads = (np.array([(light * s**n).sum() for s in steps]) / total for n in (1, 2))
        # Under the window, one over the variance is the spot's own plus the window's.
        shares = np.clip((spreads - moves**2) / broad**2, _LEAST_SHARE, _MOST_SHARE)
        before, widths = widths, broad * np.sqrt(shares / (1 - shares))
        centre = centre + np.clip(moves / (1 - shares), -broad, broad)
        if widths.max() > _WIDEST or np.linalg.norm((centre - peak) / (widths + 1)) > 2:
            return None
        if max(np.abs(widths / before - 1).max(), np.abs(moves).max()) < _SETTLED:
            break
    squares = squared_distances(box.shape, within, np.maximum(widths, _NARROWEST))
    height, core = float(total / np.sum(window * np.exp(-squares / 2))), box[squares < FWHM**2]
    flaws = {
        "too narrow": widths[-2:].min() < _NARROWEST,
        "saturated": (core >= ceiling).any(),
        "cut off": np.isnan(core).any(),
        "faint": height < _CLEAR * scatter,
    }
    flaw = next((name for name, has in flaws.items() if has), None)
    return Spot(centre, widths, height, height / max(scatter, 1e-9 * height), flaw)


def distances(spot: Spot, others: list[Spot], widths: Array) -> Array:
    """Across the image, in FWHM."""
    steps = np.reshape([other.centre[-2:] - spot.centre[-2:] for other in others], (-1, 2))
    return np.linalg.norm(steps / (FWHM * widths[-2:]), axis=1)


def find_spots(values: Array, ceiling: float, most: int = _MOST) -> list[Spot]:
    """`values` has NaN where nothing was measured, and is saturated from `ceiling`."""
    spots: list[Spot] = []
    for peak in _peaks(values, most):
        spot = _measured(values, peak, ceiling)
        if spot and not (distances(spot, spots, spot.widths) < 0.5).any():
            spots.append(spot)
    return spots


def widths_of_points(spots: list[Spot]) -> Array:
    """Points share one size, and nothing is smaller; galaxies and clumps have all sizes."""
    logs = np.log([spot.widths for spot in spots])
    are_alike = np.abs(logs[:, None] - logs).max(-1) < _ALIKE
    support = (are_alike * np.log([spot.clearness / 4 for spot in spots]).clip(0, 4)).sum(1)
    narrowest = np.where(support >= support.max() / 2, logs.sum(1), np.inf).argmin()
    best = np.where(are_alike[narrowest], support, 0).argmax()
    return np.exp(np.median(logs[are_alike[best]], axis=0))


def why_no_point(spot: Spot, spots: list[Spot], widths: Array) -> str | None:
    if spot.flaw:
        return spot.flaw
    rivals = [other for other in spots if other is not spot and other.height > _FAINT * spot.height]
    if (distances(spot, rivals, widths) < _APART).any():
        return "crowded"
    return "of another shape" if np.abs(np.log(spot.widths / widths)).max() > 2 * _ALIKE else None
