"""All that was decided for channels that are restored together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from tvrestore.model.cleaning import Cleaning
from tvrestore.model.given_psf import as_given, one_or_each
from tvrestore.model.model import Model
from tvrestore.model.noise import NoiseModel
from tvrestore.model.stages import Check, Refine, Solve, Stage
from tvrestore.model.units import Units

S = TypeVar("S", bound=Stage)


@dataclass(frozen=True, eq=False)
class Treatment:
    """It is in the image's units, once that is cleaned, and suits any part of the image."""

    channels: int
    model: Model
    weight: float
    units: Units
    stages: tuple[Stage, ...]
    cleaning: Cleaning = field(default_factory=Cleaning)
    noise: NoiseModel | None = None
    has_psf: bool = False
    """Whether one was given or sought, even if it does not blur."""
    notes: tuple[str, ...] = ()
    defects: tuple[tuple[str, int], ...] = ()
    """How many bad values of each kind are allowed for."""

    def stage(self, kind: type[S]) -> S | None:
        return next((stage for stage in self.stages if type(stage) is kind), None)

    @property
    def solve(self) -> Solve:
        first = self.stages[0]
        assert isinstance(first, Solve)
        return first

    @property
    def method(self) -> str:
        return self.model.prior.method or self.solve.method

    @property
    def has_cells(self) -> bool:
        """Whether its tiles must start on a common grid."""
        return bool(self.stage(Refine) or self.stage(Check))

    def without(self, kind: type[Stage]) -> Treatment:
        return replace(self, stages=tuple(one for one in self.stages if type(one) is not kind))

    def with_model(self, **changes: Any) -> Treatment:
        return replace(self, model=replace(self.model, **changes))

    def of_channel(self, number: int) -> Treatment:
        return replace(self, channels=1, model=self.model.of_channel(number))


Treatments: TypeAlias = tuple[Treatment, ...]
"""Of one frame: one for all its channels, or one for each."""


def psf_of(treatments: Treatments, dims: int, channel_axis: int | None) -> Any:
    """As `deblur` takes it, or None."""

    def own(treatment: Treatment) -> Any:
        if treatment.model.blur and not treatment.model.reblurs:
            return as_given(treatment.model.blur, channel_axis)
        return np.ones((1,) * dims) if treatment.has_psf else None

    return one_or_each(list(map(own, treatments)))


def of_median_weight(frames: Sequence[Treatments]) -> Treatment:
    """The one that stands for all in a report."""
    ranked = sorted((one for frame in frames for one in frame), key=lambda one: one.weight)
    return ranked[(len(ranked) - 1) // 2]
