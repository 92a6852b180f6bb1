"""The levels and data weights of the refinement's steps, planned once for a whole image."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.backends.protocol import Grid
from tvrestore.estimation.sampling import Sample
from tvrestore.model.noise import NoiseModel, grain
from tvrestore.model.stages import Refine, Style
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array, Shape
from tvrestore.tuning.deblurring import EVIDENCE
from tvrestore.tuning.denoising import denoising_weight
from tvrestore.tuning.periodogram import Periodogram
from tvrestore.tuning.trials import RoughSolves

# Chosen on simulated blur and noise on sample pictures, and the real camera noise.
_STEPS, _FEWER_STEPS = 8, 4
"""Under a PSF that is not exact, the other four would gain a tenth of a decibel at most."""
_GRAINY, _EVEN = 1.4, 1.5
"""The `grain` from which noise is a camera's, and the range of its power up to which it is white."""
_MORE_THROUGH, _THEIR_SHARE = 1.3, 0.6
"""For another denoiser: a factor on `through`, and the `share`."""
_LEAST_RESIDUAL, _BY_CHANCE, _PENALTY_STEP = 0.3, 1.3, 1.1
"""The least residual, over the variance; the unevenness that is chance; and the ratio between penalties that
are tried."""


# For the mean gain, and against any loss.
_DEBLURRING = Style(3.0, 0.4, 0.7, 0.28, 0.7, 0.85, 0.15)
_WHITE = Style(4.0, 0.5, 0.8, 0.45, 1.0, 1.0, 1.0)
# A camera's grain has rare strong specks, and blotches of colour that are wider than a patch.
_GRAIN = Style(4.0, 0.5, 0.8, 0.26, 1.0, 0.9, 0.5, colour=1.5, settled=True, spares_colour=False)


def _style(has_blur: bool, noise: NoiseModel, is_ours: bool) -> Style:
    style = _DEBLURRING if has_blur else _GRAIN if grain(noise) > _GRAINY else _WHITE
    if is_ours:
        return style
    # Another denoiser has no pilot to bring back what a strong first step removes. Chosen with
    # non-local means and a sliding DCT, on crops of three scenes.
    return replace(style, first=2.0, through=_MORE_THROUGH * style.through, share=_THEIR_SHARE)


def _patches(space: Shape) -> Patches:
    cubes = Patches(space, cubes=True)
    return cubes if len(space) == 3 and cubes.fits else Patches(space)


def why_unrefined(sample: Sample, weight: float, is_ours: bool) -> str | None:
    """`weight` is in the solvers' units, and `is_ours` tells of the denoiser."""
    if sample.model.fit.noise == "impulse":
        return "its filter would spread impulse noise"
    if is_ours and not _patches(sample.space).fits:
        return "the image is too narrow for patches of 5 x 5"
    return "there is no noise to remove" if weight < 2e-7 and not sample.model.blur else None


def _basis(channels: int, kernel: Kernel | None) -> Array:
    """Brightness and two colour differences, if there are three channels with one blur."""
    if channels != 3 or (kernel and len(kernel.taps) > 1):
        return np.eye(channels)
    return np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def _in_balance(power: Array) -> float:
    laplacian = functools.reduce(np.add.outer, Grid((1, *power.shape)).eigenvalues())
    return float(np.average(power, weights=laplacian / (1 + laplacian) ** 3 + 1e-300))


