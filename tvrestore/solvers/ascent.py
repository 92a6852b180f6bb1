"""The step on a dual variable that the AMA family, MFBS and the primal-dual method share."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tvrestore.solvers.term import Move
from tvrestore.support.arrays import Array


def momenta() -> Iterator[float]:
    """FISTA's, from 0 towards 1."""
    t = 1.0
    while True:
        t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        yield (before - 1) / t


class Ascent(Move):
    def __call__(
        self,
        out: Array,
        dual: Array,
        x: Array,
        step: float,
        lead: Array | None = None,
        momentum: float = 0.0,
    ) -> None:
        """``dual ← prox_{step g*}(dual + step K x)`` and ``out = K* dual``.

        With a `lead`, the step starts there, the lead moves `momentum` times the change beyond
        the new dual, and ``out = K* lead``.
        """
        combine = self.backend.combine
        start = dual if lead is None else lead
        moved = self.term.operator(x)
        new = self.term.function.conjugate_prox(combine(moved, (1.0, start), (step, moved)), step)
        if lead is not None:
            combine(lead, (1 + momentum, new), (-momentum, dual))
        combine(dual, (1.0, new))
        self.term.operator.adjoint(start, out)
