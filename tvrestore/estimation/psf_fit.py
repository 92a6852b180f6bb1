"""How well a PSF fits a photograph: over all, and place by place.

Both rest on one fact. Where a blur passes nothing, the photograph can hold only noise, so any
more than that is the PSF's error.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tvrestore.estimation.luminance import (
    Luminance,
    coarse_detail,
    is_measured,
    ramped,
    scale_of,
    shrunk,
    spread_windows,
    without_holes,
)
from tvrestore.estimation.spectrum import WINDOW, Spectrum, SpectrumFit
from tvrestore.estimation.taps import is_formula, moved, octave_for, widths
from tvrestore.model.cells import CellMap
from tvrestore.model.forward import Blur
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
SMALLEST = 96
"""The side below which a picture's spectrum tells too little."""
IN_PART = 0.12
"""The share of a picture in which its PSF may fail before that takes a warning."""
EXACT, _TELLING = 4e-3, 0.02
"""The error up to which a formula counts as the true PSF; and the misfit that a larger one must save."""
_WINDOW, _WORST = 256, 0.06
"""The side of a window in which the error is measured; and the most error that one counts for."""
_RESOLVED = 7
"""The width, as a standard deviation, up to which a window's spectrum shows a formula's zeros."""
_CELL = 4
"""The side of a cell of the map, in pixels."""
_STOPPED = 0.04
"""The ``|H|²`` below which a frequency counts as not passed."""
_LIMITS, _BEYOND = (0.24, 0.8), 10
"""Of the detail that a sharp picture has at such frequencies: the range of the share at which the PSF
has failed. Within it, that is this multiple of the picture's usual share."""
_USUAL = 0.7, 0.25
"""The quantiles that stand for the picture's usual share, and for that of its best parts."""
_TOUCHED, _FAILED = 0.1, 0.2
"""The `_failing` at which the PSF begins to be let go, and at which it is half gone."""
_MIXED = 0.06
"""The share of a picture that must have failed for it to count as partly sharp."""
_SHARP = 0.6
"""The share of such detail from which a cell is not blurred at all."""
_SMALLEST_PART = 0.012
"""Of the picture: a failing part that is smaller is a speck."""
_MAPPED_UP_TO = 16_000_000
"""The most pixels that a map is made of."""
_FOR_A_MAP, _FOR_THE_ERROR = 5, 12
"""The PSF's width, as a standard deviation, at the size where it is mapped; and where its error is
measured."""
_SCENE_POWER, _SHADING = -1.2, 0.03
"""The power of the squared frequency that a scene follows; and the frequency below which it is only
shading."""
_LARGE_PART = 150
"""In squared reaches: a failing part of that area is never a speck."""
_OVER_MEDIAN, _WHITE, _PAPER = 0.3, 0.9, 0.2
"""A lamp is so much brighter than twice the median; or has that value, unless such a share has, as paper
does."""
_REACH, _LEAST_REACH = 1.3, 7
"""How far a cell's evidence is pooled: in the PSF's widths, and at least in pixels."""
_BARELY_SEEN, _QUIET = 0.02, 0.2
"""The least weight of a pool; and the quantile of the stopped detail that is noise."""
_OVER_NOISE, _OF_THE_MEAN = 10, 0.01
"""Detail counts from this multiple of the noise, and this share of the mean detail."""


@dataclass(frozen=True, eq=False)
class PsfFit:
    """In the photograph's units and pixels, for the mean of its channels."""

    error: float
    """The share of the scene's power that comes through where the PSF passes none."""
    noise: float
    resolution: float
    """The sigma of the Gaussian that passes as many frequencies as can be brought back."""
    gradient: float
    """The mean size of the blurred picture's."""
    validity: CellMap | None
    """How far the PSF holds, place by place."""
    lacking: float
    """The share of the picture in which the PSF does not hold."""
    sharp: float
    """The share of its detail that is not blurred at all."""


