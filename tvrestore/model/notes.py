"""What there is to say of the treatments of an image, or of all frames and channels of a file."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence

from tvrestore.model.treatment import Treatment, Treatments


def counted(defects: Mapping[str, int]) -> str:
    return ", ".join(f"{count} value{'s' * (count > 1)} {kind}" for kind, count in defects.items())


def _of_channel(frames: Sequence[Treatment]) -> list[str]:
    defects: collections.Counter[str] = collections.Counter()
    for frame in frames:
        defects.update(dict(frame.defects))
    notes = [note for frame in frames for note in frame.notes]
    return list(dict.fromkeys(notes + [f"allowed for {counted(defects)}"] * bool(defects)))


def notes_on(frames: Sequence[Treatments]) -> tuple[str, ...]:
    """What holds for only some channels names them."""
    channels = list(map(_of_channel, zip(*frames, strict=True)))
    notes = (
        note if all(note in other for other in channels) else f"channel {number}: {note}"
        for number, own in enumerate(channels)
        for note in own
    )
    return tuple(dict.fromkeys(notes))
