"""Penalties for TV problems. The constants come from trials over images, blurs and weights."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from tvrestore.backends.protocol import Array
from tvrestore.problems.fused import TotalVariation
from tvrestore.solvers.base import State
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.penalties import Penalties

if TYPE_CHECKING:
    from tvrestore.problems.image import ImageProblem

_FLATTEST = 1e-4
_LEAST_WEIGHT = 1e-9
_LAST_CHANGE = 400


class VariationPenalty:
    """TV's penalty β, which makes the shrinkage threshold ``weight / β`` a typical gradient.

    A small β moves large structures quickly and a large one flattens noise quickly, so β starts
    ten times lower and rises over the first 15 steps.
    """

    def __init__(self, term: TotalVariation, start: Array, late_growth: float = 0.0) -> None:
        self._term, self._late_growth = term, late_growth
        self.weight = max(term.weight, _LEAST_WEIGHT)
        self._factor = 1.0 if term.grid.joint_axes else 0.3
        gradient = term.mean_gradient(start)
        self.first_gradient = self._gradient = max(gradient, _FLATTEST)
        self._value: float | None = None

    def at(self, iteration: int) -> float:
        k = min(iteration, _LAST_CHANGE)
        rise = min(0.12 * 1.18**k, 1.2 * max(1, k / 14) ** self._late_growth)
        goal, last = self._factor * rise * self.weight / self._gradient, self._value
        self._value = goal if last is None else min(max(goal, last / 1.3), last * 1.3)
        return self._value

    def observe(self, state: State) -> None:
        if state.iteration <= 16:
            # Only half of the way: where the solution is flat, its own gradient says nothing.
            gradient = max(self._term.mean_gradient(state.x), _FLATTEST)
            self._gradient = math.sqrt(gradient * self.first_gradient)


class ImagePenalties(Penalties):
    def __init__(self, problem: ImageProblem, system: LinearStep, start: Array) -> None:
        self._problem, self._terms = problem, system.terms
        late_growth = 0.5 if problem.model.kernel is None else 0.0
        self._variation = VariationPenalty(problem.variation, start, late_growth)
        # The data term's penalty is a compromise between measured samples, which want the
        # term's curvature, and unmeasured ones, which want none.
        ratio = self._variation.weight / self._variation.first_gradient
        if problem.model.noise == "poisson":
            curvature = 1 / max(float(problem.backend.xp.mean(start)), _FLATTEST)
            self._data = min(curvature, 2 * math.sqrt(ratio * curvature))
        else:
            self._data = min(max(0.8 * math.sqrt(ratio), 1e-3), 1.0)

    def at(self, iteration: int) -> tuple[float, ...]:
        problem, beta = self._problem, self._variation.at(iteration)
        noise = problem.model.noise
        data = 3 * beta / self._variation.weight if noise == "impulse" else self._data
        chosen = {problem.variation: beta, problem.fidelity: data}
        return tuple(chosen.get(term, 4 * beta) for term in self._terms)

    def observe(self, state: State) -> None:
        self._variation.observe(state)
