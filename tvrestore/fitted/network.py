"""A few small neural networks, whose answers are averaged. docs/fitted.md says what each is asked."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvrestore.support.arrays import Array

FILE = Path(__file__).with_name("photographs.npz")
Measures = dict[str, Any]
"""By name: a number for the picture, or an array with one for each of its cells."""


class Network(NamedTuple):
    names: Array
    """Of the measures that it takes."""
    ends: Array
    """The least and the largest of each that it was fitted on. It does not guess beyond them."""
    first: Array
    second: Array
    last: Array
    """The layers, as ``(member, inputs + 1, outputs)``. The last row is the offset."""

    def __call__(self, measures: Mapping[str, Any]) -> Array:
        """With the answers along the last axis."""
        if lacking := set(self.names) - set(measures):  # as in a plan that was edited
            raise ValueError(f"the measure {str(min(lacking))!r} is missing")
        values = [
            np.clip(np.asarray(measures[name], np.float32), low, high)
            for name, low, high in zip(self.names, *self.ends, strict=True)
        ]
        shape = np.broadcast_shapes(*(value.shape for value in values))
        varies = np.array([value.ndim > 0 for value in values])
        common = np.array([0 if value.ndim else value for value in values] + [1], np.float32)
        own = np.array([value.ravel() for value in values if value.ndim], np.float32)
        x = (common @ self.first)[:, None]
        x = x + own.T @ self.first[:, :-1][:, varies] if varies.any() else x
        for layer in (self.second, self.last):
            x = np.maximum(x, 0, out=x) @ layer[:, :-1] + layer[:, -1:]
        return x.mean(0).reshape(*shape, -1)


@functools.cache
def network(name: str) -> Network:
    with np.load(FILE) as file:
        return Network(*(file[f"{name}.{part}"] for part in Network._fields))
