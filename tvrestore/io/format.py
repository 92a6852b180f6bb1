"""What a format module offers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from tvrestore.io.image import Image

PLAIN_TYPES = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")),
    "float32",
    "float64",
)


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    read: Callable[..., Image]
    """From a path and `max_pixels`; and a `series`, if it `has_series`."""
    write: Callable[[Path, Image], None] | None = None
    """None, with no suffixes, for a format that is only read."""
    holds: tuple[str, ...] = ()
    """Which of `losses.METADATA` it can store."""
    dtypes: tuple[str, ...] | None = None
    """None for any real type."""
    largest_side: int | None = None
    """Given for formats that hold one grey or colour picture, and None for those of any axes."""

    sign: bytes | None = None
    """A regular expression for the start of such a file."""
    has_series: bool = False
    depths: Collection[int] = ()
    """The numbers of bits, beside those of its types, that it can state."""

    @property
    def is_viewed(self) -> bool:
        """Its files are opened in picture viewers."""
        return bool(self.largest_side) or self.name == "TIFF"
