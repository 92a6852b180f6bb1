"""What a stored plan names by its kind."""

from __future__ import annotations

from abc import ABC
from typing import ClassVar


class Part(ABC):
    """A frozen dataclass of numbers, text and arrays. Loading looks its kind up, and imports nothing."""

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type[Part]]] = {}

    def __init_subclass__(cls) -> None:
        is_ours = cls.__module__.startswith("tvrestore.")
        cls.kind = cls.__name__ if is_ours else f"{cls.__module__}.{cls.__qualname__}"
        Part.kinds[cls.kind] = cls
