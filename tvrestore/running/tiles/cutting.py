"""How an image is cut into tiles, and how much of the neighbourhood each must see."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from tvrestore.backends.patches import ALIGNMENT, Patches
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Check, Refine
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.running import check
from tvrestore.running.softening import reach_of
from tvrestore.support.arrays import Region, Shape

# Chosen on cuts through photographs.
_LEAST_CORE = 16
"""The narrowest that a tile's own part may be."""
_MORE_TILES = 1.05
"""The least factor on the count of tiles, in looking for one that fits."""


def least_halo(treatments: Treatments, observation: Observation) -> Shape | None:
    """Whatever the weight. None if the image cannot be cut."""
    shape = observation.values.shape
    halos = [Model(one.model.forward).halo(len(shape) - 1) for one in treatments]
    keeps_shape = all(one.model.domain(shape) == shape for one in treatments)
    return _widest(filter(None, halos)) if keeps_shape and all(halos) else None


def smallest_tile(space: Shape, overlap: Shape | None) -> Shape:
    return tuple(min(n, _LEAST_CORE + 2 * h) for n, h in zip(space, overlap or space, strict=True))


def _halo_of(treatment: Treatment, space: Shape) -> Shape:
    units = treatment.units
    overlap = units.inner(treatment.model).halo(len(space), treatment.weight / units.weight)
    assert overlap
    if refine := treatment.stage(Refine):
        # The refinement's groups reach further, and a tile may have to join their grid.
        reach = Patches(space, refine.cubes).reach[-len(overlap) :]
        overlap = tuple(
            h + (2 * r + ALIGNMENT) * (r > 0) for h, r in zip(overlap, reach, strict=True)
        )
    if not (checked := treatment.stage(Check)):
        return overlap
    return tuple(max(h, check.REACH + reach_of(checked.softness)) for h in overlap)


def halo_for(frames: Sequence[Treatments], space: Shape) -> Shape:
    """One that serves them all."""
    return _widest(_halo_of(one, space) for treatments in frames for one in treatments)


def _widest(halos: Iterable[Shape]) -> Shape:
    return tuple(map(max, zip(*halos, strict=True)))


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
class Tiling:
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


def cut_to_fit(
    space: Shape,
    overlap: Shape,
    wraps: bool,
    largest: Shape,
    cost: Callable[[Shape], int],
    budget: int,
) -> Tiling:
    """The largest tiles, up to `largest`, whose `cost` in bytes is within the budget."""
    core = [-(-n // -(-n // most)) for n, most in zip(space, largest, strict=True)]
    while cost((tiling := Tiling(space, tuple(core), overlap, wraps)).largest_seen) > budget:
        # Cutting an axis gains nothing once its halo alone spans the image.
        useful = [
            axis
            for axis, n in enumerate(space)
            if core[axis] > _LEAST_CORE and (wraps or _LEAST_CORE + 2 * overlap[axis] < n)
        ]
        if not useful:
            raise MemoryError(
                f"the smallest tile, {' x '.join(map(str, tiling.largest_seen))} with its overlap, needs "
                f"{cost(tiling.largest_seen) / 1e6:.1f} MB, but {max(budget, 0) / 1e6:.1f} MB are available; "
                "raise memory_limit, or use a smaller PSF or weight"
            )
        axis = max(useful, key=lambda a: core[a] / overlap[a])
        count = max(tiling.counts[axis] + 1, round(tiling.counts[axis] * _MORE_TILES))
        core[axis] = max(min(-(-space[axis] // count), core[axis] - 1), _LEAST_CORE)
    return tiling


LARGEST_CORE = {1: 1 << 20, 2: 2048, 3: 256}
"""Beyond this side, a halo costs little and a tile only takes more memory."""
