"""What the command is to do to a file."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tvrestore.io.image import Image
from tvrestore.planning.options import OpenOptions, Options


@dataclass(frozen=True)
class Recipe:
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
    decides: bool = False
    """As `restore` does."""
    keeps_psf: bool = False
    """Whatever the stack says of its cone."""

    def options(self, **defaults: Any) -> Options:
        kind = OpenOptions if self.decides else Options
        return kind(**defaults | self.keywords, linear=self.linear)
