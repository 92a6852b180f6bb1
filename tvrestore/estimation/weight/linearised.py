"""Weights of Good's roughness, with no trial solves.

Near any constant level, the method is a linear filter on the square root of the counts.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.estimation.sampling import Sample
from tvrestore.problems.holes import filled
from tvrestore.problems.model import Camera, Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.support.arrays import Array, Shape

_WEIGHTS = np.geomspace(1e-6, 10, 71)
_NOISE = 0.25
_SKY_GAIN = 1.25
_HAZY = 3.5
"""Haze is no level light: the best weight of a simulated stack is 2 to 7 times the filter's."""


def _bands(space: Shape, model: Model) -> tuple[Array, Array]:
    """The squared gains of the blur and of the differences at each DCT frequency but zero."""
    grid = Grid((1, *space), spacing=model.spacing)
    slopes = functools.reduce(np.add.outer, grid.eigenvalues())
    passed = np.ones(space)
    if psf := model.typical_psf:
        passed = (
            (psf.cosine_spectrum(space) ** 2).mean(0)
            if psf.symmetric
            else psf.autocorrelation().cosine_spectrum(space).mean(0)
        )
    return np.maximum(passed.ravel()[1:], 1e-14), slopes.ravel()[1:]


def _roots(part: Observation, camera: Camera) -> Array:
    """Anscombe's transform, halved: the noise has a variance of 1/4 at any brightness."""
    photons = part.on_host().normalised(Units(camera.offset, camera.gain, "poisson"))
    return np.sqrt(np.maximum(filled(photons), 0) + 0.375)


def _pooled(power: Array, passed: Array, slopes: Array) -> list[Array]:
    """The count and the means of these, over frequencies at which the two gains are alike."""
    first, second = (
        np.rint(2 * np.log(gain / gain.min())).astype(int) for gain in (passed, slopes)
    )
    band = first * (second.max() + 1) + second
    counts = np.bincount(band)
    used = counts > 0
    return [
        counts[used],
        *(np.bincount(band, v)[used] / counts[used] for v in (power, passed, slopes)),
    ]


def _scene_spectrum(counts: Array, power: Array, passed: Array, slopes: Array) -> Array:
    """The power law under which the data is likeliest."""
    best, least = slopes, math.inf
    for exponent in np.arange(0, 3.51, 0.25):
        scenes = np.geomspace(1e-5, 1e8, 91)[:, None] * slopes**-exponent
        expected = passed * scenes + _NOISE
        misfits = (counts * (np.log(expected) + power / expected)).sum(1)
        if misfits.min() < least:
            best, least = scenes[misfits.argmin()], misfits.min()
    return best


def quiet_weight(model: Model, space: Shape) -> float:
    """The least at which an empty sky's white noise hardly grows."""
    passed, slopes = _bands(tuple(min(n, 64) for n in space), model)
    amplified = np.mean(passed / (passed + _WEIGHTS[:, None] * slopes / 2) ** 2, axis=1)
    return float(_WEIGHTS[np.count_nonzero(amplified[:-1] > _SKY_GAIN**2)])


def stack_weight(sample: Sample) -> float:
    """The one of least expected error."""
    from scipy.fft import dctn

    model, space = sample.model, sample.busy[0].space
    if math.prod(space) < 8:
        return 0.01
    roots = np.concatenate([_roots(part, model.camera) for part in sample.busy])
    # What lies outside the frame would pass for detail that the blur cannot have let through.
    taper = functools.reduce(
        np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in space]
    )
    spectrum = dctn((roots - roots.mean()) * taper, axes=range(1, roots.ndim), norm="ortho")
    power = (spectrum**2).mean(0).ravel()[1:] / np.mean(taper**2)
    counts, power, passed, slopes = _pooled(power, *_bands(space, model))
    kept = passed / (passed + _WEIGHTS[:, None] * slopes / 2)
    amplified = (counts * kept**2 / passed).sum(1)
    # The coarse haze of a stack is removed by the light's being positive, whatever the weight.
    scene = _scene_spectrum(counts, power, passed, slopes) * (slopes > 0.25)
    lost = (counts * (1 - kept) ** 2 * scene).sum(1)
    weight = _WEIGHTS[np.argmin(lost + _NOISE * amplified)] * _HAZY
    return float(f"{weight:.3g}")
