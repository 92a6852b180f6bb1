"""From what was typed to images and the API's keywords."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tvrestore.api.inputs import minding_grey
from tvrestore.estimation.survey import MASKS
from tvrestore.io import files
from tvrestore.io.image import Image, named
from tvrestore.model.observation import Observation
from tvrestore.support.checks import checked_channel_axis


def given(options: dict[str, Any]) -> dict[str, Any]:
    keywords = {name: value for name, value in options.items() if value is not None}
    if keywords.get("background") == "none":
        keywords["background"] = None
    if "progress" in options:
        keywords.setdefault("progress", sys.stderr.isatty())
    return keywords


def mask_choice(typed: str | None) -> str | Path | None:
    return typed if typed in (None, *MASKS) else Path(typed or "")


@dataclass(frozen=True)
class Reader:
    axes: str | None
    channel_axis: int | None
    max_pixels: int
    series: str | None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Reader:
        return cls(
            *(options.pop(name) for name in ("axes", "channel_axis", "max_pixels", "series"))
        )

    def reference(self, path: Path) -> Image:
        """`series` is the input's alone."""
        return replace(self, series=None)(path)

    def __call__(self, path: Path, lazy: bool = False) -> Image:
        image = files.read(
            path, axes=self.axes, max_pixels=self.max_pixels, lazy=lazy, series=self.series
        )
        if self.channel_axis is None:
            return image
        if self.axes:
            raise ValueError("give --axes or --channel-axis, not both")
        if image.data.ndim == 2:
            minding_grey([Observation.of(image.data, None, self.channel_axis)], None)
        letters = list("ZYX"[4 - image.data.ndim :])
        letters.insert(checked_channel_axis(image.data.shape, self.channel_axis) or 0, "S")
        return named(image, "".join(letters))
