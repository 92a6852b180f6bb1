"""The winner's taps, mended by a fitted network that weighs the clues to what is wrong with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind.clues import Witness
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import SHARP, centred, likeness, pruned, within
from tvrestore.fitted.convolutional import Layers, answer, members
from tvrestore.fitted.network import Measures
from tvrestore.support.arrays import Array

# Chosen on the part of the corpus that is fitted on, and the real shakes.
_LONGEST = 10
"""As a standard deviation, in pixels."""
# Not tuned.
WIDEST, SPARE, _PRUNING = 61, 5, 0.03
"""In pixels: the widest taps that were fitted on, and how far a round may grow them. Its pruning."""
_ROUNDS, _SETTLED = 5, 0.995
"""The most rounds, and the likeness between two from which no more follow."""


def is_mendable(marks: Measures) -> bool:
    """A long real shake has finer detail than the networks draw, and a disk is exact as it is."""
    return 2 ** marks["length"] < _LONGEST and not (marks["disk"] or marks["gaussian"])


def witness_for(picture: Luminance, taps: Array, backend: Backend) -> Witness:
    return Witness(picture, tuple(n + 3 * SPARE for n in taps.shape), backend)


def next_taps(clues: Array, networks: Sequence[Layers]) -> Array:
    """Every other network sees them upside down, which makes their errors less alike."""
    changes = [
        np.rot90(answer(one, np.rot90(clues, 2 * n)), 2 * n) for n, one in enumerate(networks)
    ]
    taps = np.maximum(clues[..., 0] + np.mean(changes, 0, float), 0)
    return within(centred(pruned(taps, _PRUNING)), WIDEST // 2) if taps.any() else SHARP


def mended(picture: Luminance, psf: Array, backend: Backend, each: Callable[..., Any]) -> Array:
    """`each` maps a function, as a pool does."""
    taps = within(centred(psf), WIDEST // 2)
    witness = witness_for(picture, taps, backend)
    for _ in range(_ROUNDS):
        clues, before = witness.clues(centred(taps, SPARE), each), taps
        taps = next_taps(clues, members("mending"))
        if likeness(taps, before) > _SETTLED:
            break
    return taps
