"""The automatic weight."""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.rules import choose
from tvrestore.estimation.sampling import representative_parts
from tvrestore.estimation.trials import Trials
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units


def automatic_weight(
    observation: Observation,
    model: Model,
    units: Units,
    backend: Backend,
    parts: Sequence[Observation] = (),
) -> float:
    """In the user's units."""
    parts = parts or representative_parts(observation, model)
    cropped = parts[0].space != observation.space
    trials = Trials(
        [part.normalised(units) for part in parts], units.inner(model), cropped, backend
    )
    # Three digits are more than the rules know, and keep rounding from showing in the result.
    return float(f"{choose(trials):.3g}") * units.weight
