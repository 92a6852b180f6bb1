"""The proximal alternating minimisation algorithm of Bitterlich, Boţ, Csetnek and Wanka."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.functions.norms import FieldNorm
from tvrestore.solvers.ascent import Ascent, momenta
from tvrestore.solvers.base import Solver, at_iteration, require_between
from tvrestore.solvers.blocks import Blocks
from tvrestore.solvers.metric import Metric
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array

_SLACK = 1 + 1e-12
_EXACT_INNER_STEPS = 50
# Not tuned.
OF_A_BOUND = 0.95
"""How near a default goes to its theorem's bound, which is the edge of stability."""
_MOST_RELAXATION = 1.5
"""The theorem's bound, whatever the step."""


@dataclass
class AMAState(State):
    blocks: Blocks
    p: Array
    z: list[Array]
    image_of_z: Array
    direction: Array
    metric1: Metric
    metric2: Metric | None
    leads: list[Array] = field(default_factory=list)
    step: float = math.inf
    inverse_sigma: Any = math.inf
    """A number, or one for each pixel."""
    tau: float = math.inf
    iteration: int = 0

    @property
    def x(self) -> Array:
        return self.blocks.primal(self.p)

    def multipliers(self) -> dict[Term, Multiplier]:
        return {term: Multiplier([z]) for term, z in zip(self.blocks.second, self.z, strict=True)}


