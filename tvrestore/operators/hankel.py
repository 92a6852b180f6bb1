"""The block Hankel matrix of a sequence of matrices."""

from __future__ import annotations

import math

from tvrestore.operators.base import Operator
from tvrestore.support.arrays import Array, Shape


class BlockHankel(Operator):
    """From ``rows + columns − 1`` blocks z to the matrix whose block (i, j) is ``z[i + j]``."""

    def __init__(self, block: Shape, rows: int, columns: int) -> None:
        self._layout = (rows, block[0], columns, block[1])
        self.domain, self.range = (
            (rows + columns - 1, *block),
            (rows * block[0], columns * block[1]),
        )
        self.norm = math.sqrt(min(rows, columns))

    def apply(self, x: Array, out: Array) -> Array:
        for i, row in enumerate(out.reshape(self._layout)):
            row[...] = x[i : i + self._layout[2]].transpose(1, 0, 2)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out.fill(0)
        for i, row in enumerate(y.reshape(self._layout)):
            out[i : i + self._layout[2]] += row.transpose(1, 0, 2)
        return out
