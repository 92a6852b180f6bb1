"""How a run reports on its way: to a callback, and as a bar."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from typing import Any, NoReturn, TypeVar

from tvrestore.support.arrays import Array

A = TypeVar("A")
B = TypeVar("B")
R = TypeVar("R")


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


def expiring(callback: Callable[[Step], Any] | None) -> Callable[[Step], Any] | None:
    """The callback, with each step withdrawn when the next one comes."""
    last: list[Step] = []

    def report(step: Step) -> Any:
        while last:
            last.pop()._expire()
        last.append(step)
        return callback and callback(step)

    return callback and report


def completed(steps: Generator[A, bool, R], callback: Callable[[A], Any] | None = None) -> R:
    """The outcome of a run that yields its steps, and is sent whether to stop."""
    stop: Any = None
    with contextlib.closing(steps):
        while True:
            try:
                step = steps.send(stop)
            except StopIteration as end:
                outcome: R = end.value
                return outcome
            stop = bool(callback and callback(step))


def relayed(
    steps: Generator[A, bool, R], convert: Callable[[A], B]
) -> Generator[B, bool, tuple[R, bool]]:
    """Such a run with its steps converted; it also gives whether it was told to stop."""
    stop: Any = None
    with contextlib.closing(steps):
        while True:
            try:
                step = steps.send(stop)
            except StopIteration as end:
                return end.value, bool(stop)
            stop = yield convert(step)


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
