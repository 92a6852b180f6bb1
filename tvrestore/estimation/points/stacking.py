"""One PSF from many points, each moved to the middle of a pixel."""

from __future__ import annotations

import collections
import math
from typing import Any, NamedTuple

import numpy as np

from tvrestore.estimation.points.spots import (
    FWHM,
    Spot,
    background_of,
    cut_out,
    distances,
    find_spots,
    squared_distances,
    why_no_point,
    widths_of_points,
)
from tvrestore.optics.grid import Grid, at_the_middle
from tvrestore.optics.measured import cropped, full_widths
from tvrestore.optics.shapes import normalised
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated fields of stars, and the real skies.
_REACH = {2: (5, 5), 3: (6, 12, 12)}
"""In FWHM along each axis. Out of focus, a bead's light is a wide cone."""
_MOST_VALUES = 10_000_000
"""Of all stamps, to bound the memory."""
VARIES = 0.05
"""The share by which true points differ from place to place."""
KEPT = 0.995
"""The share of the light that a cropped PSF holds."""
_NEIGHBOUR, _OUTSIDE = 2.5, 0.01
"""In FWHM: how far a neighbour must be, to be masked. And the share of a point's own height where none
is."""
_MOST_ERROR = 6
"""The most error of a stamp, over the median one."""


class Stacked(NamedTuple):
    psf: Any
    """An array, or a `Grid`."""
    used: int
    left_out: dict[str, int]
    """How many spots, by the reason."""

    def note(self, kind: str) -> str:
        widths = " x ".join(f"{width:.2f}" for width in full_widths(at_the_middle(self.psf)))
        name = kind.removesuffix("s" * (self.used == 1))
        words = f"took the PSF from {self.used} {name}, {widths} pixels wide at half height"
        if isinstance(self.psf, Grid):
            words += f" in the middle, as a grid of {' x '.join(map(str, self.psf.counts))}"
        return words + (f" (left out {_listed(self.left_out)})" if self.left_out else "")


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in counts.items())


def stamp_of(
    values: Array, point: Spot, spots: list[Spot], widths: Array, radii: Array
) -> tuple[Array, float]:
    """Centred, with a height of 1 and NaN over its neighbours; and its noise."""
    from scipy import fft, ndimage

    middle = np.rint(point.centre).astype(int)
    box = cut_out(values, middle, radii)
    level, scatter = background_of(box)
    unseen = np.isnan(box)
    for other, distance in zip(spots, distances(point, spots, widths), strict=True):
        # A faint spot that is nearer may be a ring of the point itself.
        if _NEIGHBOUR < distance < 2 * max(radii[-2:] / (FWHM * widths[-2:])):
            place = (other.centre - middle + radii)[-2:]
            size = FWHM * other.widths[-2:] * (1 + math.log10(max(other.clearness, 1)) / 2)
            unseen |= squared_distances(box.shape[-2:], place, np.minimum(size, radii[-2:])) < 1
    window = np.exp(-squared_distances(box.shape, radii, widths) / 2)
    unseen &= np.isnan(box) | (window < _OUTSIDE)
    # A shift of the phases, unlike an interpolation, does not widen it.
    spectrum = fft.fftn(np.where(unseen, 0, box - level))
    moved = fft.ifftn(ndimage.fourier_shift(spectrum, middle - point.centre)).real
    height = np.sum(moved * window) / np.sum(window**2)
    return np.where(unseen, np.nan, moved / height), max(scatter / height, 1e-6)


def _robust_mean(stamps: Array, noises: Array) -> Array:
    """NaN where no stamp has a value. What only a few stamps show counts for little."""
    seen = np.isfinite(stamps)
    known, noises = np.nan_to_num(stamps), noises.reshape(-1, *[1] * (stamps.ndim - 1))
    mean = np.nanmedian(np.where(seen.any(0), stamps, 0), axis=0)
    for _ in range(4):
        variances = noises**2 + (VARIES * mean) ** 2
        weights = seen / (variances + (known - mean) ** 2 / 9)
        mean = (weights * known).sum(0) / (weights.sum(0) + 1e-300)
    return np.where(seen.any(0), mean, np.nan)


