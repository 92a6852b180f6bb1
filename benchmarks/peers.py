"""Whole calls to equal accuracy, beside other libraries. Needs `make bench-setup`.

Each rival gets its best setting, found at the first size, and the iterations that it needs. We get
our defaults, and pay for our own tests of when to stop.
"""

import functools
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import arguments, median_seconds, table
from matplotlib.figure import Figure
from rivals import Grid, Job, Rival, races

ACCURACIES = (1e-3, 1e-4)


class Search:
    """A rival's error and time by number of iterations, as far as they have been tried."""

    def __init__(self, job: Job, rival: Rival, setting: Any) -> None:
        self.run, self.setting = functools.partial(rival.run, job, setting), setting
        self._error = functools.partial(job.error, grid=rival.grid)
        self.tried: dict[int, tuple[float, float]] = {}

    def error(self, iterations: int) -> float:
        if iterations not in self.tried:
            start = time.perf_counter()
            image = self.run(iterations)
            self.tried[iterations] = (time.perf_counter() - start, max(self._error(image), 1e-9))
        return self.tried[iterations][1]

    def needed(self, accuracy: float, guess: int, patience: float = math.inf) -> int | None:
        """To within 3 %, rounded in the rival's favour; None if it takes over `patience` seconds."""
        low, high, n = 0, math.inf, guess
        while high - low > max(1, 0.03 * low):
            low, high = (low, n) if self.error(n) <= accuracy else (n, high)
            if high == math.inf and self.tried[n][0] > patience:
                return None
            # Errors fall about as the square of the count.
            aim = n * min(self.error(n) / accuracy, 9) ** 0.5 * (1.01 if n == low else 0.99)
            n = int(min(max(aim, low * 1.03, low + 1), high - max(1, 0.03 * low)))
        return low + 1


def tuned(job: Job, rival: Rival) -> dict[float, tuple[Any, int]]:
    """For each accuracy, the setting that reaches it soonest, and its iterations."""
    searches, best = [Search(job, rival, setting) for setting in rival.settings], {}
    for accuracy in ACCURACIES:
        soonest = 60.0
        for search in sorted(searches, key=lambda s: (s.run(1), s.error(40))[1]):
            if count := search.needed(accuracy, 20, soonest):
                search.error(count)
                if search.tried[count][0] < soonest:
                    soonest, best[accuracy] = search.tried[count][0], (search.setting, count)
    return best


def our_tol(job: Job, boundary: str, accuracy: float) -> float:
    """Our `tol` is an aim, so it is lowered if the result misses the accuracy."""
    tol = accuracy
    while job.error(job.ours(boundary, tol).image, Grid(boundary)) > accuracy:
        tol *= 0.8
    return tol


def rows(sides: list[int], names: list[str], points: dict[Any, list[Any]]) -> Iterator[list[Any]]:
    for name in names:
        first, _, rivals = races(sides[0])[name]
        chosen = {rival: tuned(first, rival) for rival in rivals}
        for side in sides:
            job, boundary, _ = races(side)[name]
            for accuracy in ACCURACIES:
                ours = functools.partial(job.ours, boundary, our_tol(job, boundary, accuracy))
                calls, notes = {"tvrestore": ours}, {}
                for rival, best in chosen.items():
                    search = Search(job, rival, best[accuracy][0])
                    count = search.needed(accuracy, best[accuracy][1])
                    calls[rival.name] = functools.partial(search.run, count)
                    notes[rival.name] = count, search.setting or "-"
                seconds = median_seconds(calls, 7 if side <= 512 else 3, warm_up=side <= 512)
                mine = seconds["tvrestore"]
                for peer, taken in seconds.items():
                    points.setdefault((name, side, peer), []).append((taken, accuracy))
                    if peer in notes:
                        yield [name, side, f"{accuracy:.0e}", peer, *notes[peer], taken, mine, taken / mine]


def plot(points: dict[Any, list[Any]], names: list[str], sides: list[int], path: Path) -> None:
    figure = Figure((3 * len(names), 2.5 * len(sides)), layout="constrained")
    panels = figure.subplots(len(sides), len(names), squeeze=False, sharey=True)
    libraries = list(dict.fromkeys(key[2] for key in points))
    for (name, side, library), curve in points.items():
        axes = panels[sides.index(side), names.index(name)]
        axes.loglog(*zip(*curve, strict=True), "o-", label=library, color=f"C{libraries.index(library)}")
        axes.set(title=f"{name}, {side}²", xlabel="seconds", ylim=(5e-5, 1e-2))
        axes.legend(fontsize="x-small", ncols=2, loc="upper center")
    figure.supylabel("(F − F*) / F*")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    jobs = list(races(16))
    given = arguments(
        __doc__,
        jobs={"nargs": "+", "default": jobs, "choices": jobs},
        sides={"nargs": "+", "type": int, "default": [512, 2048]},
    )
    sides, points = [48] if given.quick else given.sides, {}
    header = ["job", "side", "accuracy", "peer", "its steps", "its setting", "peer, s", "ours, s", "ratio"]
    table("Time to accuracy", header, rows(sides, given.jobs, points))
    plot(points, given.jobs, sides, given.out / "time-to-accuracy.png")
