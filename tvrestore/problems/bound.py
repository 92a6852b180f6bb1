"""A proved lower bound on the optimum of a TV problem, from its dual.

Any p, q and r with ``A* p + L* q + r = 0`` and ``|q| ≤ weight`` give the bound ``−f*(p) − sup <r, x>``,
for the data term f and any x within the bounds. A solver's multipliers meet the first condition only
nearly. `approach` brings them much nearer, and `Proof` then makes both conditions hold, in float64.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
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
    problem: InverseProblem, duals: Duals, inverse: Preconditioner, nu: float, beta: float
) -> Iterator[None]:
    """Rounds of FISTA on the constraint's violation, in the norm of `inverse`. They move p and q."""
    backend, (p, q, r), term = problem.backend, duals, problem.regulariser
    low, high = problem.fidelity.function.conjugate_domain(problem.dtype)
    lead_p, lead_q, pulled = backend.copy(p), backend.copy(q), term.operator.T(q)
    move, new = (backend.empty(p.shape, p.dtype) for _ in range(2))
    for momentum in momenta():
        if r is not None:
            backend.combine(pulled, (1.0, pulled), (1.0, r))
        inverse.between_blurs(move, pulled, backend.combine(new, (1.0, lead_p)))
        backend.combine(new, (1.0, lead_p), (-nu, new))
        backend.xp.minimum(backend.xp.maximum(new, low, out=new), high, out=new)
        backend.combine(lead_p, (1 + momentum, new), (-momentum, p))
        backend.combine(p, (1.0, new))
        term.move(Ascent)(pulled, q, move, -beta, lead_q, momentum)
        yield


class Proof:
    def __init__(self, problem: InverseProblem) -> None:
        self._problem, self._backend = problem, (backend := problem.backend)
        grid, function = problem.grid, problem.fidelity.function
        self._blur = problem.model.operator(grid, np.float64, backend)
        self._data = backend.asarray(function.data, np.float64).copy()
        self._data[backend.xp.isnan(self._data)] = 0
        self._domain = function.conjugate_domain(np.float64)
        keeps_level = not problem.model.forward or problem.model.forward.keeps_level
        self._lit = None if keeps_level else self._blur(0 * self._data + 1)
        # Neither term sees the canvas's spare pixels.
        self._box, self._grid = grid.box, grid.cropped()
        self._differences = Gradient(self._grid, backend)
        self._transform = backend.transform(self._grid, np.float64)

    def value(self, p: Array, r: Array | None) -> float:
        """Of the dual, less what it may have gained by the rounding of the data."""
        problem, dot, data = self._problem, self._backend.dot, self._data
        rest, slope = problem.fidelity.function.conjugate(self._backend.asarray(p, np.float64))
        rounding = float(np.finfo(problem.dtype).eps) * float(dot(abs(slope), abs(data)))
        value = -rest - float(dot(slope, data)) - rounding
        if problem.box and r is not None:
            for end, part in zip(problem.box.bounds, (r.clip(None, 0), r.clip(0)), strict=True):
                value -= end * float(part.sum(dtype=np.float64)) if math.isfinite(end) else 0
        return value

    def _balanced(self, duals: Duals) -> tuple[Array, Array | None]:
        """``L* q`` has no mean, so the rest must not. Shrinking one sign keeps each in its domain."""
        xp, axes = self._backend.xp, tuple(range(1, duals.p.ndim))
        p, r = duals.p.astype(np.float64), None
        xp.minimum(xp.maximum(p, self._domain[0], out=p), self._domain[1], out=p)
        parts = [(p, p if self._lit is None else p * self._lit)]
        if self._problem.box and duals.r is not None:
            low, high = (0 if math.isinf(end) else None for end in self._problem.box.bounds)
            r = duals.r.astype(np.float64)
            r = r if low is high is None else r.clip(low, high)
            parts.append((r, r))
        excess = sum(share.sum(axes, keepdims=True) for _, share in parts)
        larger = [share * excess > 0 for _, share in parts]
        total = sum(
            (share * side).sum(axes, keepdims=True)
            for (_, share), side in zip(parts, larger, strict=True)
        )
        cut = excess / xp.where(total == 0, 1, total)
        for (values, _), side in zip(parts, larger, strict=True):
            values -= cut * side * values
        return p, r

    def __call__(self, duals: Duals) -> float:
        backend, xp, grid, (p, r) = (
            self._backend,
            self._backend.xp,
            self._grid,
            self._balanced(duals),
        )
        pulled, differences = self._blur.T(p), self._differences
        pulled = backend.asarray((pulled if r is None else pulled + r)[self._box])
        q = backend.asarray(duals.q[:, *self._box].astype(np.float64))
        # One Poisson solve gives the least change of q that meets the constraint.
        slowest = (min(grid.slopes) / max(grid.space)) ** 2
        potential = differences.T(q)
        backend.combine(potential, (1.0, potential), (1.0, pulled))
        self._transform.solve(potential, potential, Diagonal(1e-10 * slowest, 0.0, 1.0, None))
        backend.combine(q, (1.0, q), (-1.0, differences(potential)))
        # What rounding leaves of the violation could be carried off by a flow no larger than this.
        left = backend.combine(potential, (1.0, differences.T(q)), (1.0, pulled))
        flow = len(grid.space) * float(abs(left).sum()) / min(grid.slopes)
        axes = (0,) * grid.joint_axes + (1,) * grid.joint_channels
        squares = xp.square(q, out=q)
        longest = math.sqrt(float((squares.sum(axes) if axes else squares).max())) + flow
        share = min(self._problem.regulariser.weight / (longest or 1), 1)
        return max(self.value(share * p, None if r is None else share * r), 0.0)
