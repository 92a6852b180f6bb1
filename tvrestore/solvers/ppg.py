"""Pong's proximal-proximal gradient algorithm."""

from __future__ import annotations

from typing import Any

from tvrestore.solvers.proximal_ama import OF_A_BOUND, AMAState, ProximalAMA, relaxation_limit


class PPG(ProximalAMA):
    """PPG for ``h(x) + P(M x)``: relaxed Proximal AMA on the dual problem::

        y ← prox_{P*/τ}(y + M (x − β ∇h(x) − β M* y) / τ),  τ = β ‖M‖²
        x ← x − γ β (∇h(x) + M* y)

    Parameters
    ----------
    step
        β in (0, 2/L), where ∇h is L-Lipschitz.
    relaxation
        γ, below ``1 + min(½, 1/(β L) − ½)``. By default it goes 95 % of the way there from 1.
    """

    name = "ppg"

    def __init__(self, step: float | None = None, *, relaxation: float | None = None) -> None:
        super().__init__(step, relaxation=1.0 if relaxation is None else relaxation)
        self._automatic = relaxation is None

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | ({"relaxation": None} if self._automatic else {})

    def _relaxation(self, state: AMAState) -> float:
        return (
            1 + OF_A_BOUND * (relaxation_limit(state) - 1) if self._automatic else self.relaxation
        )
