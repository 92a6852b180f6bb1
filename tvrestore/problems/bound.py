"""A proved lower bound on the optimum of a TV problem, from its dual.

Any p, q and r with ``A* p + L* q + r = 0`` and ``|q| ≤ weight`` give the bound ``−f*(p) − sup <r, x>``,
for the data term f and any x within the bounds. A solver's multipliers meet the first condition only
nearly. `approach` brings them much nearer, and `Proof` then makes both conditions hold, in float64.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tvrestore.backends.protocol import Diagonal
from tvrestore.operators.gradient import Gradient
from tvrestore.problems.preconditioner import Preconditioner
from tvrestore.solvers.ascent import Ascent, momenta
from tvrestore.solvers.state import State
from tvrestore.support.arrays import Array

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Not tuned.
_NO_BALL = 1e30
"""A radius at which a projection changes nothing."""


class Duals(NamedTuple):
    p: Array
    q: Array
    r: Array | None

    @classmethod
    def of(cls, problem: InverseProblem, state: State) -> Duals:
        """Copies of a solver's."""
        backend, fidelity = problem.backend, problem.fidelity
        known = {t: backend.copy(t.evaluate(one)) for t, one in state.multipliers().items()}
        q, r = known[problem.regulariser], known[problem.terms[2]] if problem.box else None
        if problem.is_denoising:  # the best p and r for this q
            pulled, data = problem.regulariser.operator.T(q), fidelity.function.data
            free = data - pulled
            x = free.clip(*problem.box.bounds) if problem.box else free
            return cls(x - data, q, free - x if problem.box else None)
        if fidelity not in known:
            known[fidelity] = fidelity.function.gradient(fidelity.blurred(state.x))
        return cls(known[fidelity], q, r)


def approach(
    problem: InverseProblem, duals: Duals, x: Array, nu: float, beta: float, pulls: Iterable[float]
) -> Iterator[None]:
    """Rounds of FISTA on the constraint's violation, which move p by `nu` and q by `beta`.

    On its way q would drift from ``L x``, and the bound fall. So `pulls`, which fade, turn it back.
    """
    inverse = Preconditioner(problem, nu, beta)
    backend, (p, q, r), term = problem.backend, duals, problem.regulariser
    confine = problem.fidelity.function.confine
    lead_p, lead_q, pulled = backend.copy(p), backend.copy(q), term.operator.T(q)
    move, new = (backend.empty(p.shape, p.dtype) for _ in range(2))
    for momentum, pull in zip(momenta(), pulls, strict=False):
        if r is not None:
            backend.combine(pulled, (1.0, pulled), (1.0, r))
        inverse.between_blurs(move, pulled, backend.combine(new, (1.0, lead_p)))
        confine(backend.combine(new, (1.0, lead_p), (-nu, new)))
        backend.combine(lead_p, (1 + momentum, new), (-momentum, p))
        backend.combine(p, (1.0, new))
        backend.combine(move, (1.0, move), (-pull / beta, x))
        term.move(Ascent)(pulled, q, move, -beta, lead_q, momentum)
        yield


class Proof:
    """It keeps its work space, since new arrays would cost more than the arithmetic."""

    def __init__(self, problem: InverseProblem) -> None:
        self._problem, self._backend = problem, (backend := problem.backend)
        grid, data = problem.grid, problem.fidelity.function.data
        self._blur = problem.model.operator(grid, np.float64, backend)
        self._data = backend.xp.nan_to_num(data, nan=0)
        self._p, self._pulled = (backend.empty(grid.shape, np.float64) for _ in range(2))
        keeps_level = not problem.model.forward or problem.model.forward.keeps_level
        self._lit = None if keeps_level else self._blur(backend.zeros(grid.shape, np.float64) + 1)
        # Neither term sees the canvas's spare pixels.
        self._box, self._grid = grid.box, grid.cropped()
        self._differences = Gradient(self._grid, backend)
        self._transform = backend.transform(self._grid, np.float64)
        self._q = backend.empty(self._grid.field_shape, np.float64)
        self._violation, self._potential = (
            backend.empty(self._grid.shape, np.float64) for _ in range(2)
        )

    def value(self, p: Array, r: Array | None) -> float:
        """Of the dual, in the precision of p; less what it may have gained by the rounding of the data."""
        problem, dot, data = self._problem, self._backend.dot, self._data
        rest, slope = problem.fidelity.function.conjugate(p)
        sizes = math.sqrt(float(dot(slope, slope)) * float(dot(data, data)))
        value = -rest - float(dot(slope, data)) - float(np.finfo(problem.dtype).eps) * sizes
        if problem.box and r is not None:
            for end, part in zip(problem.box.bounds, (r.clip(None, 0), r.clip(0)), strict=True):
                value -= end * float(part.sum(dtype=np.float64)) if math.isfinite(end) else 0
        return value

    def _balanced(self, duals: Duals) -> tuple[Array, Array | None]:
        """``L* q`` has no mean, so the rest must not. Shrinking one sign keeps each in its domain."""
        backend, p, r = self._backend, self._p, None
        p[...] = duals.p
        parts = [(self._problem.fidelity.function.confine(p), self._lit)]
        if self._problem.box and duals.r is not None:
            low, high = (0 if math.isinf(end) else None for end in self._problem.box.bounds)
            r = duals.r.astype(np.float64)
            parts.append((r := r if low is high is None else r.clip(low, high), None))
        for channel in range(len(p)):
            own = [
                (v[channel], v[channel] if lit is None else (v * lit)[channel]) for v, lit in parts
            ]
            excess = sum(float(share.sum()) for _, share in own)
            larger = [share > 0 if excess > 0 else share < 0 for _, share in own]
            total = sum(
                float(backend.dot(s, side)) for (_, s), side in zip(own, larger, strict=True)
            )
            for (values, _), side in zip(own, larger, strict=True):
                backend.product(cut := self._pulled[0], values, side)
                backend.combine(values, (1.0, values), (-excess / (total or 1), cut))
        return p, r

    def __call__(self, duals: Duals) -> float:
        backend, grid, (p, r) = self._backend, self._grid, self._balanced(duals)
        pulled, q, violation = self._blur.adjoint(p, self._pulled), self._q, self._violation
        pulled = pulled if r is None else backend.combine(pulled, (1.0, pulled), (1.0, r))
        pulled, q[...] = backend.asarray(pulled[self._box]), duals.q[:, *self._box]
        self._differences.adjoint(q, violation)
        backend.combine(violation, (1.0, violation), (1.0, pulled))
        # One Poisson solve gives the least change of q that meets the constraint.
        slowest = (min(grid.slopes) / max(grid.space)) ** 2
        self._transform.solve(self._potential, violation, Diagonal(1e-10 * slowest, 0.0, 1.0, None))
        backend.ascend(violation, grid, q, self._potential, _NO_BALL, -1.0, None, 0.0)
        backend.combine(violation, (1.0, violation), (1.0, pulled))
        # What rounding leaves of the violation could be carried off by a flow no larger than this.
        left = float(backend.xp.abs(violation, out=violation).sum())
        flow = len(grid.space) * left / min(grid.slopes)
        backend.product(squares := q, q, q)
        if grid.joint_axes:
            squares = backend.combine(violation, *((1.0, along) for along in q))
        if grid.joint_channels:
            squares = squares.sum(-len(grid.shape))
        share = min(
            self._problem.regulariser.weight / (math.sqrt(float(squares.max())) + flow or 1), 1
        )
        value = self.value(backend.combine(p, (share, p)), None if r is None else share * r)
        return max(value, 0.0)
