"""Which DICOM frames belong together, in what order, and where they lie in the scanner."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.formats.dicom_values import of_frame
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

_SAME_PLACE = 1e-3
"""In millimetres."""
_UNEVEN = 0.05
"""Of a step. Positions are often rounded to a hundredth of a millimetre."""
_TO_NIFTI = np.diag([-1.0, -1, 1, 1])
"""DICOM counts to the patient's left and back, and NIfTI to the right and front."""


def _numbers(value: Any, count: int) -> Array | None:
    is_whole = hasattr(value, "__len__") and len(value) == count
    return np.array(value, float) if is_whole and all(v not in (None, "") for v in value) else None


def _number(item: Any, *keys: str) -> float:
    """The first that is there, or 0."""
    value = next((item.get(key) for key in keys if item.get(key) not in (None, "")), 0)
    return float(np.ravel(value)[0]) if str(value).strip() else 0.0


@dataclass(frozen=True, eq=False)
class Frame:
    path: Path
    header: Any
    number: int

    def _of(self, macro: str) -> Any:
        return of_frame(self.header, self.number, macro)

    @property
    def directions(self) -> Array | None:
        """Along a row, down a column, and across the plane."""
        turn = _numbers(self._of("PlaneOrientationSequence").get("ImageOrientationPatient"), 6)
        if turn is None or not (normal := np.cross(turn[:3], turn[3:])).any():
            return None
        return np.stack([turn[:3], turn[3:], normal / np.linalg.norm(normal)])

    @property
    def position(self) -> Array | None:
        place = _numbers(self._of("PlanePositionSequence").get("ImagePositionPatient"), 3)
        if place is None or (directions := self.directions) is None:
            return None
        if np.size(offsets := self.header.get("GridFrameOffsetVector") or []) < 2:
            return place
        return place + directions[2] * (offsets[self.number] - offsets[0])  # a dose's planes

    @property
    def pixel(self) -> dict[str, float]:
        """Rows come first. A spacing of 0 means that there is none."""
        stated = self._of("PixelMeasuresSequence").get("PixelSpacing")
        both = (_numbers(one, 2) for one in (stated, self.header.get("ImagerPixelSpacing")))
        sizes = next((one for one in both if one is not None and one.min() > 0), np.zeros(0))
        return dict(zip("YX", sizes.tolist(), strict=False))

    @property
    def thickness(self) -> float:
        return abs(_number(self._of("PixelMeasuresSequence"), "SliceThickness")) or 1.0

    @property
    def contrast(self) -> tuple[float, ...]:
        """Its echo."""
        times = _number(self._of("MREchoSequence"), "EffectiveEchoTime", "EchoTime")
        return _number(self.header, "EchoNumbers"), times

    @property
    def turn(self) -> tuple[float, ...]:
        """Its place among the frames at one position."""
        content = self._of("FrameContentSequence")
        time = _number(content, "TemporalPositionIndex", "TemporalPositionIdentifier")
        return (
            *self.contrast,
            time,
            _number(self.header, "TriggerTime"),
            _number(self.header, "InstanceNumber"),
        )

    @property
    def name(self) -> str:
        return str(self.header.get("SeriesDescription") or "")


def _by_angle(frames: list[Frame]) -> list[list[Frame]]:
    groups: list[tuple[Array, list[Frame]]] = []
    for frame in frames:
        own = np.zeros((3, 3)) if (directions := frame.directions) is None else directions
        if (alike := next((g for at, g in groups if abs(at - own).max() < 0.01), None)) is None:
            groups.append((own, alike := []))
        alike.append(frame)
    return [alike for _, alike in groups]


