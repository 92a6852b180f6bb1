"""Disks and straight streaks, fitted to the zeros that they leave in the spectrum."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from tvrestore.estimation.blind.spectrum import Fit, Gain, Spectrum
from tvrestore.support.arrays import Array


class Simple(NamedTuple):
    shape: Array
    misfit: float
    depth: float
    """Of its zeros in the photograph's spectrum: 1 if they are all there."""
    evidence: float
    """The log-likelihood that the zeros gain over the same loss of detail without them."""


def _disk(shape: Array, down: Array, across: Array) -> tuple[Array, Array]:
    """The gain, and its mean over the ripples."""
    turn = np.pi * max(abs(shape[0]), 0.1) * np.hypot(down, across)
    return (2 * special.j1(turn) / turn) ** 2, 1 / (
        1 + np.pi / 4 * turn**3 * turn**2 / (turn**2 + 4) + turn**2 / 8
    )


def _streak(shape: Array, down: Array, across: Array) -> tuple[Array, Array]:
    """`shape` is the way from one end to the other."""
    along = shape[0] * down + shape[1] * across
    square = (np.pi * along) ** 2
    return np.sinc(along) ** 2, 1 / (1 + 2 * square * (square + 1) / (square + 6))


def _exact(blur: Any) -> Gain:
    return lambda shape, down, across: blur(shape, down, across)[0]


def _judged(spectrum: Spectrum, blur: Any, found: Fit) -> Simple:
    """A real blur's zeros are partly filled, so their depth is fitted too."""
    gain, mean = blur(found.shape, spectrum.down, spectrum.across)

    def filled_in(depth: Array, *_: Array) -> Array:
        return mean + min(max(depth[0], 0), 0.999) * (gain - mean)

    best = spectrum.fit(filled_in, [0.8], found.smooth, steps=5)
    best = min(best, found._replace(shape=np.ones(1)), key=lambda fit: fit.misfit)
    without = spectrum.fit(mean, (), best.smooth, steps=4)
    evidence = (without.misfit - best.misfit) * spectrum.size
    return Simple(found.shape, best.misfit, float(np.clip(best.shape[0], 0, 1)), evidence)


def fit_disk(spectrum: Spectrum, largest: int) -> Simple:
    radial = spectrum.radial()
    diameters = np.geomspace(3, max(largest, 4), max(round(math.log(largest / 3) / 0.07), 2))
    best = min(
        (radial.fit(_exact(_disk), [d], steps=4) for d in diameters), key=lambda fit: fit.misfit
    )
    return _judged(spectrum, _disk, spectrum.lifted(_exact(_disk), best))


def _echoes(power: Array, largest: int) -> list[Array]:
    """The deepest troughs of the cepstrum. A streak makes one as far out as it is long."""
    logs = np.log(ndimage.uniform_filter(power, 2) + 1e-30)
    cepstrum = ndimage.gaussian_filter(
        fft.irfft2(logs - ndimage.uniform_filter(logs, 61, mode="mirror")),
        0.8,
        mode="wrap",
        truncate=2.5,
    )
    reach = min(largest, min(cepstrum.shape) // 2 - 1)
    down, across = np.ogrid[-reach : reach + 1, : reach + 1]
    near = np.where(np.hypot(down, across) >= 4, cepstrum[down, across], 0)
    troughs = np.where(near == ndimage.minimum_filter(near, 7), near, 0)
    places = np.unravel_index(np.argsort(troughs, axis=None)[:3], near.shape)
    return list(np.transpose(places) - [reach, 0])


def fit_streak(spectrum: Spectrum, power: Array, largest: int) -> Simple:
    starts = _echoes(power, largest)
    best = min(
        (spectrum.fit(_exact(_streak), start.tolist(), steps=3) for start in starts),
        key=lambda fit: fit.misfit,
    )
    return _judged(
        spectrum, _streak, spectrum.fit(_exact(_streak), best.shape.tolist(), best.smooth, steps=4)
    )
