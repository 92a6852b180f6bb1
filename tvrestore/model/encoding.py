"""MRI's encoding as a forward model."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Forward
from tvrestore.operators.base import Operator
from tvrestore.operators.fourier import CoilTransform
from tvrestore.support.arrays import Array, HostArray, Shape, namespace, to_host

# Chosen on simulated k-space.
_LOWEST, _HELD = 0.04, 0.1
"""The lowest frequency that is held out, in cycles a pixel; and the share of those above it."""


@dataclass(frozen=True, eq=False)
class Encoding(Forward):
    """The data's channels are the coils' real parts, and then their imaginary ones.

    The origins of the image and of k-space are at index 0.
    """

    sensitivities: HostArray | None = None
    is_real: bool = False
    rim: Shape | None = None
    """The index of the picture's first pixel, if the zero frequency was not measured."""

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        return CoilTransform(grid.shape, self.sensitivities, dtype, backend)

    def domain(self, shape: Shape) -> Shape:
        return (1 if self.is_real else 2, *shape[1:])

    @property
    def is_complex(self) -> bool:
        return not self.is_real

    def memory(self, grid: Grid, on_gpu: bool) -> int:
        coils = 1 if self.sensitivities is None else len(self.sensitivities)
        return 16 * coils * math.prod(grid.space)

    def finished(self, x: Array) -> Array:
        """Without the zero frequency the mean is unknown. The rim is usually air, so that is made 0."""
        if self.rim is None:
            return x
        parts = np.asarray(to_host(x))
        sides = (parts.take([at, at - 1], axis) for axis, at in enumerate(self.rim, 1))
        level = np.median(np.hstack([side.reshape(len(x), -1) for side in sides]), 1)
        return namespace(x).asarray(parts - level.reshape(-1, *[1] * len(self.rim)))

    @staticmethod
    def held_out(shapes: Sequence[Shape]) -> list[Array]:
        """Never the lowest frequencies: they are few and large, and would decide alone."""
        ((_, *space),) = shapes
        frequency = functools.reduce(np.add.outer, [np.fft.fftfreq(n) ** 2 for n in space]) ** 0.5
        return [(frequency > _LOWEST) & (np.random.default_rng(0).random(space) < _HELD)]
