"""A search among weights that rise by a constant factor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


def vertex(below: float, here: float, above: float) -> float:
    """Where the parabola through three scores is lowest, in rungs from the middle one."""
    bend = below - 2 * here + above
    return (below - above) / (2 * bend) if bend > 0 else 0


@dataclass(frozen=True)
class Ladder:
    start: float
    factor: float
    lowest: float
    highest: float

    def weight(self, rung: float) -> float:
        return float(self.start * self.factor**rung)

    def descend(self, score: Callable[[float], float]) -> float:
        """The weight of the nearest local minimum, between rungs by a parabola.

        `score` should be a logarithm, and remember its values.
        """

        def at(rung: int) -> float:
            return score(self.weight(rung))

        rung, direction = 0, 1 if at(1) < at(0) else -1
        while at(rung + direction) < at(rung):
            rung += direction
            weight = self.weight(rung)
            if not self.lowest < weight < self.highest:
                return min(max(weight, self.lowest), self.highest)
        return self.weight(rung + vertex(at(rung - 1), at(rung), at(rung + 1)))
