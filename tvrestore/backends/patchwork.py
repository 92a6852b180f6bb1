"""The windows in which a blur that varies is a sum of convolutions: ``Σ kᵢ ∗ (wᵢ x)``.

Each pixel of a periodic image belongs to the core of one window, which has room around it for the
PSF. So the cost follows the image's size, however many nodes there are.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvrestore.support.arrays import Array, Shape


class Cuts(NamedTuple):
    """The windows along one axis. They wrap around the image."""

    length: int
    nodes: int
    starts: Array
    first_nodes: Array
    weights: Array
    """``(window, node from its first, place in the window)``, and zero outside the core."""


_UNUSED = Cuts(1, 1, np.zeros(1, int), np.zeros(1, int), np.ones((1, 1, 1)))


@dataclass(frozen=True, eq=False)
class Patchwork:
    axes: tuple[Cuts, ...]

    @property
    def space(self) -> Shape:
        return tuple(axis.length for axis in self.axes)

    @property
    def window(self) -> Shape:
        return tuple(axis.weights.shape[2] for axis in self.axes)

    @property
    def windows(self) -> int:
        return math.prod(len(axis.starts) for axis in self.axes)

    @property
    def nodes(self) -> int:
        return math.prod(axis.nodes for axis in self.axes)

    @property
    def blended(self) -> Shape:
        """How many nodes a window has along each axis."""
        return tuple(axis.weights.shape[1] for axis in self.axes)

    @cached_property
    def packed(self) -> tuple[Array, Array]:
        """The integers and the weights, as kernels/common/patchwork.h takes them."""
        axes = [_UNUSED] * (3 - len(self.axes)) + list(self.axes)
        integers = [
            [a.length, a.weights.shape[2], *a.weights.shape[:2], a.nodes, *a.starts, *a.first_nodes]
            for a in axes
        ]
        weights = np.concatenate([axis.weights.ravel() for axis in axes])
        return np.concatenate(integers).astype(np.int32), weights

    def each_window(self) -> Iterator[tuple[Any, list[tuple[int, Array]]]]:
        """Its index into an image, and the number and the weights of each of its nodes."""
        counts = [axis.nodes for axis in self.axes]
        for window in itertools.product(*(range(len(axis.starts)) for axis in self.axes)):
            own = list(zip(self.axes, window, self.window, strict=True))
            box = np.ix_(*((axis.starts[s] + np.arange(n)) % axis.length for axis, s, n in own))
            along = [list(enumerate(axis.weights[s], axis.first_nodes[s])) for axis, s, _ in own]
            nodes = []
            for parts in itertools.product(*along):
                place, weights = zip(*parts, strict=True)
                nodes.append(
                    (int(np.ravel_multi_index(place, counts)), math.prod(np.ix_(*weights)))
                )
            yield (slice(None), *box), nodes
