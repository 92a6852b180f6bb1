"""Streaks that one motion of the camera explains: a shift, with a turn about its axis and a zoom."""

from __future__ import annotations

import itertools

import numpy as np

from tvrestore.support.arrays import Array

# Chosen on simulated blur that varies, and the real and the sharp photographs.
_CLEAREST, _ROUNDS = 14, 5
"""How many streaks propose a motion, and the rounds that improve the best."""


def _turned_to(ways: Array, others: Array) -> Array:
    """A streak has no front or back."""
    return np.where((ways * others.conj()).real < 0, -ways, ways)


def camera_motion(places: Array, ways: Array, evidence: Array, outlier: float) -> Array:
    """The a and b for which streaks are ``a + b place``, all as complex numbers.

    Each pair of clear streaks proposes them, and the proposal that most others agree with is improved.
    """
    terms, tried = np.stack([places**0, places], 1), []
    for i, j in itertools.combinations(np.argsort(-evidence)[:_CLEAREST], 2):
        for sign in (1, -1):
            slope = (ways[i] - sign * ways[j]) / (places[i] - places[j] + 1e-9)
            tried.append((ways[i] - slope * places[i], slope))

    def weights(fit: Array) -> Array:
        return evidence / (1 + np.abs(_turned_to(ways, fit) - fit) ** 2 / outlier**2)

    motion = np.array(tried[weights(np.array(tried) @ terms.T).sum(1).argmax()])
    for _ in range(_ROUNDS):
        roots = np.sqrt(weights(fit := terms @ motion))
        motion = np.linalg.lstsq(terms * roots[:, None], _turned_to(ways, fit) * roots)[0]
    return motion
