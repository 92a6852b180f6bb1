"""Penalties for TV problems. The constants come from trials over images, blurs and weights."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.state import State
from tvrestore.support.arrays import Array
from tvrestore.terms.regulariser import FLATTEST, Regulariser

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_LEAST_WEIGHT = 1e-9
_LAST_CHANGE, _LAST_CORRECTION = 400, 1024
"""The iterations after which the ramp, and its correction, stay as they are."""
_STEPS, _LONGER, _FIRST = 12, 0.28, 1.5
"""The ramp's steps at the default `tol`, the power by which they grow, and its first value times its
steps."""
_LEAST_FLATTENING, _BY_FLATTENING, _ANISOTROPIC_LEVEL = 0.3, -0.6, 1.4
"""In denoising: the least `flattening` that counts, its power, and the factor for anisotropic TV."""
_DENOISING_FIRST, _DENOISING_LAST, _DENOISING_STEPS = 0.6, 3, 8
"""And that ramp's first value, last value and steps."""
_ANISOTROPIC, _HEAVY = 0.45, 0.45
"""Of β: the factor for anisotropic TV, and its power of a heavy weight."""
_FOLLOWED, _MOST_FALL = 16, 1.5
"""The iterations in which the typical gradient follows the result's, and the most that it falls at once."""
_DATA_FIRST, _DATA_LAST, _DATA_LEAST = 0.2, 1.2, 0.04
"""The data term's ramp: its least start, its last value and its floor."""
_IN_BALANCE = 6
"""The objective's fall over TV's slack at which β is right."""


class Ramp(NamedTuple):
    """From `first` to `last` by equal factors; then a power of the iteration, down to `least`."""

    first: float
    last: float
    steps: float
    power: float
    least: float = 0.0

    def at(self, iteration: int) -> float:
        share = min(iteration, _LAST_CHANGE) / self.steps
        ramped = self.first * math.pow(self.last / self.first, min(share, 1))
        return max(ramped * math.pow(max(share, 1), self.power), self.least)


def _usual_ramp(tol: float) -> Ramp:
    """A small β moves large structures quickly and a large one flattens noise quickly.

    So β rises, and the smaller `tol` is, the lower it starts and the longer it takes.
    """
    steps = _STEPS * (1e-3 / min(max(tol or 1e-3, 1e-7), 1e-3)) ** _LONGER
    return Ramp(_FIRST / steps, 2.0, steps, power=0)


def _denoising_ramp(problem: InverseProblem) -> Ramp:
    """Without blur nothing is slow under a light weight, and a duality gap guards the stop."""
    level = min(max(problem.flattening, _LEAST_FLATTENING), 1) ** _BY_FLATTENING * (
        1 if problem.grid.joint_axes else _ANISOTROPIC_LEVEL
    )
    return Ramp(_DENOISING_FIRST * level, _DENOISING_LAST * level, _DENOISING_STEPS, 0.5)


def _ramp(problem: InverseProblem) -> Ramp:
    if problem.is_denoising:
        return _denoising_ramp(problem)
    usual = _usual_ramp(problem.tol)
    if problem.model.is_picture:
        return usual
    # Aliasing makes a back projection's gradient far larger than the solution's, so β must be higher.
    return Ramp(3 * usual.first, 8 if problem.grid.joint_axes else 12, usual.steps, power=0.5)


class _PriorPenalty:
    """TV's penalty β. At a ramp of 1, the shrinkage threshold ``weight / β`` is a typical gradient."""

    def __init__(self, term: Regulariser, start: Array, ramp: Ramp) -> None:
        self._term, self._ramp = term, ramp
        self.weight = max(term.weight, _LEAST_WEIGHT)
        self._factor = 1.0 if term.grid.joint_axes else _ANISOTROPIC
        gradient = term.mean_gradient(start)
        self.first_gradient = self._gradient = max(gradient, FLATTEST)

    def at(self, iteration: int) -> float:
        ratio = self.weight / self._gradient
        # A heavy weight makes wide flat regions, which a large β would hold still.
        return self._factor * self._ramp.at(iteration) * min(ratio, math.pow(ratio, _HEAVY))

    def observe(self, state: State) -> None:
        if state.iteration <= _FOLLOWED:
            # Only half of the way: where the solution is flat, its own gradient says nothing.
            gradient = max(self._term.mean_gradient(state.x), FLATTEST)
            goal = max(math.sqrt(gradient * self.first_gradient), gradient / 2)
            self._gradient = min(max(goal, self._gradient / _MOST_FALL), self._gradient * 3)


class ImagePenalties(Penalties):
    def __init__(self, problem: InverseProblem, system: LinearStep, start: Array) -> None:
        self._problem, self._terms = problem, system.terms
        self._correction, self._objective = 1.0, math.nan
        ramp = _ramp(problem)
        self._variation = _PriorPenalty(problem.regulariser, start, ramp)
        # The data term's penalty is a compromise. Measured samples, which settle first, want the
        # term's curvature, and unmeasured ones want none.
        ratio, kernel = (
            self._variation.weight / self._variation.first_gradient,
            problem.model.typical_psf,
        )
        if problem.model.fit.noise == "poisson":
            self._curvature = 1 / max(float(problem.backend.xp.mean(start)), FLATTEST)
            self._data = Ramp(3, 3, ramp.steps, power=0)  # dark pixels are far stiffer than that
        else:
            # A sharp PSF under a light weight would turn the first guess at unmeasured samples
            # into ringing that fades slowly. A low start keeps it from being taken for data.
            self._curvature, ringing = 1.0, kernel.roughness / ratio if kernel else 0.0
            self._data = Ramp(
                max(3 / max(ringing, 1), _DATA_FIRST),
                _DATA_LAST,
                ramp.steps,
                power=-1,
                least=_DATA_LEAST,
            )
        self._middle = math.sqrt(self._curvature * ratio)

    def at(self, iteration: int) -> tuple[float, ...]:
        problem, beta = self._problem, self._correction * self._variation.at(iteration)
        if problem.model.fit.noise == "impulse":
            data = 3 * beta / self._variation.weight
        else:
            data = min(max(self._data.at(iteration) * self._middle, 1e-3), self._curvature)
        chosen = {problem.regulariser: beta, problem.fidelity: data}
        return tuple(chosen.get(term, 4 * beta) for term in self._terms)

    def observe(self, state: State) -> None:
        self._variation.observe(state)
        problem = self._problem
        if not problem.model.blur and (problem.model.forward or problem.is_denoising):
            return
        if not self._data.steps <= state.iteration <= _LAST_CORRECTION:
            return
        # A run that outlasts its plan is held up by one of two things. If the objective falls by
        # far more than TV's slack, large structures are on the move, and they want a smaller β.
        objective = problem.objective(state)
        fall, self._objective = self._objective - objective, objective
        slack = problem.regulariser.assess(state.x, state.multipliers()[problem.regulariser], None)[
            1
        ]
        if fall > 0 and slack > 0:
            self._correction *= min(max(math.sqrt(_IN_BALANCE * slack / fall), 0.25), 2)
