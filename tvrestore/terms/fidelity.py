"""The data term of an image problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

from tvrestore.backends.protocol import Scalar, SplitStep
from tvrestore.functions.losses import DataTerm
from tvrestore.operators.base import Identity, Operator
from tvrestore.solvers.admm import Split
from tvrestore.solvers.linear import LinearStep
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array


class _Split(Split):
    def __call__(self, system: LinearStep, point: Array, x: Array, step: SplitStep) -> None:
        image, function = system.image(self.term, x), self.term.function
        assert isinstance(self.term, Fidelity)
        if self.term.review:
            self.term.review(x, image)
        self.term.noted = function.value(image) if self.term.takes_note else None
        self.backend.loss_split(
            image,
            function.loss,
            point,
            image,
            function.data,
            step,
            function.ceiling,
            function.weights,
        )
        system.add(self.term, image)


class Fidelity(Term):
    """A data term of ``A x``."""

    function: DataTerm
    fused: ClassVar = {Split: _Split}
    review: Callable[[Array, Array], None] | None = None
    """ADMM calls it with x and ``A x`` before each step of this term."""
    takes_note = False
    noted: Scalar | None = None
    """The value at the latest x, from the blurred image that a step has made anyway."""

    def __init__(self, function: DataTerm, operator: Operator) -> None:
        super().__init__(function, operator)
        self._buffer: Array | None = None

    def blurred(self, x: Array) -> Array:
        """``A x``: x itself without blur, or else a buffer that the next call overwrites."""
        if isinstance(self.operator, Identity):
            return x
        if self._buffer is None:
            self._buffer = self.backend.empty(self.operator.range, x.dtype)
        return self.operator.apply(x, self._buffer)

    def value(self, x: Array) -> Scalar:
        return self.function.value(self.blurred(x))

    def gradient(self, x: Array, out: Array) -> Array:
        blurred = self.blurred(x)
        residual = self.function.residual(out if blurred is x else blurred, blurred)
        return out if blurred is x else self.operator.adjoint(residual, out)
