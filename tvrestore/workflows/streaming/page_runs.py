"""Small pages of a lazy stack, read many at a time."""

from __future__ import annotations

import math

from tvrestore.support.arrays import Array, Shape, is_lazy
from tvrestore.workflows.axes import Axes, Index
from tvrestore.workflows.pieces import Pieces

_SAMPLES, _STORED, _MOST = 1 << 20, 1 << 24, 128


def run_length(axes: Axes, blocks: Shape | None) -> int:
    """How many pages to read, restore and write together, along the last axis that counts them."""
    counts = [n for axis, n in axes.sizes.items() if axis not in axes.of_piece]
    page = math.prod(axes.sizes[axis] for axis in axes.of_piece)
    if not counts or page > _SAMPLES:
        return 1
    # Pages that are stored in one block are decoded together.
    stored = min(blocks[counting_axis(axes)] if blocks else 1, _STORED // page)
    small = min(_SAMPLES // page, _MOST, counts[-1] // 8) if page <= _SAMPLES // 8 else 1
    return int(max(small // stored * stored, min(stored, _MOST)))


def counting_axis(axes: Axes) -> int:
    return max((i for i, axis in enumerate(axes.sizes) if axis not in axes.of_piece), default=0)


class _Pages:
    """Indexed like the array, a page or a part of one at a time. It holds the last run that it read."""

    def __init__(self, data: Array, axis: int, length: int) -> None:
        self._data, self._axis, self._length = data, axis, length
        self.shape, self.dtype, self.ndim, self.size = data.shape, data.dtype, data.ndim, data.size
        self._box: Index = ()

    def max(self) -> Array:
        return self._data.max()

    def __getitem__(self, index: Index) -> Array:
        first = index[self._axis] // self._length * self._length
        box = [slice(at, at + 1) if isinstance(at, int) else slice(None) for at in index]
        box[self._axis] = slice(first, first + self._length)
        if tuple(box) != self._box:
            self._box, self._run = tuple(box), self._data[*box].compute(scheduler="synchronous")
        return self._run[
            *(
                at - part.start if isinstance(at, int) else at
                for at, part in zip(index, box, strict=True)
            )
        ]


def in_runs(pieces: Pieces, length: int) -> Pieces:
    if length == 1 or not is_lazy(pieces.image.data):
        return pieces
    pages = _Pages(pieces.image.data, counting_axis(pieces.axes), length)
    return Pieces(pieces.image.replace(data=pages), pieces.job, pieces.coverage.has_holes)
