"""A blur that varies over the image: ``A x = Σ kᵢ ∗ (wᵢ x)``, with weights that are linear between nodes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.operators.base import Operator
from tvrestore.operators.convolution import norm_bound
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array


def between_nodes(taps: Array, place: Sequence[float]) -> Array:
    """Along the first axes, each from 0 to 1."""
    for share in place:
        apart = np.clip(share, 0, 1) * (len(taps) - 1) - np.arange(len(taps))
        near = np.flatnonzero(np.abs(apart) < 1 - 1e-12)
        taps = (
            taps[near[0]].copy()
            if len(near) == 1
            else sum((1 - abs(apart[i])) * taps[i] for i in near)
        )
    return taps


class Blend(Operator):
    """On a periodic canvas."""

    def __init__(
        self, nodes: Kernel, patchwork: Patchwork, channels: int, dtype: Any, backend: Backend
    ) -> None:
        self.domain = self.range = (channels, *patchwork.space)
        self._nodes, self._patchwork, self._dtype, self.backend = nodes, patchwork, dtype, backend
        transform = backend.transform(Grid((1, *patchwork.window), periodic=True), dtype)
        symbols = transform.spectrum(nodes.wrapped(patchwork.window, dtype))
        self._blend = transform.blender(patchwork, symbols)

    def apply(self, x: Array, out: Array) -> Array:
        self._blend(out, x, False)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        self._blend(out, y, True)
        return out

    @cached_property
    def norm(self) -> float:
        nodes = Kernel(np.abs(self._nodes.taps))
        channels = len(nodes.taps) // self._patchwork.nodes
        return norm_bound(
            Blend(nodes, self._patchwork, channels, self._dtype, self.backend), self._dtype
        )
