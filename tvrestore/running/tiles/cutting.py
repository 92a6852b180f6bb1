"""How an image is cut into tiles, and how much of the neighbourhood each must see."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from tvrestore.backends.patches import ALIGNMENT, Patches
from tvrestore.operators.blur import Convolution
from tvrestore.planning.plan import Plan, Treatment
from tvrestore.problems.model import Model
from tvrestore.running import keeping
from tvrestore.running.softening import reach_of
from tvrestore.support.arrays import Region, Shape

# Chosen on cuts through photographs.
_LEAST_CORE = 16
"""The narrowest that a tile's own part may be."""
_WORTH = {"gaussian": 1.0, "poisson": 0.3, "impulse": 0.06}
"""What a weight is worth, by the kind of noise."""
_LEAST, _PER_WEIGHT = 12, 400
"""The least overlap in pixels, and what a unit of weight adds."""
_ECHO, _USUAL, _LIGHTEST, _ECHO_POWER = 140, 3e-4, 3e-5, 0.3
"""An echo's length in the PSF's widths, at a usual weight; the lightest weight that counts; and the
power of their ratio."""
_WIDTHS, _MOST_LOBES = 16, 0.22
"""The overlap in the PSF's widths with no echo, and the side lobes beyond which that grows no more."""
_MORE_TILES = 1.05
"""The least factor on the count of tiles, in looking for one that fits."""


def halo(model: Model, dims: int, weight: float | None = None) -> Shape:
    """The overlap on each side that hides a cut; without a weight, the least for any.

    A cut changes the perimeter of the flat regions that it meets, which shifts their level by
    about ``weight / width``. And what a blur hides at a cut echoes inwards, a PSF at a time: the
    further, the stronger its side lobes and the lighter the weight. The constants were fitted to
    cuts through photographs. `model` and `weight` are in the solvers' units.
    """
    if model.blur and not model.blur.is_uniform:
        models = (replace(model, blur=Convolution(psf)) for psf in model.blur.psfs)
        return _widest(halo(one, dims, weight) for one in models)
    if model.prior == "sources":  # which is smooth, so a cut is forgotten within a few PSFs
        if not (kernel := model.typical_psf):
            return (_LEAST,) * dims
        return tuple(
            math.ceil(_LEAST + min(r + 6 * s, 2 * r))
            for r, s in zip(kernel.radius, kernel.spread, strict=True)
        )
    level = _WORTH[model.noise] * (weight or 0.0)
    overlap = [
        max((_LEAST + _PER_WEIGHT * level) / size, 4) for size in model.spacing or (1.0,) * dims
    ]
    if kernel := model.typical_psf:
        echo = 0 if weight is None else _ECHO * (_USUAL / max(level, _LIGHTEST)) ** _ECHO_POWER
        for axis, lobe in enumerate(kernel.side_lobes):
            overlap[axis] += kernel.radius[axis] + kernel.spread[axis] * (
                _WIDTHS + echo * min(lobe, _MOST_LOBES)
            )
    return tuple(map(math.ceil, overlap))


def least_halo(plan: Plan, dims: int) -> Shape:
    """Whatever the weight."""
    return _widest(halo(Model(one.model.blur), dims) for one in plan.treatments)


def smallest_tile(space: Shape, plan: Plan) -> Shape:
    overlap = least_halo(plan, len(space))
    return tuple(min(n, _LEAST_CORE + 2 * h) for n, h in zip(space, overlap, strict=True))


def _halo_of(treatment: Treatment, space: Shape) -> Shape:
    units = treatment.units
    overlap = halo(units.inner(treatment.model), len(space), treatment.weight / units.weight)
    if treatment.schedule:
        # The refinement's groups reach further, and a tile may have to join their grid.
        reach = Patches(space, treatment.schedule.cubes).reach[-len(overlap) :]
        overlap = tuple(
            h + (2 * r + ALIGNMENT) * (r > 0) for h, r in zip(overlap, reach, strict=True)
        )
    if not treatment.keeping:
        return overlap
    return tuple(max(h, keeping.REACH + reach_of(treatment.keeping.softness)) for h in overlap)


def halo_for(plans: Sequence[Plan], space: Shape) -> Shape:
    """One that serves them all."""
    return _widest(_halo_of(one, space) for plan in plans for one in plan.treatments)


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
