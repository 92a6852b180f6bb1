"""Between the user's units and the solvers', in which float32 serves at any scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvrestore.model.model import Model
from tvrestore.support import limits
from tvrestore.support.arrays import Array, working_type
from tvrestore.support.checks import require_finite

# Not tuned.
ROUNDING = 1e-5
"""Of the largest count: how far below 0 a blur by FFT in float32 may leave one."""


class Levels(NamedTuple):
    low: float
    high: float
    mean: float

    @classmethod
    def of(cls, values: Array) -> Levels:
        """From the measured values, which it also checks."""
        if values.size == 0:
            raise ValueError(
                "mask is false everywhere; it must be true where the image was measured"
            )
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(high - low):
            require_finite(
                "image",
                values,
                "replace them, or leave them out with mask='finite' (--mask finite)",
            )
        if max(high, -low) > limits.VALUE:
            raise ValueError(
                f"image has values of {max(high, -low):.3g}, over the limit of {limits.VALUE:g}; scale it"
            )
        mean = min(max(float(values.mean(dtype=np.float64)), low), high)
        return cls(low, high, float(working_type(values.dtype).type(mean)))


@dataclass(frozen=True)
class Units:
    """Solvers see data of ``(value − offset) / scale``."""

    offset: float
    scale: float
    noise: str
    length: float = 1.0
    """The finest spacing, which solvers see as 1."""
    gain: float = 1.0
    """What the user's forward model was divided by, to have a norm near 1."""

    @classmethod
    def of(cls, levels: Levels, model: Model) -> Units:
        (low, high, mean), fit = levels, model.fit
        length = min(model.spacing or (1.0,))
        if fit.noise != "poisson":
            if model.forward and not model.forward.keeps_level:
                mean = low if fit.robust else 0.0  # which takes the darkest for unblurred
            return cls(mean, (high - low) or abs(high) or 1.0, fit.noise, length)
        if fit.camera:
            return cls(
                fit.camera.offset, max(high - fit.camera.offset, 0) or 1.0, fit.noise, length
            )
        if low < -ROUNDING * high:
            raise ValueError(
                f"noise='poisson' takes counts, but the image goes down to {low:g}; clip it at 0"
            )
        return cls(0.0, high or 1.0, fit.noise, length)

    @property
    def objective(self) -> float:
        """What one of the solvers' units of the objective is to the user."""
        return self.scale**2 if self.noise == "gaussian" else self.scale

    @property
    def weight(self) -> float:
        return self.length * self.gain * (self.scale if self.noise == "gaussian" else 1.0)

    def inner(self, model: Model) -> Model:
        offset, scale, bounds, fit = self.offset, self.scale, model.bounds, model.fit
        # A little lower, so that rounding leaves no saturated value below it.
        ceiling = (fit.ceiling - offset) / scale - 1e-6
        return replace(
            model,
            fit=replace(
                fit, ceiling=ceiling, robust=fit.robust and fit.robust.inner(offset, scale)
            ),
            spacing=model.spacing and tuple(size / self.length for size in model.spacing),
            bounds=bounds and ((bounds[0] - offset) / scale, (bounds[1] - offset) / scale),
            floor=model.floor and model.floor.inner(offset, scale),
        )
