"""Which frames of a series are alike enough in their noise to share a weight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# Chosen on simulated series whose noise changes.
_ALIKE = 1.7
"""The ratio of noise levels within which frames share a weight."""


def alike_in_noise(deviations: Sequence[float]) -> list[list[int]]:
    """The places of the frames, in groups."""
    levels = np.array(deviations)
    if len(levels) >= 5:  # one frame's content can mislead
        padded = np.pad(levels, 1, mode="reflect")
        levels = np.median([padded[:-2], levels, padded[2:]], axis=0)
    groups: list[list[int]] = []
    for number in np.argsort(levels, kind="stable").tolist():
        if not groups or levels[number] > _ALIKE * levels[groups[-1][0]]:
            groups.append([])
        groups[-1].append(number)
    return [sorted(group) for group in groups]
