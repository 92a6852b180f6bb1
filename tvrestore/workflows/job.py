"""What the command is to do to a file."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tvrestore.io.image import Image
from tvrestore.model.plan import Plan
from tvrestore.planning.options import Options, options_of


@dataclass(frozen=True)
class Job:
    psf: Image | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    """As Python takes them."""
    mask: str | Path | None = None
    """The name of a mask, or a file that is not zero where the image was measured."""
    linear: bool = False
    dtype: str | None = None
    rescale: bool = False
    find: str | None = None
    """A kind of PSF to estimate for each piece."""
    call: str = "deblur"
    formula: str | None = None
    """What was typed for the PSF, if that says all of it."""
    plan: Plan | None = None
    rank: int | None = None
    """The plan's spatial axes, which a cluster's workers must know without it."""

    def options(self, **defaults: Any) -> Options:
        return options_of(self.call)(**defaults | self.keywords, linear=self.linear)
