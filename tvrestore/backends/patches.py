"""Groups of similar patches: their layout, and the NumPy twins of the kernels that match and filter them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvrestore.support.arrays import Array, Shape, in_three_axes

GROUP_SIZE = 16
ALIGNMENT = 12
"""Crops that start at multiples of this have their reference patches in the same places."""
_AT_ONCE = 2048
"""Groups, which bounds the twins' memory."""


@dataclass(frozen=True)
class Patches:
    """Reference patches that cover an image: squares in each plane, or cubes.

    A table has a row for each, with the displacements of its group as numbered by `moves`.
    """

    space: Shape
    cubes: bool = False
    shifted: bool = False
    """By about half a stride, for a second table."""

    @property
    def size(self) -> Shape:
        return in_three_axes(self.space)

    @property
    def sides(self) -> Shape:
        return (3, 3, 3) if self.cubes else (1, 5, 5)

    @property
    def reach(self) -> Shape:
        return (5, 5, 5) if self.cubes else (0, 11, 11)

    @property
    def fits(self) -> bool:
        """Whether even a corner has a whole group within reach."""
        axes = zip(self.size, self.sides, self.reach, strict=True)
        return math.prod(max(min(n - side, reach) + 1, 0) for n, side, reach in axes) >= GROUP_SIZE

    @property
    def _offset(self) -> int:
        return self.shifted * (1 if self.cubes else 2)

    @cached_property
    def corners(self) -> list[Array]:
        """Along each axis, where the reference patches start."""
        stride, offset = 3 if self.cubes else 4, self._offset
        return [
            np.arange(-offset, n - side + stride, stride).clip(0, n - side)
            if side > 1
            else np.arange(n)
            for n, side in zip(self.size, self.sides, strict=True)
        ]

    @property
    def counts(self) -> Shape:
        return tuple(map(len, self.corners))

    @property
    def table_shape(self) -> Shape:
        return (math.prod(self.counts), GROUP_SIZE)

    @property
    def integers(self) -> Shape:
        """The layout as native code takes it."""
        return (*self.size, *self.counts, self._offset)

    def moves(self) -> Array:
        return np.array(list(itertools.product(*(range(-r, r + 1) for r in self.reach))))

    def places(self) -> Array:
        return np.stack(np.meshgrid(*self.corners, indexing="ij"), -1).reshape(-1, 3)


def match(guide: Array, patches: Patches) -> Array:
    windows = sliding_window_view(guide.reshape(patches.size), patches.sides)
    moves, last, rows = patches.moves(), np.array(windows.shape[:3]) - 1, []
    places = patches.places()
    for own in np.split(places, range(64, len(places), 64)):
        others = own[:, None] + moves
        inside = others.clip(0, last)
        differences = windows[*np.moveaxis(inside, -1, 0)] - windows[*own.T][:, None]
        distances = np.einsum("gmzyx,gmzyx->gm", differences, differences)
        distances[(inside != others).any(-1)] = np.inf
        distances[:, len(moves) // 2] = -1
        rows.append(np.argsort(distances, kind="stable")[:, :GROUP_SIZE].astype(np.int16))
    return np.concatenate(rows)


def filter_groups(
    noisy: Array, pilot: Array, table: Array, variances: Array, patches: Patches
) -> Array:
    strides = np.array([patches.size[1] * patches.size[2], patches.size[2], 1])
    within = strides @ np.indices(patches.sides).reshape(3, -1)
    corners, moves = patches.places() @ strides, patches.moves() @ strides
    sums, weights, identity = np.zeros(noisy.size), np.zeros(noisy.size), np.eye(GROUP_SIZE)
    for start in range(0, len(table), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        at = (corners[some, None] + moves[table[some]])[:, None] + within[:, None]
        group = pilot.ravel()[at].astype(float)
        group -= group.mean(-1, keepdims=True)
        noise = np.maximum(len(within) * variances.ravel()[some], 1e-5 * (group**2).sum((1, 2)))
        gram = group.transpose(0, 2, 1) @ group / (noise[:, None, None] + 1e-30)
        theta = identity + 1 / GROUP_SIZE - np.linalg.inv(identity + gram)
        weight = np.broadcast_to(1 / (theta**2).sum(1, keepdims=True), at.shape)
        np.add.at(sums, at.ravel(), (noisy.ravel()[at] @ theta * weight).ravel())
        np.add.at(weights, at.ravel(), weight.ravel())
    return (sums / weights).reshape(noisy.shape)
