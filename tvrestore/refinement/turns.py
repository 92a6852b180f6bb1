"""Which of the filter's channels each step of the refinement works on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from tvrestore.model.stages import Refine
from tvrestore.model.units import Units


class Turn(NamedTuple):
    step: int
    channels: slice
    level: float
    """In the solvers' units."""
    memory: float
    """The share of what the denoiser removes that is offered to it again."""


def _steps_of(channel: int, schedule: Refine) -> list[int]:
    """Colour differences hold little detail, and under white noise every other step serves within 0.07 dB.

    Theirs are odd and even in turn, so that they meet both grids of patches.
    """
    is_spared = channel > 0 and schedule.is_opponent and schedule.style.spares_colour
    return [step for step in range(len(schedule.levels)) if not is_spared or step % 4 in (0, 3)]


def turns(schedule: Refine, step: int, units: Units, apart: bool) -> Iterator[Turn]:
    levels = schedule.levels
    for channel in range(len(schedule.basis) if apart else 1):
        if step in (steps := _steps_of(channel, schedule)):
            following = next((later for later in steps if later > step), step)
            memory = schedule.style.memory * (levels[following] / levels[step]) ** 2
            channels = slice(channel, channel + 1 if apart else None)
            yield Turn(step, channels, levels[step] / units.scale, memory)
