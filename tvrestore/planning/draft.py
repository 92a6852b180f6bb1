"""A treatment whose weight and refinement are still to be chosen."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvrestore.estimation.survey import Survey
from tvrestore.model.cleaning import Cleaning
from tvrestore.model.model import Model
from tvrestore.model.noise import NoiseModel
from tvrestore.model.stages import Blend, Check, Refine, Solve
from tvrestore.model.treatment import Treatment
from tvrestore.model.units import Levels, Units
from tvrestore.planning.blur import Blurring
from tvrestore.planning.options import Options
from tvrestore.planning.request import as_text
from tvrestore.solvers.base import Solver
from tvrestore.solvers.own import OwnSolver
from tvrestore.solvers.registry import SOLVERS
from tvrestore.support.arrays import Shape
from tvrestore.tuning.automatic import Choice
from tvrestore.tuning.trials import RoughSolves

# Chosen on simulated blur and noise on sample pictures, and the real camera noise.
_BEFORE_REFINING = 3
"""On `tol`, under a robust fit. The refinement redoes what TV's last steps would."""
_LEAST_PIXELS = 1_000_000
"""From which channels that nothing ties are solved in turn. That saves memory, and some time."""


def solve_stage(options: Options) -> Solve:
    solver, stage = options.method, Solve(options.limits, certify=bool(options.certify))
    if isinstance(solver, str):
        return replace(stage, method=solver)
    if not isinstance(solver, Solver):
        return replace(stage, method=OwnSolver.name, solver=as_text(solver))
    settings: dict[str, Any] = {}
    for name, value in solver.settings.items():
        value = value.tolist() if isinstance(value, np.ndarray) and value.ndim < 2 else value
        values = value if isinstance(value, list | tuple) else [value] * np.isscalar(value)
        if value is None or (values and all(isinstance(one, numbers.Real) for one in values)):
            settings[name] = list(value) if values is value else value
    if type(solver) is SOLVERS.get(solver.name) and len(settings) == len(solver.settings):
        return replace(stage, method=solver.name, settings=settings)
    return replace(stage, method=solver.name, solver=as_text(solver))


@dataclass(frozen=True)
class Draft:
    survey: Survey
    """Which may since have forgotten its pixels."""
    shape: Shape
    levels: Levels
    blurring: Blurring
    model: Model
    cleaning: Cleaning
    rule: Callable[[RoughSolves], Choice] | None
    """For the automatic weight; None if that follows from how well the PSF fits."""
    notes: tuple[str, ...]
    defects: dict[str, int]
    refines: bool
    why_unrefined: str | None = None
    weight: float = 0.0
    noise: NoiseModel | None = None
    refine: Refine | None = None
    check: Check | None = None
    coarse_colour: bool = False

    @property
    def units(self) -> Units:
        return Units.of(self.levels, self.model)

    def noting(self, *notes: str) -> Draft:
        return replace(self, notes=self.notes + notes)

    def treatment(self, options: Options) -> Treatment:
        solve, (channels, *space) = solve_stage(options), self.shape
        if self.refine and self.model.fit.robust:
            solve = replace(solve, limits=replace(solve.limits, tol=_BEFORE_REFINING * options.tol))
        is_timed = options.max_time is not None or options.tol == 0
        is_tied = self.model.prior.norm == "vectorial" or self.refine or self.check
        is_large = channels > 1 and math.prod(space) >= _LEAST_PIXELS
        by_channel = is_large and not (is_tied or is_timed)
        stages = (
            replace(solve, by_channel=by_channel, coarse_colour=self.coarse_colour),
            self.refine,
            self.check,
            None if options.amount == 1 else Blend(float(options.amount)),
        )
        return Treatment(
            channels,
            self.model,
            self.weight,
            self.units,
            tuple(filter(None, stages)),
            self.cleaning,
            self.noise,
            self.blurring.has_psf,
            self.notes,
            tuple(self.defects.items()),
        )
