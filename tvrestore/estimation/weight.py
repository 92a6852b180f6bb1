"""The automatic weight, from the measured noise. docs/choosing.md states the principle."""

from __future__ import annotations

import math

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.deblurring_weight import deblurring_weight
from tvrestore.estimation.denoising_weight import denoising_weight
from tvrestore.estimation.impulse_weight import impulse_weight
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.noise_model import NoiseModel
from tvrestore.estimation.sampling import Sample, trial_crops, trial_model, value_span
from tvrestore.estimation.source_weight import source_weight
from tvrestore.estimation.trials import Trials
from tvrestore.problems.observation import Units

_UNSEEN = 7e-4
"""Of the contrast: a weight that moves no value by half a level of 255."""


def automatic_weight(
    sample: Sample, units: Units, backend: Backend
) -> tuple[float, NoiseModel, tuple[str, ...]]:
    """The weight in the user's units, the noise, and why if the image will stay as it is."""
    model = sample.model
    blocks, span = sample_blocks(sample.spread), value_span(sample)
    noise, contrast = measure_noise(blocks), (span[1] - span[0]) / units.scale or 1.0
    if model.prior == "sources":
        return source_weight(sample), noise, ()
    inner = trial_model(sample, units)
    plain = denoising_weight(blocks, noise, model) / units.scale / units.length
    kernel, notes = model.kernel, ()
    if model.noise == "impulse":
        weight = impulse_weight(trial_crops(sample, units), inner, backend)
    elif kernel is None:
        counts = model.noise == "poisson" and plain > 0
        weight = plain * units.scale / float(blocks.brightness.mean()) if counts else plain
        if plain < _UNSEEN * contrast:
            notes = (_why_unchanged(noise),)  # type: ignore[assignment]
    else:
        trials = Trials(trial_crops(sample, units), inner, noise, units.scale, backend)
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
    return (float(f"{max(weight, 1e-7):.3g}") * units.weight, noise, notes)


def _why_unchanged(noise: NoiseModel) -> str:
    cause = "no noise was found that could be told from its detail"
    if noise.std:
        cause = f"its noise (std {noise.std:.2g}) is too faint beside its detail"
    return f"left as it was, since {cause}; give a weight to smooth it anyway"
