"""A photograph's weight for denoising, where the rule's would take texture for grain or miss the grain."""

from __future__ import annotations

import math

from tvrestore.estimation.noise.look import FAINTEST, Look
from tvrestore.fitted.network import Measures, network
from tvrestore.model.noise import PROCESSED

# Not tuned.
_LEVEL, _APART = 1.0, 0.5
"""The most that white noise seems to fall or to favour a direction, in octaves; and the most that its
channels seem alike."""
# Chosen on the part of the corpus that is fitted on.
_CLEANER = 0.2
"""Octaves over the answer for `denoise`. They leave less grain, and the mean gain stays as it is."""
# Chosen on pixel art.
_DRAWN = 0.55
"""The share of equal neighbours in busy blocks that no noise leaves, even when each pixel is doubled."""


def is_white(look: Look) -> bool:
    """As an instrument's own noise is. None of it is then hidden from the rule."""
    of = look.measures
    is_apart = not of["in colour"] or of["correlation"] < _APART
    return bool(
        2 ** of["grain"] <= PROCESSED
        and is_apart
        and of["surely coded"] < 0.5
        and of["ties"] < 0.25
    )


def is_plainly_noise(look: Look) -> bool:
    """White, and all that the plain parts show. The rule is made for that, and does better than a model."""
    of = look.measures
    fall = of["quiet middling brightness"] - of["quiet finest brightness"]
    return is_white(look) and max(fall, of["direction"]) < _LEVEL


def starting_point(look: Look, by_rule: float, tv: str) -> tuple[float, Measures]:
    """The weight that the model's answer is a factor on, and what the model is told."""
    plain = 2 ** look.measures["quiet middling brightness"] * FAINTEST * look.unit
    start = max(by_rule, plain / 4)
    return start, look.measures | {
        "start": math.log2(start / FAINTEST / look.unit),
        "rule": by_rule / start,
        "vectorial": float(tv == "vectorial"),
    }


def fitted_weight(look: Look, by_rule: float, tv: str, is_checked: bool) -> float:
    """In the image's units. A result that is checked afterwards can risk more."""
    if look.measures["ties"] > _DRAWN:
        return 0.0
    start, measures = starting_point(look, by_rule, tv)
    plain, checked = network("weight")(measures).tolist()
    weight: float = start * 2 ** (checked if is_checked else plain + _CLEANER)
    return min(weight, by_rule) if is_white(look) else weight
