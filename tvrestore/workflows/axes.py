"""Which axes of a file are restored together, and which count its pieces."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

from tvrestore.io.image import UNNAMED, Image, depth_axes
from tvrestore.planning.points import POINTS
from tvrestore.support.limits import require_frames
from tvrestore.workflows.job import Job

Index = tuple[Any, ...]
"""A slice for each axis of a piece, and a number for each other."""


def _spatial(image: Image, job: Job) -> str:
    letters, depths = image.axes, depth_axes(image)
    plane, rank = "".join(a for a in letters if a in "YX"), job.rank
    if rank is None and job.psf:
        rank = len(job.psf.axes.replace("C", ""))
    if rank is None and job.find and job.find in POINTS:
        # Beads are measured in a stack; pages of stars are exposures.
        depth = depths[0] if job.find.startswith("beads") and len(depths) == 1 else "Z"
        return "".join(a for a in letters if a in plane + depth)
    if rank is None:
        is_photograph = job.find and (job.call, job.find) != ("restore", "auto")
        return plane if is_photograph else "".join(a for a in letters if a in "ZYX")
    if rank <= 2:
        return plane
    if rank > 3 or len(depths) != 1:
        raise ValueError(
            f"{f'the PSF has axes {job.psf.axes}' if job.psf else 'the plan is for a volume'}, but the "
            f"image's axes, {letters}, have no Z to match; name them with --axes"
        )
    return "".join(a for a in letters if a in plane + depths[0])


@dataclass(frozen=True)
class Axes:
    sizes: dict[str, int]
    """Of all the file's axes, by letter and in order."""
    spatial: str

    @classmethod
    def of(cls, image: Image, job: Job) -> Axes:
        if UNNAMED in image.axes:
            raise ValueError(
                f"the file does not name the axes of its shape {image.data.shape}; give them, as "
                "in --axes YXS for colour or --axes ZYX for a volume"
            )
        return cls(dict(zip(image.axes, image.data.shape, strict=True)), _spatial(image, job))

    @property
    def of_piece(self) -> str:
        return "".join(a for a in self.sizes if a in self.spatial + "S")

    @property
    def channel_axis(self) -> int | None:
        """Within a piece."""
        return self.of_piece.index("S") if "S" in self.sizes else None

    def indices(self) -> list[Index]:
        require_frames(math.prod(n for a, n in self.sizes.items() if a not in self.of_piece))
        along = ([slice(None)] if a in self.of_piece else range(n) for a, n in self.sizes.items())
        return list(itertools.product(*along))

    def middle(self) -> Index:
        return tuple(slice(None) if a in self.of_piece else n // 2 for a, n in self.sizes.items())

    def by_letter(self, index: Index) -> dict[str, Any]:
        return dict(zip(self.sizes, index, strict=True))

    def series(self) -> list[list[int]]:
        """For each channel along C, the places of its pieces among the `indices`."""
        series: list[list[int]] = [[] for _ in range(self.sizes.get("C", 1))]
        for number, index in enumerate(self.indices()):
            series[self.by_letter(index).get("C", 0)].append(number)
        return series