def _fit_well(stamps: Array, noises: Array, mean: Array, widths: Array) -> Array:
    """A close pair or a small galaxy may have a point's width, but has not its shape."""
    core = squared_distances(mean.shape, np.array(mean.shape) // 2, widths) < FWHM**2
    errors = np.nanmean((stamps[:, core] - mean[core]) ** 2, axis=1) - 2 * noises**2
    return errors <= max(_MOST_ERROR * np.median(errors), (VARIES / 3) ** 2)


def without_noise(mean: Array) -> Array:
    """Faint wings are smoothed until they stand out. Noise clipped at zero would be a pedestal."""
    from scipy.ndimage import label, uniform_filter

    rest, light, middle = np.isfinite(mean), np.zeros(mean.shape), tuple(n // 2 for n in mean.shape)
    kept = np.zeros(mean.shape, bool)
    for side in (3, 7):
        shares = uniform_filter(1.0 * rest, side, mode="constant").clip(1e-9)
        smooth = uniform_filter(np.where(rest, mean, 0), side, mode="constant") / shares
        # Measured, since an uneven background does not average away as noise does.
        outer = np.where(rest, smooth * np.sqrt(shares), np.nan)
        _, noise = background_of(outer, max(min(mean.shape[-2:]) // 6, 1))
        parts, _ = label(kept | (outer > 3 * noise))
        new = rest & (parts == parts[middle]) & (parts > 0)
        light[new] = (mean if side == 3 else smooth)[new]
        kept, rest = kept | new, rest & ~new
    return np.maximum(light, 0)


def require_points(count: int, left_out: dict[str, int]) -> None:
    if not count:
        seen = f"; its spots are {_listed(left_out)}" if left_out else ""
        raise ValueError(
            f"the image has no lone, bright, unsaturated point to take a PSF from{seen}; "
            "give a PSF by its formula or from a file"
        )


def reach_for(widths: Array, space: Shape, radii: Array | None) -> Array:
    """Half the side of a stamp."""
    reach = np.ceil(np.multiply(_REACH[len(space)], FWHM * widths)).astype(int)
    reach = np.minimum(reach, np.array(space) // 2)
    return reach if radii is None else np.maximum(reach, radii)


def stack_points(values: Array, ceiling: float, radii: Array | None = None) -> Stacked:
    """Of one channel with NaN where nothing was measured. Without `radii`, it holds the light."""
    spots = find_spots(values, ceiling)
    sound = [spot for spot in spots if not spot.flaw]
    widths = widths_of_points(sound) if sound else np.ones(values.ndim)
    reasons = [why_no_point(spot, spots, widths) for spot in spots]
    left_out = collections.Counter(filter(None, reasons))
    points = [spot for spot, reason in zip(spots, reasons, strict=True) if not reason]
    require_points(len(points), left_out)
    reach = reach_for(widths, values.shape, radii)
    points = points[: max(_MOST_VALUES // math.prod(2 * reach + 1), 5)]
    cut = [stamp_of(values, point, spots, widths, reach) for point in points]
    stamps, noises = map(np.array, zip(*cut, strict=True))
    fit = _fit_well(stamps, noises, _robust_mean(stamps, noises), widths)
    left_out += collections.Counter({"of another shape": int(np.count_nonzero(~fit))})
    light = without_noise(_robust_mean(stamps[fit], noises[fit]))
    if radii is None:
        light = cropped(light, reach, KEPT)
    else:
        light = light[*map(slice, reach - radii, reach + radii + 1)]
    return Stacked(normalised(light), int(np.count_nonzero(fit)), dict(left_out.most_common()))
