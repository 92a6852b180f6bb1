"""Whether a PSF that was given is larger than the photograph's blur, which would fill it with echoes."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from tvrestore.estimation.luminance import Luminance, coarse_detail, is_measured, spread_windows
from tvrestore.estimation.spectrum import Spectrum
from tvrestore.estimation.taps import longest_way, moved, octave_for
from tvrestore.support.arrays import Array

# Chosen on the part of the corpus that is fitted on.
_CLEARLY = 0.07
"""The misfit that a smaller copy must save. None saved as much on a true PSF."""
_WINDOW, _WIDTH = 256, 8
"""The side of a window; and the PSF's width, as a standard deviation, at the size where it is tried."""
_STEP, _SMALLEST = 0.25, 4.0
"""In half octaves."""


def _misfits(spectrum: Spectrum, gains: Array) -> Array:
    fits = spectrum.fits(lambda *_: gains, np.zeros((len(gains), 0)), 1.0)
    return np.array([fit.misfit for fit in fits])


def _repeated(taps: Array, times: int) -> Array:
    """End to end along its length, which leaves it as thin as it is."""
    if times == 1:
        return taps
    width, way = longest_way(taps)
    shifts = np.outer(np.arange(times) - (times - 1) / 2, math.sqrt(12) * width * way)
    padded = np.pad(taps, math.ceil(abs(shifts).max()))
    return np.mean([ndimage.shift(padded, shift, order=1) for shift in shifts], 0)


def excess_size(picture: Luminance, psf: Array, smallest_side: int) -> float:
    """In half octaves. It is 0 unless a smaller copy explains most of the detail far better."""
    level = octave_for(psf, picture.space, _WIDTH, smallest_side)
    grey = picture.at(level)
    windows = list(filter(is_measured, spread_windows(grey, min(_WINDOW, *grey.shape), 3)))
    if not windows:
        return 0.0
    windows.sort(key=coarse_detail, reverse=True)
    first, sizes = Spectrum(windows[0]), np.arange(0, _SMALLEST + _STEP, _STEP)

    def gains_at(sizes: Array, times: int = 1) -> Array:
        copies = (_repeated(moved(psf, 0, level + size), times) for size in sizes)
        return np.array(list(map(first.gain_of, copies)))

    misfits = [_misfits(first, gains := gains_at(sizes))]
    if misfits[0][0] - misfits[0].min() < _CLEARLY:
        return 0.0
    spectra = [first, *map(first.of_other, windows[1 : (len(windows) + 2) // 2])]
    mean = np.mean(misfits + [_misfits(one, gains) for one in spectra[1:]], 0)
    # If the smallest is best, no size fits: something else is sharp, such as the rims of clipped lamps.
    if mean[0] - mean.min() < _CLEARLY or mean.argmin() == len(sizes) - 1:
        return 0.0
    near = sizes[mean.argmin()] + _STEP * np.linspace(-0.75, 0.75, 7)
    # Half of a streak has every second zero of the whole, so it may win when the PSF is too small.
    wholes = [gains_at(near, times) for times in (1, 2, 3)]
    total = sum(_misfits(one, np.concatenate(wholes)) for one in spectra)
    times, place = divmod(int(np.argmin(total)), len(near))
    return 0.0 if times else float(near[place])
