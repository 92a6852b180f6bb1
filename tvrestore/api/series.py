"""One weight for a series of frames, for as long as their noise stays the same."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tvrestore.api.choice import Choice, choose
from tvrestore.api.dispatch import backend_for
from tvrestore.api.options import Options
from tvrestore.api.tiler import sampled_units
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.sampling import Sample, spread_parts
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array

_ALIKE = 1.7
"""The ratio of noise levels within which frames share a weight."""
_POOLED = 8


def _alike(levels: Array) -> list[Array]:
    """The places of the frames, in groups."""
    if len(levels) >= 5:  # one frame's content can mislead
        padded = np.pad(levels, 1, mode="reflect")
        levels = np.median([padded[:-2], levels, padded[2:]], axis=0)
    groups: list[list[int]] = []
    for number in np.argsort(levels, kind="stable"):
        if not groups or levels[number] > _ALIKE * levels[groups[-1][0]]:
            groups.append([])
        groups[-1].append(number)
    return [np.sort(group) for group in groups]


def shared_choice(frames: Sequence[tuple[Observation, Model]], options: Options) -> Choice:
    sample = Sample([observation for observation, _ in frames], frames[0][1])
    return choose(sample, sampled_units(sample), options, backend_for(*frames[0], options))


def steady_choices(
    frame: Callable[[int], tuple[Observation, Model]], numbers: Sequence[int], options: Options
) -> dict[int, Choice]:
    """For the frames with these numbers, which are asked for as they are needed and not kept."""
    if not isinstance(options.weight, str) and not options.refine:
        return dict.fromkeys(numbers, Choice(options.weight))
    levels = [0.0]
    if len(numbers) > 1:
        levels = [measure_noise(sample_blocks(spread_parts(frame(n)[0]))).std for n in numbers]
    choices = {}
    for group in _alike(np.array(levels)):
        members = [numbers[place] for place in group]
        pooled = members[:: -(-len(members) // _POOLED)]
        choices.update(dict.fromkeys(members, shared_choice(list(map(frame, pooled)), options)))
    return choices
