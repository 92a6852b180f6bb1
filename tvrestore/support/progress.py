"""How a run reports on its way: to a callback, and as a bar."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NoReturn

from tvrestore.support.arrays import Array


def _moved_on() -> NoReturn:
    raise RuntimeError("read a step's image and objective in the callback; the run has moved on")


class Step:
    """What a callback gets: `stage`, `iteration`, `time`, and on demand `objective` and `image`.

    The stage is "solve" or "refine". The refinement's steps count on from the solver's, and repeat
    its last objective.
    """

    def __init__(
        self,
        stage: str,
        iteration: int,
        time: float,
        objective: Callable[[], float],
        image: Callable[[], Array],
    ) -> None:
        self.stage, self.iteration, self.time = stage, iteration, time
        self._objective, self._image = objective, image

    def _expire(self) -> None:
        """Once the run has moved on. What was read stays."""
        self._objective = self._image = _moved_on

    @cached_property
    def objective(self) -> float:
        return self._objective()

    @cached_property
    def image(self) -> Array:
        return self._image()


class Reporter:
    """Hands steps to a callback, and remembers whether that has asked to stop."""

    def __init__(self, callback: Callable[[Step], Any]) -> None:
        self._callback, self.is_stopped = callback, False
        self._last: Step | None = None

    def __call__(self, step: Step) -> bool:
        self.move_on()
        self._last, self.is_stopped = step, bool(self._callback(step))
        return self.is_stopped

    def move_on(self) -> None:
        if self._last:
            self._last._expire()


@contextlib.contextmanager
def progress_bar(shown: bool, name: str) -> Iterator[Callable[[int, float], None]]:
    if not shown:
        yield lambda iteration, share: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, desc=name, bar_format=layout, leave=False, miniters=0) as bar:

        def show(iteration: int, share: float) -> None:
            bar.set_postfix_str(f"iteration {iteration}", refresh=False)
            bar.update(max(min(share, 0.999) - bar.n, 0))

        yield show
