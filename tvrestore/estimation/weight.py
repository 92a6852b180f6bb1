"""The automatic weight, from the measured noise. docs/choosing.md states the principle."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.deblurring_weight import deblurring_weight
from tvrestore.estimation.denoising_weight import denoising_weight
from tvrestore.estimation.impulse_weight import impulse_weight
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.noise_model import NoiseModel
from tvrestore.estimation.sampling import Sample
from tvrestore.estimation.trials import Trials
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Units
from tvrestore.support.arrays import Array, to_host

_UNSEEN = 7e-4
"""Of the contrast: a weight that moves no value by half a level of 255."""


class Choice(NamedTuple):
    weight: float
    """In the user's units."""
    noise: NoiseModel | None = None
    notes: tuple[str, ...] = ()

    def times(self, strength: float) -> Choice:
        return self._replace(weight=self.weight * strength)


def _span(sample: Sample) -> tuple[float, float]:
    """Of the values, but for the outermost hundredths."""
    values = np.concatenate(
        [
            to_host(part.measured()).ravel()[:: max(part.values.size // 5000, 1)]
            for part in sample.busy
        ]
    )
    low, high = np.quantile(values.astype(float), (0.01, 0.99))
    return float(low), float(high)


def _crops(sample: Sample, model: Model, units: Units, span: tuple[float, float]) -> list[Array]:
    """For trials, without lamps: one would make all of the result's TV and all of its residual."""
    crops = [np.asarray(to_host(part.normalised(units)), np.float32) for part in sample.busy]
    bright = (span[1] + 10 * (span[1] - span[0]) - units.offset) / units.scale
    for crop in crops if model.kernel and model.noise != "impulse" and span[1] > span[0] else ():
        if (crop > bright).any():
            from scipy.ndimage import maximum_filter

            lit = maximum_filter(crop > bright, (1, *(2 * r + 1 for r in model.kernel.radius)))  # type: ignore[union-attr]
            crop[lit if (lit | np.isnan(crop)).mean() < 0.7 else False] = np.nan
    return crops


def automatic_weight(sample: Sample, model: Model, units: Units, backend: Backend) -> Choice:
    blocks, span = sample_blocks(sample.spread), _span(sample)
    noise, contrast = measure_noise(blocks), (span[1] - span[0]) / units.scale or 1.0
    inner = units.inner(dataclasses.replace(model, boundary="unknown") if sample.cropped else model)
    plain = denoising_weight(blocks, noise, model) / units.scale / units.length
    kernel, notes = model.kernel, ()
    if model.noise == "impulse":
        weight = impulse_weight(_crops(sample, model, units, span), inner, backend)
    elif kernel is None or kernel.taps[0].size == 1:
        counts = model.noise == "poisson" and plain > 0
        weight = plain * units.scale / float(blocks.brightness.mean()) if counts else plain
        if plain < _UNSEEN * contrast:
            notes = (_why_unchanged(noise),)  # type: ignore[assignment]
    else:
        trials = Trials(_crops(sample, model, units, span), inner, noise, units.scale, backend)
        spread = math.sqrt(float(np.sum(kernel.taps**2)) / len(kernel.taps))
        start = max(spread * plain, 3e-5 * contrast) / trials.unit
        most = max(2 * plain, 0.02 * contrast) / trials.unit
        dims = sum(n > 1 for n in sample.busy[0].space)
        weight = (
            start
            if blocks.values.size < 64
            else deblurring_weight(trials, start, most, contrast, dims)
        )
    # Three digits are more than the rules know, and keep rounding from showing in the result.
    # Without any weight, nothing would fill a hole.
    return Choice(float(f"{max(weight, 1e-7):.3g}") * units.weight, noise, notes)


def _why_unchanged(noise: NoiseModel) -> str:
    cause = "no noise was found that could be told from its detail"
    if noise.std:
        cause = f"its noise (std {noise.std:.2g}) is too faint beside its detail"
    return f"left as it was, since {cause}; give a weight to smooth it anyway"
