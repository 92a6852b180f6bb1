"""The papers' general form: two blocks, tied by a linear constraint."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Scalar
from tvrestore.functions.base import Conjugate, Function, minimise
from tvrestore.operators.base import Identity, Operator, as_operator
from tvrestore.solvers.blocks import Blocks
from tvrestore.solvers.metric import Metric
from tvrestore.solvers.objective import TINY, Optimality
from tvrestore.solvers.own import Yielded
from tvrestore.solvers.problem import Problem, common_shape
from tvrestore.solvers.proximal_ama import AMAState
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


class _SecondBlock(Function):
    """``G(w) = min g(z) + h2(z)`` subject to ``w + B z = b``.

    Its prox is the z step of ADMM and PMM, which thus solve ``f(x) + h1(x) + G(A x)``.
    """

    def __init__(self, g: Function, h2: Function | None, B: Operator, b: Array) -> None:
        self._g, self._h2, self._B, self._b = g, h2, B, b
        self._last = np.zeros(B.domain)

    def minimiser(self, v: Array, step: float) -> Array:
        B, h2, rest = self._B, self._h2, self._b - v
        if isinstance(B, Identity) and h2 is None:
            return self._g.prox(rest / B.factor, step / B.factor**2)

        def gradient(z: Array) -> Array:
            return B.T(B(z) - rest) / step + (h2.gradient(z) if h2 else 0)

        lipschitz = B.norm**2 / step + ((h2.lipschitz or 0) if h2 else 0)
        self._last = minimise(gradient, lipschitz, self._g.prox, self._last)
        return self._last

    def prox(self, v: Array, step: float) -> Array:
        return self._b - self._B(self.minimiser(v, step))


class TwoBlock(Problem):
    """Minimise ``f(x) + h1(x) + g(z) + h2(z)`` subject to ``A x + B z = b``.

    AMA and Proximal AMA need a strongly convex f; ADMM and PMM do not. h1 and h2 are smooth.
    A and B are given as in `Problem`. `variables` gives z and the multiplier of a solution.

    Examples
    --------
    >>> from tvrestore.toolkit import L1Norm, SquaredDistance, TwoBlock, solve
    >>> problem = TwoBlock(SquaredDistance([3.0, 2.5]), L1Norm(1.0), A=[[1.0, -1.0]], B=-1)
    >>> solve(problem, "proximal-ama").x.round(3)
    array([2.75, 2.75])
    """

    def __init__(
        self,
        f: Function,
        g: Function,
        A: Any = 1.0,
        B: Any = -1.0,
        b: Any = 0.0,
        *,
        h1: Function | None = None,
        h2: Function | None = None,
        shape: int | tuple[int, ...] | None = None,
    ) -> None:
        if any(h is not None and h.lipschitz is None for h in (h1, h2)):
            raise ValueError("h1 and h2 must have a gradient and its lipschitz constant")
        self.f, self.g, self.h1, self.h2 = f, g, h1, h2
        self.A = as_operator(A, common_shape([(f, A)], shape))
        self.B = as_operator(B, self.A.range)
        if self.B.range != self.A.range:
            raise ValueError(f"A gives the shape {self.A.range}, but B gives {self.B.range}")
        self.b = np.broadcast_to(np.asarray(b, float), self.A.range)
        self._second = _SecondBlock(g, h2, self.B, self.b)
        super().__init__(f, *filter(None, [h1]), (self._second, self.A), shape=self.A.domain)

    def variables(self, state: State) -> tuple[Array, Array, Array]:
        """x, z and the multiplier p of the Lagrangian's term ``<p, b − A x − B z>``."""
        if isinstance(state, AMAState):
            return state.x, state.z[0], state.p
        if isinstance(state, Yielded):
            z = state.latest[1] if state.iteration else np.zeros(self.B.domain)
            return state.x, np.asarray(z, float), np.full(self.A.range, np.nan)
        multiplier = state.multipliers()[self.terms[-1]]
        if multiplier.penalty is None:
            raise ValueError(
                "a TwoBlock is solved by 'proximal-ama', 'ama', 'ppg', 'fista', 'pmm' or 'admm'"
            )
        z = self._second.minimiser(sum(multiplier.parts), 1 / multiplier.penalty)
        return state.x, z, -self.terms[-1].evaluate(multiplier)

    def objective(self, state: State) -> float:
        x, z, _ = self.variables(state)
        parts: list[tuple[Function | None, Scalar]] = [
            (self.f, x),
            (self.h1, x),
            (self.g, z),
            (self.h2, z),
        ]
        return sum(float(function.value(at)) for function, at in parts if function)

    def infeasibility(self, state: State) -> float:
        x, z, _ = self.variables(state)
        images = self.A(x), self.B(z), self.b
        return self.norm(images[0] + images[1] - images[2]) / (max(map(self.norm, images)) or 1)

    def dual_residual(self, state: State) -> float:
        return self.optimality(state).dual

    def optimality(self, state: State) -> Optimality:
        x, z, p = self.variables(state)
        images = self.A(x), self.B(z), self.b
        dual = dual_scale = 0.0
        for function, smooth, operator, at in (
            (self.f, self.h1, self.A, x),
            (self.g, self.h2, self.B, z),
        ):
            slope = operator.T(p) - (smooth.gradient(at) if smooth else 0)
            size = self.norm(slope)
            step = math.hypot(self.norm(x), self.norm(z)) / size if size else 0.0
            step = step or 1.0
            dual = math.hypot(dual, self.norm(at - function.prox(at + step * slope, step)) / step)
            dual_scale = max(dual_scale, size)
        primal_scale = max(*map(self.norm, images), self.A.norm * self.norm(x) / 100)
        primal = self.norm(images[0] + images[1] - images[2])
        return Optimality(primal, dual, primal_scale + TINY, dual_scale + TINY)

    def own_x(self, yielded: Any) -> Array:
        if not (isinstance(yielded, tuple) and len(yielded) == 2):
            raise ValueError("for a TwoBlock, your solver must yield pairs (x, z)")
        return super().own_x(yielded[0])

    def fastest_method(self) -> str:
        return "admm"

    def blocks(self) -> Blocks:
        return PrimalBlocks(self)