def in_series(frames: list[Frame]) -> list[list[Frame]]:
    """Of a folder. A scout that lies among a series' slices is one of its own."""
    groups: dict[Any, list[Frame]] = defaultdict(list)
    for frame in sorted(frames, key=lambda one: _number(one.header, "SeriesNumber")):
        keys = ("SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation")
        size = tuple(round(size, 3) for size in frame.pixel.values())
        groups[*(frame.header.get(key) for key in keys), size].append(frame)
    found = []
    for alike in groups.values():
        angles = _by_angle(alike)
        found += angles if len(angles) < len(alike) else [alike]
    return found


@dataclass(frozen=True)
class Stack:
    frames: list[Frame]
    sizes: dict[str, int]
    """Of the axes before Y and X."""
    step: float | None = None
    affine: Array | None = None
    """As NIfTI has it."""
    is_apart: bool = False


def _affine(frame: Frame, step: Array) -> Array | None:
    if not (pixel := frame.pixel) or (directions := frame.directions) is None:
        return None
    columns: Any = [directions[0] * pixel["X"], directions[1] * pixel["Y"], step, frame.position]
    return _TO_NIFTI @ np.vstack([np.column_stack(columns), [0, 0, 0, 1]])


def _apart(frames: list[Frame], cause: str) -> Stack:
    warn_caller(f"{cause}, so they are read as separate pictures")
    return Stack(frames, {"Q": len(frames)}, is_apart=True)


def _unplaced(frames: list[Frame]) -> Stack:
    if len({frame.path for frame in frames}) == 1:
        is_film = any(key in frames[0].header for key in ("FrameTime", "FrameTimeVector"))
        return Stack(frames, {"Q": len(frames)}, is_apart=is_film)
    frames = sorted(frames, key=lambda frame: _number(frame.header, "InstanceNumber"))
    numbers = [_number(frame.header, "InstanceNumber") for frame in frames]
    if len(set(np.diff(numbers))) > 1:
        return _apart(frames, "its slices have no positions, and are not evenly numbered")
    return Stack(frames, {"Z": len(frames)})


def _by_place(frames: list[Frame], normal: Array) -> list[list[Frame]]:
    heights = np.array([frame.position @ normal for frame in frames])
    order = np.argsort(heights, kind="stable")
    ends = np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1
    places = [
        sorted((frames[i] for i in run), key=lambda f: f.turn) for run in np.split(order, ends)
    ]
    # One file keeps its own direction. A scanner's names for several say nothing.
    is_one_file = frames[0].path == frames[-1].path
    return places[::-1] if is_one_file and heights[0] > heights[-1] else places


def _repeats(frames: list[Frame], count: int) -> dict[str, int]:
    """Echoes are channels, since each has its own contrast and noise."""
    echoes = Counter(frame.contrast for frame in frames)
    channels = len(echoes) if len(set(echoes.values())) == 1 and not count % len(echoes) else 1
    return {"C": channels, "T": count // channels}


def stacked(frames: list[Frame]) -> Stack:
    directions = frames[0].directions
    if directions is None or any(frame.position is None for frame in frames):
        return _unplaced(frames)
    if len(_by_angle(frames)) > 1:
        return _apart(frames, "its planes lie at different angles")
    places = _by_place(frames, directions[2])
    if len({len(place) for place in places}) > 1:
        in_order = [frame for place in places for frame in place]
        return _apart(in_order, "some slices are repeated and others not")
    ordered = [frame for turn in zip(*places, strict=True) for frame in turn]
    sizes = _repeats(frames, len(places[0])) | {"Z": len(places)}
    if len(places) == 1:
        return Stack(ordered, sizes, None, _affine(ordered[0], directions[2] * frames[0].thickness))
    steps = np.diff([place[0].position for place in places], axis=0)
    gaps = abs(steps @ directions[2])
    if abs(steps - steps.mean(0)).max() > _UNEVEN * np.median(gaps):
        apart = f"{gaps.min():g} to {gaps.max():g} mm apart"
        return _apart(
            ordered, f"its slices are not evenly placed ({apart}), as if one were missing"
        )
    return Stack(ordered, sizes, float(gaps.mean()), _affine(ordered[0], steps.mean(0)))
