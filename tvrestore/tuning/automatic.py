"""The rules for a weight, of which a recipe takes one. docs/choosing.md states their principle."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvrestore.estimation.noise.look import look_of
from tvrestore.estimation.sampling import trial_crops, trial_model, value_span
from tvrestore.model.noise import NoiseModel
from tvrestore.model.units import Units
from tvrestore.tuning.deblurring import deblurring_weight
from tvrestore.tuning.denoising import denoising_weight
from tvrestore.tuning.fitted import fitted_weight, is_plainly_noise
from tvrestore.tuning.held_out import held_out_weight
from tvrestore.tuning.roughness import roughness_weight
from tvrestore.tuning.trials import RoughSolves, Trials

# Chosen on scikit-image's samples, under simulated blur and noise.
_UNSEEN = 7e-4
"""Of the contrast: a weight that moves no value by half a level of 255."""
_WHEN_REBLURRED = 0.28
"""Of the weight for denoising, since that blur does most of the smoothing."""
_LEAST_START, _LEAST_BOUND = 3e-5, 0.02
"""Of the contrast: the least weight that deblurring's trials start from, and the least of their upper
bound."""


class Choice(NamedTuple):
    weight: float
    """In the user's units."""
    why_unchanged: str | None = None


def rounded(weight: float, units: Units) -> float:
    """From the solvers' units. Three digits are more than a rule knows, and hide its rounding errors.

    Without any weight, nothing would fill a hole.
    """
    return float(f"{max(weight, 1e-7):.3g}") * units.weight


def _contrast_and_plain_weight(solves: RoughSolves) -> tuple[float, float]:
    sample, units = solves.sample, solves.units
    low, high = value_span(sample)
    plain = denoising_weight(sample.blocks, sample.noise, sample.model) / units.scale / units.length
    return (high - low) / units.scale or 1.0, plain


def for_denoising(solves: RoughSolves, is_checked: bool = False) -> Choice:
    sample, units = solves.sample, solves.units
    model, blocks, noise = sample.model, sample.blocks, sample.noise
    contrast, plain = _contrast_and_plain_weight(solves)
    if model.reblurs:
        return Choice(rounded(_WHEN_REBLURRED * plain, units))
    if (look := look_of(blocks, noise)) and not is_plainly_noise(look):
        plain = fitted_weight(look, plain * units.scale, model.prior.norm, is_checked) / units.scale
    counts = model.fit.noise == "poisson" and plain > 0
    weight = plain * units.scale / float(blocks.brightness.mean()) if counts else plain
    is_unseen = plain < _UNSEEN * contrast
    return Choice(rounded(weight, units), _why_unchanged(noise) if is_unseen else None)


def for_deblurring(solves: RoughSolves) -> Choice:
    sample, units, kernel = solves.sample, solves.units, solves.sample.model.typical_psf
    assert kernel
    contrast, plain = _contrast_and_plain_weight(solves)
    trials = Trials(solves, sample.noise, units.scale)
    spread = math.sqrt(float(np.sum(kernel.taps**2)) / len(kernel.taps))
    weight = max(spread * plain, _LEAST_START * contrast) / trials.unit
    if sample.blocks.values.size >= 64:
        most = max(2 * plain, _LEAST_BOUND * contrast) / trials.unit
        dims = sum(n > 1 for n in sample.busy[0].space)
        weight = deblurring_weight(trials, weight, most, contrast, dims)
    return Choice(rounded(weight, units))


def by_holding_out(solves: RoughSolves) -> Choice:
    sample, units = solves.sample, solves.units
    crops, model = trial_crops(sample, units), trial_model(sample, units)
    return Choice(rounded(held_out_weight(crops, model, solves.backend), units))


def for_light_sources(solves: RoughSolves) -> Choice:
    return Choice(roughness_weight(solves.sample, solves.units, solves.backend))


def _why_unchanged(noise: NoiseModel) -> str:
    cause = "no noise was found that could be told from its detail"
    if noise.std:
        cause = f"its noise (std {noise.std:.2g}) is too faint beside its detail"
    return f"left as it was, since {cause}; give a weight to smooth it anyway"