class PrimalBlocks(Blocks):
    def __init__(self, problem: TwoBlock) -> None:
        self._problem, self.h1, self.h2 = problem, problem.h1, problem.h2
        self.second = [Term(Conjugate(problem.g), problem.B.T)]
        self._x = problem.start()
        self.step_limit = self._step_limit()

    def _step_limit(self) -> float:
        self.convexity = self._problem.f.convexity
        if self.convexity <= 0:
            raise ValueError("AMA and Proximal AMA need a strongly convex f; ADMM and PMM do not")
        return 2 * self.convexity / self._problem.A.norm**2

    def first_multiplier(self) -> Array:
        return np.zeros(self._problem.A.range)

    def _unregularised(self, p: Array) -> Array:
        """The x step with M1 = 0."""
        return self._problem.f.conjugate_gradient(self._slope(p))

    def _slope(self, p: Array) -> Array:
        return self._problem.A.T(p) - (self.h1.gradient(self._x) if self.h1 else 0)

    def update_first(self, p: Array, metric: Metric, tau: float) -> Array:
        f, old = self._problem.f, self._x
        if tau and (metric.largest or not f.quadratic):
            raise ValueError("tau needs a quadratic f and metric1=0")
        if metric.largest == 0:
            self._x = (self._unregularised(p) + tau * old) / (1 + tau)
        elif metric.is_number:
            self._x = f.prox(old + self._slope(p) / metric.largest, 1 / metric.largest)
        else:
            slope = self._slope(p)
            self._x = minimise(lambda x: metric(x - old) - slope, metric.largest, f.prox, old)
        return self._problem.A(self._x) - self._problem.b

    def primal(self, p: Array) -> Array:
        return self._x
