"""The automatic weight."""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore._observation import Observation, Units
from tvrestore._options import Options
from tvrestore.backends.protocol import Backend
from tvrestore.problems.image import Model
from tvrestore.weights.rules import choose
from tvrestore.weights.sampling import representative_parts
from tvrestore.weights.trials import Trials


def resolve_weight(
    observation: Observation,
    model: Model,
    units: Units,
    options: Options,
    backend: Backend,
    parts: Sequence[Observation] = (),
) -> float:
    """The weight in the user's units: the given one, or the automatic one times the strength."""
    if not isinstance(options.weight, str):
        return options.weight
    parts = parts or representative_parts(observation, model)
    cropped = parts[0].space != observation.space
    trials = Trials(
        [part.normalised(units) for part in parts], units.inner(model), cropped, backend
    )
    # Three digits are more than the rules know, and keep rounding from showing in the result.
    return float(f"{choose(trials):.3g}") * units.weight * float(options.strength)
