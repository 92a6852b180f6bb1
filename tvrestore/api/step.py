"""What a callback gets."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array


class Step:
    """What a callback gets: `iteration`, `time`, and on demand `objective` and `image`."""

    def __init__(
        self, iterate: Iterate, objective_unit: float, picture: Callable[[Array], Array]
    ) -> None:
        self.iteration, self.time = iterate.iteration, iterate.time
        self._iterate, self._unit, self._picture = iterate, objective_unit, picture

    def _current(self) -> Iterate:
        if self._iterate.state.iteration != self.iteration:
            raise RuntimeError(
                "read a step's image and objective in the callback; the run has moved on"
            )
        return self._iterate

    @cached_property
    def objective(self) -> float:
        return self._current().objective * self._unit

    @cached_property
    def image(self) -> Array:
        return self._picture(self._current().x)
