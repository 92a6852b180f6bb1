"""What `restore` decides for an image, in Python and in the command alike."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from tvrestore.api.blind import found_psf
from tvrestore.api.masks import defect_counts, in_words, named_defects
from tvrestore.backends.patches import Patches
from tvrestore.estimation.blind.judge import KINDS
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.defects import Defects
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.noise_model import grain
from tvrestore.estimation.sampling import spread_parts, thinned
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import is_lazy
from tvrestore.support.checks import require_choice

_INEXACT = 1.3
"""On the weight, for a lopsided PSF, which was estimated or measured. A fit hides part of its error."""


def look_for_blur(
    observation: Observation, kind: str, backend: str, workers: int | None
) -> tuple[Any, list[str]]:
    """The PSF or None, and what to say of it."""
    require_choice("psf", kind, KINDS)
    if len(observation.space) != 2 and kind == "auto":
        return None, ["did not look for blur, since it is no photograph; give its PSF"]
    found = found_psf(observation, kind, backend=backend, workers=workers)
    return found.psf, [found.note]


def _is_optical(kernel: Kernel) -> bool:
    """A volume's, or a spot that falls off evenly from its middle; no streak, disk or shake."""
    if sum(r > 0 for r in kernel.radius) == 3:
        return True
    spread = [s for s in kernel.spread if s > 0]
    return max(kernel.side_lobes) < 0.06 and max(spread) < 1.6 * min(spread)


def _shows_sources(observation: Observation) -> bool:
    """Photon noise, of light on a dark ground."""
    parts = spread_parts(observation)
    noise = measure_noise(sample_blocks(parts))
    if not noise.std or grain(noise) > 1.3:  # it has been through a camera's processing
        return False
    values = thinned(parts, 200_000)
    low, middle, high = np.nanquantile(values.astype(float), (0.01, 0.5, 0.9999))
    if len(observation.space) == 3:
        return noise.gain > 0
    # An empty sky gives no second brightness at which to measure the noise.
    return bool(middle - low < (0.15 if noise.gain else 0.02) * (high - low) and middle > 0)


def best_stages(
    observation: Observation, model: Model, prior: str, camera_is_given: bool, strength: float
) -> tuple[dict[str, Any], list[str]]:
    """Keywords for `Options`, and what to say of them."""
    if prior == "auto":
        suits = (
            model.kernel is not None and _is_optical(model.kernel) and _shows_sources(observation)
        )
        prior = "sources" if camera_is_given or suits else "tv"
    if prior == "sources":
        return {"prior": prior, "refine": False}, ["took it for photon counts from light sources"]
    taps = model.kernel.taps if model.kernel else np.ones((1, 1))
    is_formula = np.allclose(taps, np.flip(taps, tuple(range(1, taps.ndim))))
    strength *= 1 if is_formula else _INEXACT
    return {"prior": prior, "refine": Patches(observation.space).fits, "strength": strength}, []


def bad_pixels(observation: Observation, kernel: Kernel | None, name: str = "auto") -> Defects:
    """Without blur, saturation does no harm."""
    defects = named_defects(name, observation, kernel)
    return defects if kernel else dataclasses.replace(defects, ceiling=math.inf)


def defect_notes(defects: Defects, observation: Observation) -> list[str]:
    counts = {} if is_lazy(observation.values) else defect_counts(defects, observation.on_host())
    return [f"allowed for {in_words(counts)}"] if counts else []
