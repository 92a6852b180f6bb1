"""What a run may use, and whom it tells. None of it changes the picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tvrestore.planning.options import HOW_NOT_WHAT, Options
from tvrestore.solvers.registry import Method
from tvrestore.support.progress import Step


@dataclass(frozen=True)
class Resources:
    backend: str = "auto"
    workers: int | None = None
    memory_limit: int | str | None = None
    progress: bool = False
    callback: Callable[[Step], Any] | None = None
    denoiser: Callable[[Any, float], Any] | None = None
    solver: Method | None = None
    """These two are the user's own, which a plan can only name."""

    @classmethod
    def of(cls, options: Options) -> Resources:
        return cls(
            **{name: getattr(options, name) for name in HOW_NOT_WHAT},
            denoiser=options.refine if callable(options.refine) else None,
            solver=None if isinstance(options.method, str) else options.method,
        )
