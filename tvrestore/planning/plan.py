"""All that was decided for one image, as data."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.estimation.cleaning import Cleaning
from tvrestore.estimation.noise.model import NoiseModel
from tvrestore.optics.grid import Grid
from tvrestore.problems.keeping import Keeping
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Units
from tvrestore.refinement.given_denoiser import Function
from tvrestore.refinement.schedule import Schedule
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import Limits


@dataclass(frozen=True, eq=False)
class Treatment:
    """Of channels that are restored together. It is in the image's units, once that is cleaned."""

    cleaning: Cleaning
    model: Model
    units: Units
    weight: float = 0.0
    schedule: Schedule | None = None
    """Of the refinement, if there is one."""
    noise: NoiseModel | None = None
    defects: tuple[tuple[str, int], ...] = ()
    """How many bad values of each kind are allowed for."""
    notes: tuple[str, ...] = ()
    why_unchanged: str | None = None
    keeping: Keeping | None = None
    """If the result is checked against the input."""


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds no pixels, so it is cheap to send to a worker, and it suits any part of its image."""

    treatments: tuple[Treatment, ...]
    """One for all channels, or one for each."""
    psf: Any
    """As it is reported, and as `deblur` takes it."""
    method: str | Solver[Any]
    limits: Limits
    denoiser: Function | None = None
    """In place of ours."""
    amount: float = 1.0

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def refines(self) -> bool:
        return any(treatment.schedule for treatment in self.treatments)

    @property
    def has_cells(self) -> bool:
        """Whether its tiles must start on a common grid."""
        return any(treatment.schedule or treatment.keeping for treatment in self.treatments)

    @property
    def needs_floats(self) -> bool:
        """Gathering the light of sources takes it far beyond an integer's range."""
        return any(treatment.model.prior == "sources" for treatment in self.treatments)

    def only(self, treatment: Treatment) -> Plan:
        return dataclasses.replace(self, treatments=(treatment,))

    def of_channel(self, number: int) -> Plan:
        if len(self.treatments) > 1:
            return self.only(self.treatments[number])
        model = self.treatments[0].model
        return self.with_model(
            blur=model.blur and model.blur.of_channel(number),
            floor=model.floor and model.floor.of_channel(number),
        )

    def unchecked(self) -> Plan:
        treatments = (dataclasses.replace(one, keeping=None) for one in self.treatments)
        return dataclasses.replace(self, treatments=tuple(treatments))

    def with_model(self, **changes: Any) -> Plan:
        treatments = (
            dataclasses.replace(one, model=dataclasses.replace(one.model, **changes))
            for one in self.treatments
        )
        return dataclasses.replace(self, treatments=tuple(treatments))


def one_or_each(psfs: Sequence[Any]) -> Any:
    """The PSF that all have, or else a list."""

    def same(first: Any, second: Any) -> bool:
        if isinstance(first, list) and isinstance(second, list):
            return all(map(same, first, second))
        if isinstance(first, Grid) and isinstance(second, Grid):
            first, second = first.kernels, second.kernels
        return type(first) is type(second) and np.array_equal(first, second)

    return psfs[0] if all(same(psf, psfs[0]) for psf in psfs) else list(psfs)
