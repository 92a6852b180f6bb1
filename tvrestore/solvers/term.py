"""A term g(K x), and the way in which a solver gets its own operations on one."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

from tvrestore.backends.protocol import Scalar
from tvrestore.backends.reference import Backend
from tvrestore.functions.base import Function
from tvrestore.operators.base import Operator
from tvrestore.support.arrays import Array


class Multiplier(NamedTuple):
    """A term's multiplier, left unevaluated so that a fused kernel need not store it.

    With a penalty β it is ``prox_{β g*}(β Σ parts)``; without, it is the one part.
    """

    parts: Sequence[Array]
    penalty: float | None = None


class Move:
    """A compound operation on one term, declared beside the solver that is written in it.

    The solver's own version works for any g and K. A term may offer a fused one in `Term.fused`.
    """

    def __init__(self, term: Term) -> None:
        # The term keeps its moves, and a cycle would hold its arrays until a collection.
        self._term, self.backend = weakref.ref(term), term.backend

    @property
    def term(self) -> Any:
        return self._term()


M = TypeVar("M", bound=Move)


class Term:
    fused: ClassVar[Mapping[type[Move], type[Move]]] = {}

    def __init__(self, function: Function, operator: Operator) -> None:
        self.function, self.operator = function, operator
        self.backend: Backend = operator.backend
        self._moves: dict[type[Move], Any] = {}

    def move(self, kind: type[M]) -> M:
        if kind not in self._moves:
            self._moves[kind] = self.fused.get(kind, kind)(self)
        made: M = self._moves[kind]
        return made

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moves": {}}

    def combined(self, *terms: tuple[float, Array]) -> Array:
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

    def pull(self, multiplier: Multiplier, x: Array, out: Array) -> Array:
        """``K* p``."""
        return self.operator.adjoint(self.evaluate(multiplier), out)

    def evaluate(self, multiplier: Multiplier) -> Array:
        if multiplier.penalty is None:
            return multiplier.parts[0]
        scaled = self.combined(*((multiplier.penalty, part) for part in multiplier.parts))
        return self.function.conjugate_prox(scaled, multiplier.penalty)
