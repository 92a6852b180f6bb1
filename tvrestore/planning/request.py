"""What is asked for an image, or for each frame of a series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from tvrestore.estimation.survey import Reading
from tvrestore.optics.srgb import undoes_curve
from tvrestore.planning.options import Options


@dataclass(frozen=True)
class Request:
    options: Options
    psf: Any = None
    """As `deblur` takes it, or None."""
    mask: str | None = None
    """The name of one. A mask that is an array belongs to the observation."""
    white: float | None = None
    is_colour: bool | None = None
    """These two are what a file may know, and an array does not."""
    keeps_psf: bool = False
    curve: str | None = None
    """As the image's file names it."""

    def __post_init__(self) -> None:
        if undoes_curve(self.options.linear, self.curve) != self.options.linear:
            object.__setattr__(self, "options", replace(self.options, linear=False))

    @property
    def reading(self) -> Reading:
        masks = ("auto",) * self.options.decides + (() if self.mask is None else (self.mask,))
        return Reading(masks, self.options.linear, self.white, self.curve == "linear")
