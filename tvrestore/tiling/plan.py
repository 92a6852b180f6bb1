"""How an image is cut into tiles, and how much of the neighbourhood each must see."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tvrestore.backends.protocol import Backend
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Region, Shape

_ALWAYS_FITS = 128 << 20
_LEAST_CORE = 16


def parse_bytes(given: int | float | str) -> int:
    """A number of bytes, or text such as "500MB" or "2 GiB"."""
    match = re.fullmatch(
        r"(\d*\.?\d+(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(given).strip().lower()
    )
    if not match or float(match[1]) == 0:
        raise ValueError(f"memory_limit={given!r} must be a number of bytes, or text such as '2GB'")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def memory_budget(limit: int | str | None, backend: Backend, needed: float) -> int:
    allowed = _ALWAYS_FITS << 30 if limit is None else parse_bytes(limit)
    if needed <= _ALWAYS_FITS and backend.name != "cuda":
        return allowed  # without the cost of asking the system
    return min(allowed, int(0.9 * backend.available_memory()))


def halo(model: Model, dims: int, weight: float | None = None) -> Shape:
    """The overlap on each side that hides a cut; without a weight, the least for any.

    A cut changes the perimeter of the flat regions that it meets, which shifts their level by
    about ``weight / width``. And what a blur hides at a cut echoes inwards, a PSF at a time: the
    further, the stronger its side lobes and the lighter the weight. The constants were fitted to
    cuts through photographs. `model` and `weight` are in the solvers' units.
    """
    if model.prior == "sources":  # which is smooth, so a cut is forgotten within a few PSFs
        if not (kernel := model.kernel):
            return (12,) * dims
        return tuple(
            math.ceil(12 + min(r + 6 * s, 2 * r))
            for r, s in zip(kernel.radius, kernel.spread, strict=True)
        )
    level = {"gaussian": 1.0, "poisson": 0.3, "impulse": 0.06}[model.noise] * (weight or 0.0)
    overlap = [max((12 + 400 * level) / size, 4) for size in model.spacing or (1.0,) * dims]
    if kernel := model.kernel:
        echo = 0 if weight is None else 140 * (3e-4 / max(level, 3e-5)) ** 0.3
        for axis, lobe in enumerate(kernel.side_lobes):
            overlap[axis] += kernel.radius[axis] + kernel.spread[axis] * (
                16 + echo * min(lobe, 0.22)
            )
    return tuple(map(math.ceil, overlap))


def smallest_tile(observation: Observation, model: Model) -> Shape:
    overlap = halo(Model(model.kernel), len(observation.space))
    sides = (min(n, _LEAST_CORE + 2 * h) for n, h in zip(observation.space, overlap, strict=True))
    return (observation.values.shape[0], *sides)


@dataclass(frozen=True)
class Tile:
    index: Shape
    core: Region
    seen: Region
    """The core with its halo. It passes the image's edges only if they wrap."""

    @property
    def inner(self) -> Region:
        """The core, within what is seen."""
        return tuple(
            slice(c.start - s.start, c.stop - s.start)
            for c, s in zip(self.core, self.seen, strict=True)
        )


@dataclass(frozen=True)
class Plan:
    space: Shape
    core: Shape
    halo: Shape
    wraps: bool

    @property
    def is_whole(self) -> bool:
        return self.core == self.space

    @property
    def counts(self) -> Shape:
        return tuple(-(-n // c) for n, c in zip(self.space, self.core, strict=True))

    @property
    def largest_seen(self) -> Shape:
        if self.is_whole:
            return self.space
        sides = zip(self.space, self.core, self.halo, strict=True)
        return tuple(c + 2 * h if self.wraps else min(c + 2 * h, n) for n, c, h in sides)

    def tiles(self) -> Iterator[Tile]:
        for index in itertools.product(*map(range, self.counts)):
            core, seen = [], []
            for i, n, size, overlap in zip(index, self.space, self.core, self.halo, strict=True):
                core.append(slice(i * size, min((i + 1) * size, n)))
                start, stop = core[-1].start - overlap, core[-1].stop + overlap
                wraps = self.wraps and not self.is_whole
                seen.append(slice(start, stop) if wraps else slice(max(start, 0), min(stop, n)))
            yield Tile(index, tuple(core), tuple(seen))


def plan_tiles(
    space: Shape,
    overlap: Shape,
    wraps: bool,
    largest: Shape,
    cost: Callable[[Shape], int],
    budget: int,
) -> Plan:
    """The largest tiles, up to `largest`, whose `cost` in bytes is within the budget."""
    core = [-(-n // -(-n // most)) for n, most in zip(space, largest, strict=True)]
    while cost((plan := Plan(space, tuple(core), overlap, wraps)).largest_seen) > budget:
        # Cutting an axis gains nothing once its halo alone spans the image.
        useful = [
            axis
            for axis, n in enumerate(space)
            if core[axis] > _LEAST_CORE and (wraps or _LEAST_CORE + 2 * overlap[axis] < n)
        ]
        if not useful:
            raise MemoryError(
                f"the smallest tile, {' x '.join(map(str, plan.largest_seen))} with its overlap, needs "
                f"{cost(plan.largest_seen) / 1e6:.1f} MB, but {max(budget, 0) / 1e6:.1f} MB are available; "
                "raise memory_limit, or use a smaller PSF or weight"
            )
        axis = max(useful, key=lambda a: core[a] / overlap[a])
        count = max(plan.counts[axis] + 1, round(plan.counts[axis] * 1.05))
        core[axis] = max(min(-(-space[axis] // count), core[axis] - 1), _LEAST_CORE)
    return plan


LARGEST_CORE = {1: 1 << 20, 2: 2048, 3: 256}
"""Beyond this side, a halo costs little and a tile only takes more memory."""
