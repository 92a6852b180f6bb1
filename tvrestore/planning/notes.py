"""What there is to say of plans: of one image, or of all frames and channels of a file."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence

from tvrestore.planning.plan import Plan, Treatment


def counted(defects: Mapping[str, int]) -> str:
    return ", ".join(f"{count} value{'s' * (count > 1)} {kind}" for kind, count in defects.items())


def _of_channel(frames: Sequence[Treatment]) -> list[str]:
    defects: collections.Counter[str] = collections.Counter()
    for frame in frames:
        defects.update(dict(frame.defects))
    notes = [note for frame in frames for note in frame.notes]
    notes += [f"allowed for {counted(defects)}"] if defects else []
    notes += [frame.why_unchanged for frame in frames if frame.why_unchanged]
    return list(dict.fromkeys(notes))


def notes_on(*series: Sequence[Plan]) -> tuple[str, ...]:
    """Each series is the frames of some channels. What holds for only some channels names them."""
    channels = [
        _of_channel(frames)
        for plans in series
        for frames in zip(*(plan.treatments for plan in plans), strict=True)
    ]
    notes = (
        note if all(note in other for other in channels) else f"channel {number}: {note}"
        for number, own in enumerate(channels)
        for note in own
    )
    return tuple(dict.fromkeys(notes))


def of_median_weight(plans: Sequence[Plan]) -> Treatment:
    """The one that stands for all in a report."""
    ranked = sorted((one for plan in plans for one in plan.treatments), key=lambda one: one.weight)
    return ranked[(len(ranked) - 1) // 2]