def _band_energies(grey: Array, taps: Array) -> tuple[Array, Array]:
    """In each cell: the detail that the PSF should have stopped, and the detail that it passes.

    They are scaled so as to be equal in a sharp picture.
    """
    space = tuple(fast_size(n + 2 * max(taps.shape)) for n in grey.shape)
    gain = np.abs(fft.rfft2(Kernel(taps[None]).wrapped(space, np.float32)[0])) ** 2
    down = np.fft.fftfreq(space[0]).astype(np.float32)[:, None]
    across = np.fft.rfftfreq(space[1]).astype(np.float32)
    square, stop = down**2 + across**2, _STOPPED / (gain + _STOPPED)
    detail = np.sqrt(square) * np.exp(-8 * down**2) * np.exp(-8 * across**2)
    some = np.s_[:: len(square) // 400 + 1, :: len(square) // 400 + 1]
    scene, spectrum, energies = (
        (square[some] + 1e-5) ** _SCENE_POWER,
        fft.rfft2(ramped(grey, space)),
        [],
    )
    for band in (detail * stop, detail * (1 - stop) * np.sqrt(square / (square + _SHADING**2))):
        filtered = fft.irfft2(spectrum * band, space, overwrite_x=True)
        energy = shrunk(np.square(filtered[: grey.shape[0], : grey.shape[1]]), _CELL)
        energies.append(energy / np.mean(band[some] ** 2 * scene))
    return energies[0], energies[1]


def _failing(ratio: Array, limit: float, reach: float) -> Array:
    """The share of the cells around each that hold too much of what the PSF should have stopped."""
    # A sharp part shows only at its edges, so the verdict spreads. A lone speck is let go.
    fails = ndimage.gaussian_filter(np.clip(2 * ratio / limit - 1, 0, 1), 2 * reach)
    parts, _ = ndimage.label(fails > _TOUCHED)
    areas = np.bincount(parts.ravel(), (fails > _FAILED).ravel())
    fails[areas[parts] < min(_SMALLEST_PART * fails.size, _LARGE_PART * reach**2)] = 0
    return fails


def _strips(picture: Luminance, level: int, reach: int) -> Iterator[tuple[Array, slice]]:
    """Of all of a level, with the rows of cells that are each one's own. A large one is never held whole."""
    if level >= picture.whole_from:
        yield picture.at(level), slice(None)
        return
    factor, (rows, columns) = round(scale_of(level)), picture.space
    side, spare = _CELL * factor, reach // _CELL + 4
    step = max(WINDOW**2 * 8 * factor // (columns * _CELL), 4 * spare)
    for first in range(0, rows // side, step):
        top = max(first - spare, 0)
        region = slice(top * side, min((first + step + spare) * side, rows)), slice(0, columns)
        yield picture.read(region, factor), slice(first - top, first - top + step)


def _validity(picture: Luminance, psf: Array) -> tuple[CellMap | None, float]:
    """With the share of the detail that is sharp."""
    level = octave_for(psf, picture.space, _FOR_A_MAP, SMALLEST)
    scale = scale_of(level)
    if math.prod(picture.space) > _MAPPED_UP_TO * scale**2:
        return None, 0.0
    taps, whole = moved(psf, 0, level), picture.at(max(level, picture.whole_from))
    # The rim of a clipped lamp is sharp, whatever the blur. So are the frame and a hole.
    some = whole[:: len(whole) // 400 + 1]
    lamp = min(
        _OVER_MEDIAN + 2 * np.nanmedian(some), _WHITE if np.mean(some > _WHITE) < _PAPER else 2
    )
    maps = []
    for grey, kept in _strips(picture, level, max(taps.shape)):
        cut = shrunk(np.float32(~(grey <= lamp)), _CELL)
        maps.append(np.stack([*_band_energies(without_holes(grey), taps), cut])[:, kept])
    stopped, passed, cut = np.concatenate(maps, 1)
    usable = ~ndimage.maximum_filter(cut > 0, 5)
    rim = 1 + max(taps.shape) // (2 * _CELL)
    usable[:rim] = usable[-rim:] = usable[:, :rim] = usable[:, -rim:] = False
    reach = max(_REACH * widths(taps)[1], _LEAST_REACH) / _CELL
    seen = ndimage.gaussian_filter(np.float32(usable), reach)
    stopped, passed = (
        ndimage.gaussian_filter(energy * usable, reach) / (seen + _BARELY_SEEN)
        for energy in (stopped, passed)
    )
    # The quietest parts show the noise. Detail counts only as far as it stands well above that.
    noise = np.quantile(stopped[seen >= seen.max() / 2], _QUIET)
    ratio = (stopped - 2 * noise) / (
        passed + _OVER_NOISE * noise + _OF_THE_MEAN * passed.mean() + 1e-20
    )
    # Under a PSF that fits well elsewhere, a little is already too much.
    usual, least = np.quantile(ratio[passed >= np.median(passed)], _USUAL)
    fails = _failing(ratio, np.clip(_BEYOND * usual, *_LIMITS), reach)
    if np.mean(fails > _FAILED) > _MIXED:
        # The sharp parts have raised the usual share. So they grow, as far as the best parts' share allows.
        wider = _failing(ratio, np.clip(_BEYOND * least, _LIMITS[0] / 2, _LIMITS[1]), reach)
        parts, _ = ndimage.label(wider > _TOUCHED)
        fails = np.where(np.isin(parts, parts[fails > _FAILED]), wider, fails)
    cells = np.interp(fails, (_TOUCHED, 2 * _FAILED - _TOUCHED), (1, 0))
    return CellMap(np.array([cells], np.float32), (_CELL * scale,) * 2, (0, 0)), float(
        np.average((cells < 0.5) & (ratio > _SHARP), weights=passed + 1e-30)
    )


def _fitted(grey: Array, taps: Array, may_be_exact: bool) -> tuple[float, float, float]:
    """A PSF fits best where it was found, so the error is a mean over all of the picture's detail."""
    windows = spread_windows(grey, min(_WINDOW, *grey.shape), 3)
    measured = [window for window in windows if is_measured(window)]
    windows = [without_holes(window) for window in measured or windows]
    spectra = [Spectrum(window) for window in windows]
    gain = spectra[0].gain_of(taps)
    fits = [spectrum.fit(gain, 1.0, error=1) for spectrum in spectra]
    weights = [coarse_detail(window) for window in windows]
    if may_be_exact and _pooled(fits, weights)[0] >= EXACT:
        # A slight blur has no zeros, and there an error only makes up for the scene's own spectrum.
        exact = [spectrum.fit(gain, 1.0, error=0) for spectrum in spectra]
        saved = [one.misfit - free.misfit for one, free in zip(exact, fits, strict=True)]
        fits = exact if np.average(saved, weights=weights) < _TELLING else fits
    return _pooled(fits, weights)


def _pooled(fits: list[SpectrumFit], weights: list[float]) -> tuple[float, float, float]:
    """The error, the noise and the resolution."""
    error, band = np.average([(min(fit.error, _WORST), fit.band) for fit in fits], 0, weights)
    return (
        float(error),
        statistics.median(fit.noise for fit in fits),
        1 / math.sqrt(2 * math.pi * band),
    )


def _gradient(picture: Luminance, level: int) -> float:
    smooth = ndimage.gaussian_filter(without_holes(picture.window(level, 512)), 1)
    return float(np.hypot(*np.gradient(smooth)).mean()) / scale_of(level) * picture.unit


def measure_varying_fit(picture: Luminance, blur: Blur) -> PsfFit:
    """In small windows, each under the PSFs of its quarters.

    If its nodes have one PSF or are sharp, it is that PSF's, whose validity map shows the outline between.
    """
    if len({psf.taps.tobytes() for psf in blur.psfs if psf.area > 1}) == 1:
        return measure_psf_fit(picture, blur.typical.taps.mean(0))
    level = octave_for(blur.typical.taps.mean(0), picture.space, _FOR_THE_ERROR, SMALLEST)
    factor, windows, psfs = round(scale_of(level)), [], []
    half = min(_WINDOW // 2 * factor, *picture.space) // 2
    starts = (
        np.linspace(0, n - 2 * half, min(round(n / half / 2), 4)).astype(int) for n in picture.space
    )
    for top, left in itertools.product(*starts):
        windows.append(
            picture.read((slice(top, top + 2 * half), slice(left, left + 2 * half)), factor)
        )
        quarters = itertools.product(
            *([slice(at, at + half), slice(at + half, at + 2 * half)] for at in (top, left))
        )
        psfs.append([blur.psf(quarter) for quarter in quarters])
    seen = [n for n, window in enumerate(windows) if is_measured(window)] or range(len(windows))
    first = Spectrum(windows[seen[0]])
    gains = [
        np.mean([first.gain_of(moved(k.taps.mean(0), 0, level)) for k in psfs[n]], 0) for n in seen
    ]
    together = first.beside([first.of_other(windows[n]) for n in seen])
    fits = together.fits(lambda *_: np.array(gains), np.zeros((len(seen), 0)), 1.0, 1)
    # Only a blur that stops some frequencies can show an error.
    shown = [
        coarse_detail(windows[n]) * (np.mean(g < _STOPPED) + 1e-6)
        for n, g in zip(seen, gains, strict=True)
    ]
    error, noise, resolution = _pooled(fits, shown)
    noise, gradient = noise * factor * picture.unit, _gradient(picture, level)
    return PsfFit(error, noise, resolution * factor, gradient, None, 0.0, 0.0)


def measure_psf_fit(picture: Luminance, psf: Array, may_be_exact: bool = False) -> PsfFit:
    """If it may be exact, it has an error only where that explains the spectrum clearly better."""
    level = octave_for(psf, picture.space, _FOR_THE_ERROR, SMALLEST)
    scale = scale_of(level)
    error, noise, resolution = _fitted(picture.at(level), moved(psf, 0, level), may_be_exact)
    # A wide formula's zeros are narrow, and only a smaller picture's spectrum shows them misplaced.
    if is_formula(psf) and widths(psf)[1] > _RESOLVED * scale:
        coarse = octave_for(psf, picture.space, 3, SMALLEST)
        error = max(error, _fitted(picture.at(coarse), moved(psf, 0, coarse), may_be_exact)[0])
    validity, sharp = _validity(picture, psf)
    lacking = float(np.mean(validity.cells < 0.5)) if validity else 0.0
    return PsfFit(
        error,
        noise * scale * picture.unit,
        resolution * scale,
        _gradient(picture, level),
        validity if lacking else None,
        lacking,
        sharp,
    )
