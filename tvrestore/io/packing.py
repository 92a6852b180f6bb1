"""Files that may be wrapped in gzip or bzip2."""

from __future__ import annotations

import bz2
import gzip
from pathlib import Path
from typing import Any

SIGNATURES = (b"\x1f\x8b", b"BZh")


def unpacked(path: Path) -> Any:
    """An open stream of the content."""
    with path.open("rb") as file:
        head = file.read(3)
    opener: Any = gzip.open if head[:2] == SIGNATURES[0] else bz2.open
    return opener(path, "rb") if head.startswith(SIGNATURES) else path.open("rb")


def packed(path: Path) -> Any:
    """An open stream to write to, which packs if the name ends in .gz."""
    return gzip.open(path, "wb", 6) if path.suffix.lower() == ".gz" else path.open("wb")