class ProximalAMA(Solver[AMAState]):
    """Proximal AMA for ``f(x) + h1(x) + g(z) + h2(z)`` subject to ``A x + B z = b``.

    A sum of terms, and so an image, is solved through its Fenchel dual. With the default M2::

        x ← argmin f(·) − <p, A ·> + <∇h1(x), ·> + ½‖· − x‖²_M1
        z ← prox_{σ g}(z − σ ∇h2(z) + σ B*(p + c (b − A x − B z)))
        p ← p + θ c (b − A x − B z)

    `step`, `sigma`, `tau` and the metrics may also be functions of the iteration, and the first
    three may be lists. A setting outside the convergence theorems is refused with the bound.

    Parameters
    ----------
    step
        c, not increasing, in (0, 2γ/‖A‖²) for a γ-strongly convex f. For an image that is (0, 2).
    sigma
        σ in ``M2 = I/σ − c B* B``; by default the largest that the theorem allows. For TV it may be
        an array with a σ for each pixel.
    relaxation
        Pong's θ, below ``1 + min(½, γ/(c‖A‖²) − ½)``.
    metric1, metric2
        M1 and M2, each a number, a vector for a diagonal, or a dense or sparse matrix. Giving M2
        makes the z step an inner iteration.
    tau
        Adds tau times the Hessian of a quadratic f to M1.
    precondition
        For an image: multiply the constraint ``A* p + L* q = 0`` by about ``(A* A + μ L* L)^−½``. The
        solution and the theorem stay the same, and tens of steps do the work of thousands.
    """

    name = "proximal-ama"

    def __init__(
        self,
        step: Any = None,
        *,
        sigma: Any = None,
        relaxation: float = 1.0,
        metric1: Any = None,
        metric2: Any = None,
        tau: Any = 0.0,
        precondition: bool = False,
    ) -> None:
        if sigma is not None and metric2 is not None:
            raise ValueError("sigma and metric2 both set M2; give one of them")
        for name, setting in (("step", step), ("sigma", sigma)):
            if setting is not None:
                first = at_iteration(setting, 0)
                require_between(name, first.min() if np.ndim(first) else first, 0, math.inf)
        self._step, self.sigma, self.tau = step, sigma, tau
        self.relaxation = require_between("relaxation", relaxation, 0, _MOST_RELAXATION)
        self.metric1, self.metric2, self.precondition = metric1, metric2, bool(precondition)

    def init(self, problem: Problem) -> AMAState:
        blocks = problem.preconditioned_blocks() if self.precondition else problem.blocks()
        p, backend = blocks.first_multiplier(), problem.backend
        first = _half_lipschitz(blocks.h1) if self.metric1 is None else _metric_at(self.metric1, 0)
        state = AMAState(
            blocks,
            p,
            [term.zeros(p.dtype) for term in blocks.second],
            backend.zeros(p.shape, p.dtype),
            backend.empty(p.shape, p.dtype),
            Metric("metric1", first),
            None if self.metric2 is None else Metric("metric2", _metric_at(self.metric2, 0)),
        )
        self._check_settings(state)
        return state

    def advance(self, problem: Problem, state: AMAState) -> None:
        self._check_settings(state)
        violation = state.blocks.update_first(state.p, state.metric1, state.tau)
        self._update_second(problem.backend, state, violation)
        length = self._relaxation(state) * state.step
        problem.backend.combine(
            state.p, (1.0, state.p), (-length, violation), (-length, state.image_of_z)
        )

    def _relaxation(self, state: AMAState) -> float:
        return self.relaxation

    def _update_second(self, backend: Backend, state: AMAState, violation: Array) -> None:
        h2, metric = state.blocks.h2, state.metric2
        slope = h2.gradient(state.z[0]) if h2 else 0.0
        if metric is None:
            if h2:
                state.z[0] -= slope / state.inverse_sigma
            self._prox_step(backend, state, violation, 1 / state.inverse_sigma)
            return
        anchor = backend.copy(state.z[0])
        lipschitz = state.step * state.blocks.squared_norm + metric.largest
        self._fista(
            backend,
            state,
            violation,
            _EXACT_INNER_STEPS,
            lipschitz,
            lambda z: slope + metric(z - anchor),
        )

    def _prox_step(
        self,
        backend: Backend,
        state: AMAState,
        violation: Array,
        sigma: Any,
        leads: Sequence[Array] = (),
        momentum: float = 0.0,
    ) -> None:
        c, total = state.step, state.image_of_z
        backend.combine(state.direction, (1.0, state.p), (-c, violation), (-c, total))
        for i, (term, z) in enumerate(zip(state.blocks.second, state.z, strict=True)):
            part = backend.empty(total.shape, total.dtype) if i else total
            if not getattr(sigma, "ndim", 0):
                lead = leads[i] if leads else None
                term.move(Ascent)(part, z, state.direction, sigma, lead, momentum)
            else:  # a projection, which does not depend on the step
                z += sigma * term.operator(state.direction)
                z[...] = term.function.conjugate_prox(z, 1.0)
                term.operator.adjoint(z, part)
            if i:
                backend.combine(total, (1.0, total), (1.0, part))
        state.blocks.precondition(total)

    def _fista(
        self,
        backend: Backend,
        state: AMAState,
        violation: Array,
        steps: int,
        lipschitz: float,
        gradient: Any,
    ) -> None:
        """Warm-started FISTA on the z subproblem, plus a smooth term with this `gradient`."""
        state.leads = state.leads or [backend.empty(z.shape, z.dtype) for z in state.z]
        for lead, z in zip(state.leads, state.z, strict=True):
            backend.combine(lead, (1.0, z))
        for left, momentum in zip(reversed(range(steps)), momenta(), strict=False):
            if gradient:
                state.leads[0] -= gradient(state.leads[0]) / lipschitz
            # No momentum at the end leaves B z, and not B of the lead, in the state.
            momentum *= left > 0
            self._prox_step(backend, state, violation, 1 / (lipschitz or 1), state.leads, momentum)

    def _check_settings(self, state: AMAState) -> None:
        """Put this iteration's settings into the state, if the theorems cover them."""
        blocks, k, squared_norm = state.blocks, state.iteration, state.blocks.squared_norm
        step = at_iteration(self._step, k)
        if step is None:
            step = min(self._default_share() * blocks.step_limit, blocks.preferred_step)
        step = require_between("step", step, 0, blocks.step_limit, " (the bound is 2γ/‖A‖²)")
        tau = float(at_iteration(self.tau, k))
        if step > state.step or not 0 <= tau <= state.tau:
            raise ValueError(f"step and tau must not be negative or grow, as at iteration {k}")

        least = step * squared_norm + _half_lipschitz(blocks.h2) * 1.001
        sigma = at_iteration(self.sigma, k)
        inverse_sigma = (least or 1.0) if sigma is None else 1 / sigma
        if _lowest(inverse_sigma) * _SLACK < least:
            largest = 1 / _lowest(inverse_sigma)
            raise ValueError(f"sigma={largest:.9g} must be at most {1 / least:.9g} for convergence")
        if getattr(inverse_sigma, "ndim", 0):
            inverse_sigma = _for_each_pixel(state, inverse_sigma)
        if k and _lowest(state.inverse_sigma * _SLACK - inverse_sigma) < (
            (state.step - step) * squared_norm
        ):
            raise ValueError(f"M2 = I/sigma − step B*B must not grow, as it does at iteration {k}")

        if callable(self.metric1):
            state.metric1 = state.metric1.followed_by(self.metric1(k))
        bound = max(_half_lipschitz(blocks.h1) - tau * blocks.convexity, 0)
        state.metric1.require_at_least(bound, "half the Lipschitz constant of ∇h1")
        if state.metric2:
            if len(state.z) != 1:
                raise ValueError("metric2 needs a problem with exactly one term that is not smooth")
            state.metric2 = state.metric2.followed_by(_metric_at(self.metric2, k))
            state.metric2.require_at_least(
                _half_lipschitz(blocks.h2), "half the Lipschitz constant of ∇h2"
            )

        varies = k > 0 and step != state.step
        state.step, state.inverse_sigma, state.tau = step, inverse_sigma, tau
        if self._relaxation(state) != 1:
            if varies or tau or state.metric1.largest or blocks.h1 or blocks.h2:
                raise ValueError("relaxation must be 1 with h1, h2, metric1, tau or a varying step")
            require_between("relaxation", self._relaxation(state), 0, relaxation_limit(state))

    def _default_share(self) -> float:
        """Of the step's bound."""
        return OF_A_BOUND / max(1.0, 2 * self.relaxation - 1)


def relaxation_limit(state: AMAState) -> float:
    return 1 + min(0.5, state.blocks.step_limit / (2 * state.step) - 0.5)


def _lowest(value: Any) -> float:
    return float(value.min() if hasattr(value, "min") else value)


def _for_each_pixel(state: AMAState, values: Array) -> Array:
    term, *others = state.blocks.second
    if others or not isinstance(term.function, FieldNorm):
        raise ValueError("sigma can be an array only for TV with no bounds; metric2 takes any M2")
    if values.shape != term.function.grid.space:
        raise ValueError(
            f"sigma has the shape {values.shape}, but needs {term.function.grid.space}: the "
            "picture's spatial shape, with its margins if the boundary is unknown"
        )
    return term.backend.asarray(values, state.p.dtype)


def _half_lipschitz(function: Any) -> float:
    return float(function.lipschitz) / 2 if function else 0.0


def _metric_at(setting: Any, iteration: int) -> Any:
    return setting(iteration) if callable(setting) else setting
