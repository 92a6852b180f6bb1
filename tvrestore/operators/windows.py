"""How an axis is cut into windows, so that a blur that varies along it costs least."""

from __future__ import annotations

import math

import numpy as np

from tvrestore.backends.patchwork import Cuts
from tvrestore.operators.kernel import fast_size
from tvrestore.support.arrays import Array

_CACHED = 256
"""The side up to which a window's transforms stay in a processor's cache."""


def _cut(places: Array, nodes: int, cores: list[Array], blended: int, radius: int) -> Cuts:
    """`cores` are runs of pixels, each within the reach of so many nodes."""
    length = len(places)
    size = min(fast_size(max(map(len, cores)) + 2 * radius), length)
    starts = np.array([(core[0] - radius) % length for core in cores])
    firsts = np.array([min(int(places[core].min()), nodes - blended) for core in cores])
    weights = np.zeros((len(cores), blended, size))
    for own, core, start, first in zip(weights, cores, starts, firsts, strict=True):
        apart = places[core] - np.arange(first, first + blended)[:, None]
        own[:, (core - start) % length] = np.maximum(1 - np.abs(apart), 0)
    return Cuts(length, nodes, starts, firsts, weights)


def _cores(groups: Array, longest: int) -> list[Array]:
    runs = np.split(np.arange(len(groups)), np.flatnonzero(np.diff(groups)) + 1)
    if len(runs) > 1 and groups[0] == groups[-1]:
        runs[0] = np.concatenate([runs.pop() - len(groups), runs[0]])
    return [core for run in runs for core in np.array_split(run, -(-len(run) // longest))]


def cuts_for(places: Array, nodes: int, radius: int) -> Cuts:
    """`places` has each pixel's place among the nodes, from 0 to ``nodes - 1``.

    Under a PSF that is wide beside a cell, a window takes several cells, or the whole axis.
    """
    length, cells = len(places), np.minimum(places.astype(int), max(nodes - 2, 0))
    longest = max(_CACHED - 2 * radius, 8 * radius)
    options = [
        (_cores(cells // joined, longest), min(joined + 1, nodes))
        for joined in range(1, max(nodes, 2))
    ]
    options.append(
        ([np.arange(length)], min(math.ceil(places.max()) + 1, nodes) - int(places.min()))
    )

    def cost(option: tuple[list[Array], int]) -> float:
        cores, blended = option
        size = min(max(map(len, cores)) + 2 * radius, length)
        return len(cores) * size * (blended + 0.5) * math.log2(max(size, _CACHED)) ** 2

    return _cut(places, nodes, *min(options, key=cost), radius)
