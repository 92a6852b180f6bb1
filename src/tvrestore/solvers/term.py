"""A term g(K x), with the few compound operations that solvers are written in.

These versions work for any g and K. A subclass may replace one by a fused kernel.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from tvrestore.backends.protocol import Array, Backend, PrimalDualStep, Scalar, SplitStep
from tvrestore.functions.base import Function
from tvrestore.operators.base import Operator

if TYPE_CHECKING:
    from tvrestore.solvers.linear import LinearStep


class Multiplier(NamedTuple):
    """A term's multiplier, left unevaluated so that a fused kernel need not store it.

    With a penalty β it is ``prox_{β g*}(β Σ parts)``; without, it is the one part.
    """

    parts: Sequence[Array]
    penalty: float | None = None


class Term:
    def __init__(self, function: Function, operator: Operator) -> None:
        self.function, self.operator = function, operator
        self.backend: Backend = operator.backend

    def _new(self, *terms: tuple[float, Array]) -> Array:
        like = terms[0][1]
        return self.backend.combine(self.backend.empty(like.shape, like.dtype), *terms)

    def zeros(self, dtype: Any) -> Array:
        return self.backend.zeros(self.operator.range, dtype)

    def value(self, x: Array) -> Scalar:
        return self.function.value(self.operator(x))

    @property
    def lipschitz(self) -> float:
        return (self.function.lipschitz or 0.0) * self.operator.norm**2

    def gradient(self, x: Array, out: Array) -> Array:
        return self.operator.adjoint(self.function.gradient(self.operator(x)), out)

    def hessian(self, x: Array, out: Array) -> Array:
        return self.operator.adjoint(self.function.hessian(self.operator(x)), out)

    def evaluate(self, multiplier: Multiplier) -> Array:
        if multiplier.penalty is None:
            return multiplier.parts[0]
        scaled = self._new(*((multiplier.penalty, part) for part in multiplier.parts))
        return self.function.conjugate_prox(scaled, multiplier.penalty)

    def ascend(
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
        moved = self.operator(x)
        new = self.function.conjugate_prox(combine(moved, (1.0, start), (step, moved)), step)
        if lead is not None:
            combine(lead, (1 + momentum, new), (-momentum, dual))
        combine(dual, (1.0, new))
        self.operator.adjoint(start, out)

    def primal_dual(
        self, x: Array, lead: Array, dual: Array, other: Function, step: PrimalDualStep
    ) -> None:
        """`ascend` at the lead, then a prox step on `other`, then a new lead."""
        pulled = self.backend.empty(x.shape, x.dtype)
        self.ascend(pulled, dual, lead, step.dual)
        new = other.prox(self._new((1.0, x), (-step.primal, pulled)), step.primal)
        self.backend.combine(lead, (1 + step.momentum, new), (-step.momentum, x))
        self.backend.combine(x, (1.0, new))

    def split(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        """ADMM's update of ``point = v + u``. Adds ``β K*(v − u)``, for the next β, to the system."""
        combine, prox, rho = self.backend.combine, self.function.prox, step.relaxation
        image = system.image(self, x)
        combine(point, (1.0, point), (rho, image), (-rho, prox(point, 1 / step.penalty)))
        v = prox(point, 1 / step.penalty)
        u = combine(image, (1.0, point), (-1.0, v))
        combine(point, (1.0, v), (step.penalty / step.next_penalty, u))
        system.add(self, combine(image, (step.next_penalty, v), (-step.penalty, u)))

    def projective_point(self, z: Array, w: Array, penalty: float) -> Array:
        """PMM's v."""
        return self.function.prox(self._new((1.0, z), (1.0, w)), 1 / penalty)

    def projective_pull(self, system: LinearStep, z: Array, w: Array, penalty: float) -> None:
        """Adds ``β K*(v − z)`` to the system."""
        self._v = self.projective_point(z, w, penalty)
        system.add(self, self._new((penalty, self._v), (-penalty, z)))

    def projective_sums(
        self, system: LinearStep, z: Array, w: Array, x: Array, penalty: float
    ) -> tuple[Scalar, ...]:
        """``<r, r>``, ``<s, s>`` and ``<r, s>`` for ``r = K x − v`` and ``s = K x − w``."""
        image, dot = system.image(self, x), self.backend.dot
        self._r = r = self.backend.combine(self._v, (1.0, image), (-1.0, self._v))
        self._s = s = self.backend.combine(image, (1.0, image), (-1.0, w))
        return dot(r, r), dot(s, s), dot(r, s)

    def projective_update(
        self, z: Array, w: Array, x: Array, penalty: float, length: Scalar, ratio: float
    ) -> None:
        """``z ← ratio (z + length r)`` and ``w ← w + length s``, right after the sums."""
        self.backend.add_scaled(z, z, length, self._r)
        self.backend.add_scaled(w, w, length, self._s)
        if ratio != 1:
            self.backend.combine(z, (ratio, z))
