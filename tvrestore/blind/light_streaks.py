"""Proposals from lights. A small lamp draws the PSF, so thin bright marks that look alike show it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from tvrestore.estimation.luminance import Luminance, level_for, scale_of, without_holes
from tvrestore.estimation.taps import centred, moved, thinness, widths
from tvrestore.operators.kernel import fast_size
from tvrestore.support.arrays import Array

# Chosen on the real night photographs, and simulated lamps.
_THICKEST = 11
"""The width of a mark, in pixels."""
_FAINTEST, _EDGE = 0.02, 0.12
"""Of a mark: its least light, of white; and where it ends, of its peak."""
_PEAKS, _MARKS = 100, 24
"""How many peaks are looked at, and how many marks are compared."""
_ALIKE = 0.85
"""The likeness at which two marks count half as one."""
_RISE, _REPEATED = 0.1, 1.5
"""The range of likeness over which that rises; and the least count of like marks."""
_SMALLEST, _OFF, _DARKEST = 12, 0.7, 0.002
"""A mark's fewest pixels; the share of its edge's light that is taken off; and the least light around
it."""
_SIDE, _GAMMA = 900, 2.2
"""The shorter side at which marks are looked for, and a camera's gamma."""


def _marks(light: Array, reach: int) -> Iterator[tuple[float, Array]]:
    """Each with how far it stands out of its surroundings."""
    thin = ndimage.gaussian_filter(ndimage.white_tophat(light, _THICKEST), 0.5)
    peaks = np.argwhere((thin == ndimage.maximum_filter(thin, 15)) & (thin > _FAINTEST))
    peaks = peaks[np.argsort(-thin[*peaks.T], kind="stable")]
    thin, taken = np.pad(thin, reach, "edge"), np.zeros(np.add(thin.shape, 2 * reach), bool)
    tried = 0
    for row, column in peaks:
        around = np.s_[row : row + 2 * reach + 1, column : column + 2 * reach + 1]
        if taken[around][reach, reach]:
            continue
        if (tried := tried + 1) > _PEAKS:
            return
        patch = thin[around]
        peak = patch[reach, reach]
        parts = ndimage.label(patch > _EDGE * peak, np.ones((3, 3)))[0]
        mark = parts == parts[reach, reach]
        taken[around] |= mark
        if not _SMALLEST <= mark.sum() == mark[1:-1, 1:-1].sum() or patch[mark].max() > peak:
            continue
        taps = np.where(mark, patch - _OFF * _EDGE * peak, 0)[ndimage.find_objects(1 * mark)[0]]
        if widths(taps)[1] > 2:
            rim = ndimage.maximum_filter(mark, 15) & ~ndimage.maximum_filter(mark, 5)
            yield (
                patch[mark].mean() / (patch[rim].sum() / max(rim.sum(), 1) + _DARKEST),
                taps / taps.sum(),
            )


def _likenesses(marks: list[Array]) -> Array:
    """Of every two, at their best shift."""
    space = [fast_size(3 * max(mark.shape[axis] for mark in marks) // 2) for axis in (0, 1)]
    units = (np.float32(mark / np.linalg.norm(mark)) for mark in marks)
    spectra, found = (
        np.array([fft.rfft2(unit, space) for unit in units]),
        np.zeros((len(marks),) * 2),
    )
    for i, own in enumerate(spectra):
        found[i, i:] = found[i:, i] = fft.irfft2(own * spectra[i:].conj(), space).max((1, 2))
    return found


def light_streaks(picture: Luminance, largest: int) -> tuple[Array, float] | None:
    """The PSF of the mark that is most often repeated, thin and curved; and about how often."""
    level = max(level_for(min(picture.space), _SIDE), picture.whole_from)
    light = np.maximum(without_holes(picture.at(level)), 0) ** np.float32(_GAMMA)
    reach = int(np.clip(largest / scale_of(level), 8, 48))
    marks = [taps for _, taps in sorted(_marks(light, reach), key=lambda mark: -mark[0])[:_MARKS]]
    if not marks:
        return None
    likeness = _likenesses(marks)
    support = np.clip((likeness - _ALIKE) / _RISE + 0.5, 0, 1).sum(1)
    best = np.argmax(support * [thinness(mark) for mark in marks] * (support > _REPEATED))
    # A lamp is no point, so its streak is too thick.
    psf = centred(moved(marks[best] ** 2, level, 0))
    return (psf, float(support[best])) if support[best] > _REPEATED else None
