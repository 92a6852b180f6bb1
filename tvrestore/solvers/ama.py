"""Tseng's alternating minimisation algorithm."""

from __future__ import annotations

from typing import Any

from tvrestore.backends.reference import Backend
from tvrestore.solvers.base import at_iteration
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import AMAState, ProximalAMA
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_count


class AMA(ProximalAMA):
    """Tseng's AMA: Proximal AMA with no metrics, so that the z step has no closed form::

        z ← argmin g(z) + h2(z) − <p, B z> + c/2 ‖A x + B z − b‖²

    Parameters
    ----------
    step, precondition
        As in `ProximalAMA`.
    inner_steps
        FISTA steps on that subproblem, started from the last z. It may be a function of the
        iteration, or a list whose last entry stays.
    """

    name = "ama"

    def __init__(
        self, step: Any = None, *, inner_steps: Any = 5, precondition: bool = False
    ) -> None:
        super().__init__(step, precondition=precondition)
        self.inner_steps = inner_steps
        self._inner_steps_at(0)

    def _inner_steps_at(self, iteration: int) -> int:
        return require_count("inner_steps", at_iteration(self.inner_steps, iteration))

    def init(self, problem: Problem) -> AMAState:
        state = super().init(problem)
        if state.blocks.h1:
            raise ValueError("AMA cannot take a smooth term h1; ProximalAMA, ADMM and PMM can")
        return state

    def _update_second(self, backend: Backend, state: AMAState, violation: Array) -> None:
        h2 = state.blocks.h2
        lipschitz = state.step * state.blocks.squared_norm + ((h2.lipschitz or 0.0) if h2 else 0.0)
        steps = self._inner_steps_at(state.iteration)
        self._fista(backend, state, violation, steps, lipschitz, h2 and h2.gradient)
