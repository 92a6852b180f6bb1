"""A small convolutional network, for a PSF's taps. docs/fitted.md says what it is asked."""

from __future__ import annotations

import functools

import numpy as np

from tvrestore.fitted.network import FILE
from tvrestore.support.arrays import Array

Layers = list[Array]
STRIDES = (1, 1, 2, 4, 2, 1, 1)
"""Between the 3 x 3 places that each layer looks at."""


def neighbours(x: Array, stride: int) -> Array:
    """From ``(row, column, channel)``: a row for each place, with the nine's channels and a 1."""
    rows, columns, channels = x.shape
    padded = np.zeros((rows + 2 * stride, columns + 2 * stride, channels), np.float32)
    padded[stride:-stride, stride:-stride] = x
    out = np.ones((rows, columns, 9 * channels + 1), np.float32)
    for n, (top, left) in enumerate(stride * np.array(list(np.ndindex(3, 3)))):
        out[..., n * channels : (n + 1) * channels] = padded[top:, left:][:rows, :columns]
    return out.reshape(rows * columns, -1)


def answer(layers: Layers, x: Array, kept: list[Array] | None = None) -> Array:
    """The inner layers each add to what came before. A fit has their inputs `kept`."""
    for layer, stride in zip(layers, STRIDES, strict=True):
        seen = neighbours(x if layer is layers[0] else np.maximum(x, 0), stride)
        if kept is not None:
            kept += [x, seen]
        new = (seen @ layer).reshape(*x.shape[:2], -1)
        x = new if layer is layers[0] or layer is layers[-1] else x + new
    return x[..., 0]


@functools.cache
def members(name: str) -> list[Layers]:
    with np.load(FILE) as file:
        return list(
            map(list, zip(*(file[f"{name}.{n}"] for n in range(len(STRIDES))), strict=True))
        )
