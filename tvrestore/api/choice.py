"""What is decided once for a whole image, however it is then cut up."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from tvrestore.api.options import Options
from tvrestore.api.result import Result
from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.noise_model import NoiseModel
from tvrestore.estimation.sampling import Sample
from tvrestore.estimation.weight import automatic_weight
from tvrestore.problems.observation import Units
from tvrestore.refinement.schedule import Schedule, plan_refinement, why_unrefined
from tvrestore.support.messages import warn_caller


class Choice(NamedTuple):
    weight: float
    """In the user's units."""
    noise: NoiseModel | None = None
    notes: tuple[str, ...] = ()
    refinement: Schedule | None = None


def choose(sample: Sample, units: Units, options: Options, backend: Backend) -> Choice:
    """The given weight, or the automatic one times the strength; and the refinement that suits it."""
    with backend.activated():
        if isinstance(options.weight, str):
            weight, noise, notes = automatic_weight(sample, units, backend)
            choice = Choice(weight * float(options.strength), noise, notes)
        else:
            choice = Choice(options.weight)
        if not options.refine:
            return choice
        noise = choice.noise or measure_noise(sample_blocks(sample.spread))
        if choice.notes:  # it has no noise, and that has been said
            return choice
        if reason := why_unrefined(sample, choice.weight / units.weight):
            warn_caller(f"the result is not refined, since {reason}")
            return choice
        schedule = plan_refinement(sample, units, choice.weight, noise, backend)
        return choice._replace(noise=noise, refinement=schedule)


def with_choice(result: Result, choice: Choice) -> Result:
    refined = choice.refinement is not None
    return dataclasses.replace(result, noise=choice.noise, notes=choice.notes, refined=refined)