def _whitening(noise: NoiseModel, basis: Array, variance: float, least: float) -> Array | None:
    from scipy.ndimage import uniform_filter

    power = np.einsum("dk,k...->d...", (basis @ noise.components.T) ** 2, noise.spectrum)
    power += max(variance - _in_balance(power.mean(0)), 0)  # what the model does not explain
    if power.max() <= _EVEN * power.min():
        return None
    sides = power.shape[1:]
    power = uniform_filter(power, (1, *[3] * len(sides)), mode="nearest")
    usual = _in_balance(power.mean(0))
    taps = np.maximum(power / usual, least) ** -0.5
    for axis, n in enumerate(sides, start=1):
        # A cosine series, faded out so that its spectrum stays positive.
        lags = np.arange(1 - n, n)
        waves = np.cos(np.pi * np.outer(np.arange(n) + 0.5, lags) / n) * (1 - np.abs(lags) / n) / n
        taps = np.moveaxis(np.moveaxis(taps, axis, -1) @ waves, -1, axis)
    return taps


def _lets_through(gain: Array, powers: Array, penalty: float) -> float:
    """The variance that a data step passes on, in the worst channel and for the worst of `powers`."""
    return float((powers * (gain / (gain + np.float32(penalty)) ** 2)).mean(-1).max())


def plan_refinement(solves: RoughSolves, weight: float, denoiser: str | None) -> Refine:
    """`denoiser` is the name of the user's."""
    sample, units = solves.sample, solves.units
    crops, model, noise = solves.crops, solves.model, sample.noise
    channels, space, inner = len(crops[0]), crops[0].shape[1:], weight / units.weight
    basis, spectra = _basis(channels, model.typical_psf), Periodogram(space, model)
    style = _style(model.blur is not None, noise, denoiser is None)
    fits, variation = solves.near(inner)
    inner *= solves.unit
    variation = max(variation, inner / 30, 1e-6)

    # About its result TV acts like a linear filter, whose error is known. The variance is the one
    # that the weight stands for, so that `strength` acts on it.
    total = spectra.gain + np.float32(inner / variation) * spectra.laplacian + 1e-9
    if model.blur:
        variance = inner * variation / (EVIDENCE * float(np.mean(spectra.gain / total)))
    elif plain := denoising_weight(sample.blocks, noise, sample.model):
        variance = (
            _in_balance(noise.spectrum.mean(0)) * inner * units.length / (plain * units.scale)
        )
    else:
        variance = inner**2
    error = math.sqrt(max(variance, 1e-14) * float(np.mean(1 / total)))
    levels = np.geomspace(
        style.first * error, style.last * error, _FEWER_STEPS if model.fit.is_rough else _STEPS
    )

    whitening, weights = (
        _whitening(noise, basis, variance * units.scale**2, style.least_noise),
        np.ones((channels, *total.shape), np.float32),
    )
    if whitening is not None:
        weights = spectra.power(Kernel(whitening).wrapped(space, np.float32))
    powers = np.full((1, *weights.shape), variance, np.float32)
    if model.blur:  # a wrong PSF's error shows in the residual alone
        residual = weights * np.mean(
            [spectra(c, fit, basis) for c, fit in zip(crops, fits, strict=True)], axis=0
        )
        even = np.maximum(residual.reshape(channels, -1).mean(1), _LEAST_RESIDUAL * variance)
        # Where it is uneven, the fit has absorbed more of that error than shows.
        unevenness = np.mean((residual[0] / (residual[0].mean() + 1e-30)) ** 2, dtype=float) / 2
        residual *= float(np.clip(unevenness / _BY_CHANCE, 1, 3))
        powers = np.stack([residual, (np.ones_like(residual).T * even).T])
    some = slice(None, None, max(total.size // 5000, 1) | 1)
    gain, powers = (
        a.reshape(-1, channels, total.size)[..., some] for a in (spectra.gain * weights, powers)
    )
    penalties = [max(style.penalty * variance / level**2, 1e-7) for level in levels]
    for step, level in enumerate(levels):
        while _lets_through(gain, powers, penalties[step]) > (style.through * level) ** 2:
            penalties[step] *= _PENALTY_STEP
    cubes = _patches(sample.space).cubes
    return Refine(
        tuple((levels * units.scale).tolist()),
        tuple(penalties),
        basis,
        whitening,
        noise,
        cubes,
        style,
        denoiser,
    )
