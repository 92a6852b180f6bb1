"""The parts of a result in which the PSF does not hold."""

from __future__ import annotations

from tvrestore.problems.observation import Observation
from tvrestore.problems.wariness import Hold
from tvrestore.support.arrays import Array, channel_first, namespace


def put_back_unblurred(image: Array, observation: Observation, hold: Hold) -> None:
    """Where the PSF does not hold, the picture stays as it came. Both are in the user's layout."""
    xp, planes = namespace(image), channel_first(image, observation.channel_axis)
    lacking = xp.asarray(1 - hold.at_pixels(observation.space))
    for number, plane in enumerate(planes):
        own = observation.channel(number)
        given = own.values[0] if own.mask is None else xp.where(own.mask[0], own.values[0], plane)
        plane += lacking * (given - plane)
