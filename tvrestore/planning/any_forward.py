"""The treatment of any model, with no survey: its data need be no picture."""

from __future__ import annotations

import numpy as np

from tvrestore import backends
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.reference import Backend
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment
from tvrestore.model.units import Levels, Units
from tvrestore.planning.draft import solve_stage
from tvrestore.planning.options import Options
from tvrestore.support.arrays import to_host
from tvrestore.tuning.automatic import rounded
from tvrestore.tuning.held_out import held_out_weight

_COPIES = 20
"""Of the data, that a trial needs room for."""


def treatment_of(
    observation: Observation, model: Model, options: Options, units: Units | None = None
) -> Treatment:
    """The options give the weight and the solver. By default the units follow from the data's range."""
    units, values = units or Units.of(Levels.of(observation.measured()), model), observation.values

    def tuned(backend: Backend) -> float:
        with backend.activated():
            data = np.asarray(to_host(observation.normalised(units)))
            return rounded(held_out_weight([data], units.inner(model), backend), units)

    if isinstance(weight := options.weight, str):
        how = options.backend, options.workers
        first = backends.select(*how, values, _COPIES * values.nbytes)
        weight = on_gpu_or_host(tuned, first, values, *how) * float(options.strength)
    return Treatment(len(values), model, weight, units, (solve_stage(options),))
