"""How a run went."""

from __future__ import annotations

import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

from tvrestore.support.arrays import Array
from tvrestore.support.progress import Step

FINISHED = ("converged", "planned_steps")
"""The reasons to stop that leave nothing undone."""


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """`Result` describes these."""

    image: Array
    iterations: int
    converged: bool
    stop_reason: str
    objective: float
    history: dict[str, Array]
    method: str
    backend: str
    unconverged_tiles: tuple[tuple[slice, ...], ...] = ()
    refined: bool = field(default=False, kw_only=True)
    lower_bound: float | None = field(default=None, kw_only=True)
    _finish: Any = field(default=None, kw_only=True)


Steps: TypeAlias = Generator[Step, bool, Outcome]
"""A run. If it is watched it yields each step, and is sent whether to stop there."""
T = TypeVar("T", bound=Outcome)


def with_image(outcome: T, convert: Callable[[Array], Array]) -> T:
    """A lazy one's image is converted again when it is computed."""
    finish = outcome._finish and functools.partial(_finish_converted, convert, outcome._finish)
    return replace(outcome, image=convert(outcome.image), _finish=finish)


def _finish_converted(convert: Callable[[Array], Array], finish: Any, **options: Any) -> Any:
    return with_image(finish(**options), convert)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """Of several channels, frames or tiles: as the one that got least far, with the sum of objectives."""
    slowest = max(
        outcomes,
        key=lambda one: (one.stop_reason not in FINISHED, not one.converged, one.iterations),
    )
    bounds = [one.lower_bound for one in outcomes if one.lower_bound is not None]
    return replace(
        slowest,
        lower_bound=sum(bounds) if bounds else None,
        objective=sum(one.objective for one in outcomes),
        refined=any(one.refined for one in outcomes),
    )
