"""Proposals that a few numbers describe: disks, straight streaks and Gaussians, fitted to the spectrum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from tvrestore.estimation.luminance import scale_of
from tvrestore.estimation.spectrum import Spectrum, SpectrumFit
from tvrestore.optics import shapes
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
NATURAL = 0.7
"""The softness that any lens and sensor have, as the sigma of a Gaussian."""
_RESOLVED = 44
"""The widest blur whose zeros a window's spectrum shows, in its own pixels."""
_OF_REDUCING = 0.4
"""The sigma that making a picture smaller adds."""
_DOT, _DISK_FILL, _STREAK_FILL = 0.1, 1e-3, 2e-3
"""The least diameter that a gain is worked out for; and how far a real disk's and streak's zeros are
filled."""
_LEAST_REDUCED, _LEAST_DISK, _DISK_STEP = 7, 3.5, 0.07
"""The least diameter at a smaller size and at the full one, and the log of the ratio between those that are
tried."""
_SMOOTHING, _SMOOTHED_TO = 0.8, 2.5
"""The sigma that smooths the cepstrum, and how many of them it reaches."""
_LONGER, _SIGMAS = 1.5, [[0.6], [1.2], [2.4]]
"""The longest streak, over the widest disk; and the sigmas from which a Gaussian is fitted."""


class Proposal(NamedTuple):
    psf: Array
    name: str | None = None
    """As `--psf` takes it, for a simple blur."""


def _named(kind: str, *numbers: float) -> Proposal:
    rounded = [round(float(number), 1) for number in numbers]
    name = f"{kind}:{','.join(f'{n:g}' for n in rounded)}"
    return Proposal(getattr(shapes, kind)(*rounded), name)


def softness_at(level: int) -> float:
    """Making a picture smaller softens it a little too."""
    return math.hypot(NATURAL / scale_of(level), _OF_REDUCING * bool(level))


def _best(fits: list[SpectrumFit]) -> SpectrumFit:
    return min(fits, key=lambda fit: fit.misfit)


def disk_gain(shape: Array, down: Array, across: Array) -> Array:
    turn = np.pi * np.maximum(np.abs(shape), _DOT) * np.hypot(down, across)
    return (2 * special.j1(turn) / turn) ** 2 + _DISK_FILL / (1 + turn)


def streak_gain(shape: Array, down: Array, across: Array) -> Array:
    """`shape` is the way from one end to the other."""
    along = (shape[:, :1] * down + shape[:, 1:] * across).astype(np.float32)
    return np.sinc(along) ** 2 + _STREAK_FILL / (1 + np.abs(along))


def gaussian_gain(shape: Array, down: Array, across: Array) -> Array:
    return np.exp(-((2 * np.pi * shape * np.hypot(down, across)) ** 2))


def disks(spectrum: Spectrum, level: int, largest: int) -> Iterator[Proposal]:
    scale = scale_of(level)
    least, most = _LEAST_REDUCED if level else _LEAST_DISK, min(largest / scale, _RESOLVED)
    if most > least:
        diameters = np.geomspace(least, most, math.ceil(math.log(most / least) / _DISK_STEP) + 1)
        fit = _best(
            spectrum.radial().fits(disk_gain, diameters[:, None], softness_at(level), steps=5)
        )
        (fit,) = spectrum.fits(disk_gain, fit.shape[None], softness_at(level))
        yield _named("disk", np.clip(abs(fit.shape[0]) * scale, 1, largest))


def echoes(power: Array, largest: int) -> Array:
    """The deepest troughs of the cepstrum. A streak makes one as far out as it is long."""
    # The filter's running sum can round to below 0.
    logs = np.log(ndimage.uniform_filter(power, 2).clip(0) + 1e-30)
    cepstrum = ndimage.gaussian_filter(
        fft.irfft2(logs - ndimage.uniform_filter(logs, 61, mode="mirror")),
        _SMOOTHING,
        mode="wrap",
        truncate=_SMOOTHED_TO,
    )
    reach = min(largest, min(cepstrum.shape) // 2 - 1)
    down, across = np.ogrid[-reach : reach + 1, : reach + 1]
    is_new = (np.hypot(down, across) >= 4) & ((across > 0) | (down > 0))
    near = np.where(is_new, cepstrum[down, across], 0)
    troughs = np.where(near == ndimage.minimum_filter(near, 7), near, 0)
    places = np.unravel_index(np.argsort(troughs, axis=None)[:3], near.shape)
    return np.transpose(places) - [reach, 0.0]


def streaks(spectrum: Spectrum, level: int, largest: int) -> Iterator[Proposal]:
    scale = scale_of(level)
    if (most := int(min(largest / scale, _LONGER * _RESOLVED))) >= 5:
        fits = spectrum.fits(streak_gain, echoes(spectrum.whole, most), softness_at(level), steps=6)
        down, across = _best(fits).shape * scale
        length = np.clip(math.hypot(down, across), 1, largest)
        yield _named("motion", length, math.degrees(math.atan2(-down, across)) % 180)


def gaussians(spectrum: Spectrum, level: int, largest: int) -> Iterator[Proposal]:
    """Less the softness that any picture has. A finer level tells a narrow one better."""
    fit = _best(spectrum.radial().fits(gaussian_gain, np.array(_SIGMAS), 0, 0, steps=10))
    variance = fit.shape[0] ** 2 - softness_at(level) ** 2 / 2
    if variance > (1 if level else 0.25):
        yield _named("gaussian", min(math.sqrt(variance) * scale_of(level), largest / 6))
