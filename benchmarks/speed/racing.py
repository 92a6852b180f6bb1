"""Whole calls to equal accuracy.

Each rival gets its best setting, found at the first size, and the iterations that it needs, found to
within 5 % and rounded in its favour. We get our defaults, and pay for our own tests of when to stop.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from benchmarks.harness.common import median_seconds
from benchmarks.speed.rivals import Grid, Job, Rival

Races = Callable[[int], dict[str, tuple[Job, str, list[Rival]]]]
"""For a side: each job's name, the job, our boundary and the rivals."""
TIMES = ["peer, s", "ours, s", "times as fast"]
HEADER = ["job", "side, pixels", "accuracy", "peer", "its setting", "its steps", *TIMES]


class Enough(Exception):
    pass


def watched(job: Job, rival: Rival, setting: Any, limits: dict[float, int]) -> dict[float, int]:
    """The iterations to each accuracy that is reached within its limit, from one run."""
    needed: dict[float, int] = {}
    done = checked = 0

    def watch(image: Any) -> None:
        nonlocal done, checked
        done += 1
        if done >= 1.03 * checked:
            error = job.error(image(), rival.grid)
            for accuracy, limit in limits.items():
                if error <= accuracy and done <= limit:
                    needed.setdefault(accuracy, checked + 1)
            checked = done
        if all(accuracy in needed or done >= limit for accuracy, limit in limits.items()):
            raise Enough

    with contextlib.suppress(Enough):
        rival.run(job, setting, max(limits.values()), watch)
    return needed


def searched(job: Job, rival: Rival, setting: Any, accuracy: float, guess: int) -> int:
    """The iterations to an accuracy, from runs of several lengths."""
    low, high, n = 0, math.inf, guess
    while high - low > max(1, 0.05 * low):
        error = max(job.error(rival.run(job, setting, n), rival.grid), 1e-9)
        low, high = (low, n) if error <= accuracy else (n, high)
        aim = n * min(error / accuracy, 9) ** 0.65 * (1.02 if n == low else 0.98)
        n = max(int(min(max(aim, low * 1.04), high - max(1, 0.04 * low))), low + 1)
    return low + 1


def tuned(job: Job, rival: Rival, accuracies: Sequence[float]) -> dict[float, tuple[Any, int]]:
    """For each accuracy, the setting that reaches it soonest, and its iterations."""
    best: dict[float, tuple[Any, int]] = {}
    if rival.can_watch:  # the steps of these cost the same at every setting
        for setting in rival.settings:
            limits = {a: best[a][1] if a in best else rival.most_steps for a in accuracies}
            best |= {a: (setting, n) for a, n in watched(job, rival, setting, limits).items()}
        return best
    for accuracy in accuracies:
        found = [(s, searched(job, rival, s, accuracy, 20)) for s in rival.settings]
        seconds = median_seconds(
            {f: functools.partial(rival.run, job, *f) for f in found}, 1, False
        )
        best[accuracy] = min(found, key=seconds.__getitem__)
    return best


def resized(
    job: Job, rival: Rival, accuracy: float, setting: Any, count: int
) -> tuple[Any, int] | None:
    """The iterations on another image, at the same setting."""
    if not rival.can_watch:
        return setting, searched(job, rival, setting, accuracy, count)
    needed = watched(job, rival, setting, {accuracy: 3 * count})
    return (setting, needed[accuracy]) if needed else None


def our_tol(job: Job, boundary: str, accuracy: float) -> float:
    """Our `tol` is an aim, so it is lowered if the result misses the accuracy."""
    tol = accuracy
    while job.error(job.ours(boundary, tol).image, Grid(boundary)) > accuracy:
        tol *= 0.8
    return tol


def rows(
    races: Races, sides: list[int], names: list[str], accuracies: Sequence[float], longest: float
) -> Iterator[list[Any]]:
    """A rival is not run on a larger image if that would take it over `longest` seconds."""
    for name, side in itertools.product(names, sides):
        job, boundary, rivals = races(side)[name]
        if side == sides[0]:
            first, first_seconds = {rival: tuned(job, rival, accuracies) for rival in rivals}, {}
        for accuracy in accuracies:
            chosen = {r: best[accuracy] for r, best in first.items() if accuracy in best}
            if side != sides[0]:
                limit = longest * (sides[0] / side) ** 2
                chosen = {
                    rival: found
                    for rival, best in chosen.items()
                    if first_seconds[accuracy][rival] <= limit
                    and (found := resized(job, rival, accuracy, *best))
                }
            if not chosen:
                continue
            for rival, (setting, _) in chosen.items():
                rival.run(job, setting, 1)  # a warm-up
            calls: dict[Any, Any] = {
                r: functools.partial(r.run, job, *b) for r, b in chosen.items()
            }
            calls["ours"] = functools.partial(job.ours, boundary, our_tol(job, boundary, accuracy))
            seconds = median_seconds(calls, 5, warm_up=False)
            first_seconds.setdefault(accuracy, seconds)
            for rival, (setting, count) in chosen.items():
                times = seconds[rival], seconds["ours"], seconds[rival] / seconds["ours"]
                yield [name, side, f"{accuracy:.0e}", rival.name, setting or "-", count, *times]
