"""Preconditioned conjugate gradients. Unless it is to test the residual, it needs no word from a GPU."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from tvrestore.backends.protocol import Scalar
from tvrestore.backends.reference import Backend
from tvrestore.solvers.objective import TINY
from tvrestore.support.arrays import Array


class System(NamedTuple):
    """A positive definite matrix M."""

    precondition: Callable[[Array, Array], object]
    """``(out, residual)``."""
    curvature: Callable[[Array, Scalar], Scalar]
    """``<d, M d>``, for a direction d and the slope along it."""
    product: Callable[[Array], Array] | None = None
    """``M d`` for that same d. The last step does without."""


class Progress(NamedTuple):
    steps: int = 0
    length: Scalar = 0.0
    """Of the last step, along `direction`."""
    reduction: Scalar = 0.0
    """Of the squared residual, before the last step."""


def conjugate_gradients(
    backend: Backend,
    system: System,
    x: Array,
    residual: Array,
    work: tuple[Array, Array],
    steps: int,
    enough: float | None = None,
) -> Progress:
    """Moves x, and uses up its residual. `work` is the direction, and a spare that `product` may share."""
    (direction, spare), progress, sizes = work, Progress(), list[Scalar]()
    for step in range(1, steps + 1):
        if enough is not None and float(backend.dot(residual, residual)) <= enough:
            break
        system.precondition(z := spare if sizes else direction, residual)
        size = backend.dot(residual, z)
        if sizes:
            backend.add_scaled(direction, z, size / (sizes[-1] + TINY), direction)
        sizes.append(size)
        length = size / (system.curvature(direction, size) + TINY)
        backend.add_scaled(x, x, length, direction)
        if step < steps:
            assert system.product
            backend.add_scaled(residual, residual, -length, system.product(direction))
        progress = Progress(step, length)
    return progress._replace(reduction=sizes[-1] / (sizes[0] + TINY)) if sizes[1:] else progress
