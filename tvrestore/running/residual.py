"""What a result leaves unexplained: its input, less the result blurred again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore.backends.protocol import Grid
from tvrestore.estimation.survey import Reading, Survey
from tvrestore.model.observation import Observation
from tvrestore.model.plan import Plan
from tvrestore.model.treatment import Treatment
from tvrestore.support.arrays import Array, channel_first, namespace, to_host, user_layout


def _blurred_again(planes: Array, treatment: Treatment) -> Array:
    """Beyond an unknown boundary the result was not kept, so it is mirrored there."""
    model, cleaning = treatment.model, treatment.cleaning
    if model.forward is None or model.reblurs:
        return planes
    light = np.ascontiguousarray(cleaning.in_light(Observation(planes, None, 0)).values)
    grid = Grid(light.shape, model.boundary == "periodic")
    blur = model.operator(grid, light.dtype, backends.select("auto", None, np.zeros(1)))
    return cleaning.as_stored(blur(light)).clip(
        None, model.fit.ceiling if cleaning.white is None else None
    )


class Inputs(NamedTuple):
    """Views of a call's frames, and its plan."""

    frames: Sequence[Observation]
    plan: Plan

    def _parts(self, image: Any) -> Iterator[list[tuple[Observation, Treatment, Array]]]:
        """Of each frame, for each treatment: the input on the host, and the residual."""
        image = np.asarray(to_host(image))
        results = (
            [image] if self.plan.batch_axis is None else np.moveaxis(image, self.plan.batch_axis, 0)
        )
        for frame, treatments, result in zip(self.frames, self.plan.frames, results, strict=True):
            frame = frame.part(tuple(slice(0, n) for n in frame.space)).on_host()
            fits, parts = np.split(channel_first(result, frame.channel_axis), len(treatments)), []
            for own, treatment, fit in zip(frame.groups(len(fits)), treatments, fits, strict=True):
                own = treatment.cleaning.masked(own)
                with np.errstate(invalid="ignore"):  # of values under the mask
                    left = (own.values - _blurred_again(fit, treatment)).astype(image.dtype)
                left = left if own.mask is None else np.where(own.mask, left, np.nan)
                parts.append((own, treatment, left))
            yield parts

    def residual(self, image: Any) -> Array:
        frames = [
            user_layout(np.concatenate([left for *_, left in parts]), parts[0][0].channel_axis)
            for parts in self._parts(image)
        ]
        stacked = (
            frames[0] if self.plan.batch_axis is None else np.stack(frames, self.plan.batch_axis)
        )
        return namespace(image).asarray(stacked)

    def misfit(self, image: Any) -> float:
        """Without the rim that an unknown boundary leaves in doubt."""
        left_over = noise = 0.0
        for own, treatment, left in (part for parts in self._parts(image) for part in parts):
            model = treatment.model
            if model.blur and model.boundary == "unknown":
                rims = (min(r, n // 4) for r, n in zip(model.blur.radius, own.space, strict=True))
                left = left[:, *(slice(r, -r or None) for r in rims)]
            left_over += float(np.nansum(np.square(left, dtype=float)))
            noise += _noise_of(own, treatment) ** 2 * np.count_nonzero(np.isfinite(left))
        return math.sqrt(left_over / noise) if noise else math.nan


def _noise_of(own: Observation, treatment: Treatment) -> float:
    if treatment.noise and treatment.cleaning.white is None:
        return treatment.noise.std
    return Survey(lambda: own, Reading()).noise.std
