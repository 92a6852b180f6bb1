"""What a run may use, and whom it tells. None of it changes the plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from tvrestore.planning.options import Options
from tvrestore.support.progress import Step


@dataclass(frozen=True)
class Resources:
    backend: str = "auto"
    workers: int | None = None
    memory_limit: int | str | None = None
    progress: bool = False
    callback: Callable[[Step], Any] | None = None

    @classmethod
    def of(cls, options: Options) -> Resources:
        return cls(**{field.name: getattr(options, field.name) for field in fields(cls)})

    def is_watched(self, reference: Any, residuals: bool = False) -> bool:
        """If so, each step must be one of the whole image."""
        return residuals or self.callback is not None or reference is not None
