"""The automatic weight, from the measured noise. docs/choosing.md states the principle."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvrestore.estimation.noise.look import look_of
from tvrestore.estimation.noise.model import NoiseModel
from tvrestore.estimation.sampling import trial_crops, trial_model, value_span
from tvrestore.estimation.weight.deblurring import deblurring_weight
from tvrestore.estimation.weight.denoising import denoising_weight
from tvrestore.estimation.weight.fitted import fitted_weight, is_plainly_noise
from tvrestore.estimation.weight.held_out import held_out_weight
from tvrestore.estimation.weight.impulse import impulse_weight
from tvrestore.estimation.weight.trials import RoughSolves, Trials

# Chosen on scikit-image's samples, under simulated blur and noise.
_UNSEEN = 7e-4
"""Of the contrast: a weight that moves no value by half a level of 255."""
_UNDER_KEPT_BLUR = 0.28
"""Of the weight for denoising, since that blur does most of the smoothing."""
_LEAST_START, _LEAST_BOUND = 3e-5, 0.02
"""Of the contrast: the least weight that deblurring's trials start from, and the least of their upper
bound."""


class Choice(NamedTuple):
    weight: float
    """In the user's units."""
    why_unchanged: str | None = None


def automatic_weight(solves: RoughSolves, is_checked: bool = False) -> Choice:
    sample, units = solves.sample, solves.units
    model, blocks, noise = sample.model, sample.blocks, sample.noise
    if model.prior == "sources":
        return Choice(held_out_weight(sample, units, solves.backend))
    span = value_span(sample)
    contrast = (span[1] - span[0]) / units.scale or 1.0
    plain = denoising_weight(blocks, noise, model) / units.scale / units.length
    kernel, why_unchanged = model.typical_psf, None
    if model.noise == "impulse":
        weight = impulse_weight(
            trial_crops(sample, units), trial_model(sample, units), solves.backend
        )
    elif model.keeps_blur:
        weight = _UNDER_KEPT_BLUR * plain
    elif kernel is None:
        if (look := look_of(blocks, noise)) and not is_plainly_noise(look):
            plain = fitted_weight(look, plain * units.scale, model.tv, is_checked) / units.scale
        counts = model.noise == "poisson" and plain > 0
        weight = plain * units.scale / float(blocks.brightness.mean()) if counts else plain
        if plain < _UNSEEN * contrast:
            why_unchanged = _why_unchanged(noise)
    else:
        trials = Trials(solves, noise, units.scale)
        spread = math.sqrt(float(np.sum(kernel.taps**2)) / len(kernel.taps))
        start = max(spread * plain, _LEAST_START * contrast) / trials.unit
        most = max(2 * plain, _LEAST_BOUND * contrast) / trials.unit
        dims = sum(n > 1 for n in sample.busy[0].space)
        weight = (
            start
            if blocks.values.size < 64
            else deblurring_weight(trials, start, most, contrast, dims)
        )
    # Three digits are more than the rules know, and keep rounding from showing in the result.
    # Without any weight, nothing would fill a hole.
    return Choice(float(f"{max(weight, 1e-7):.3g}") * units.weight, why_unchanged)


def _why_unchanged(noise: NoiseModel) -> str:
    cause = "no noise was found that could be told from its detail"
    if noise.std:
        cause = f"its noise (std {noise.std:.2g}) is too faint beside its detail"
    return f"left as it was, since {cause}; give a weight to smooth it anyway"
