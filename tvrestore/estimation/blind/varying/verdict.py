"""Whether a photograph's blur varies, how, and whether that was meant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blind.judge import SHARPENING, gathering_gain
from tvrestore.estimation.blind.varying.families import (
    Disks,
    Family,
    Gaussians,
    Streaks,
    Warps,
    families_for,
)
from tvrestore.estimation.blind.varying.field import Field, field_of, tried
from tvrestore.estimation.blind.varying.intent import is_a_soft_subject, is_meant, is_partly_sharp
from tvrestore.estimation.blind.varying.polish import polished
from tvrestore.estimation.blind.varying.sites import FEW, MANY, SIDE, Sites
from tvrestore.estimation.blind.verdict import Found
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import SHARP, centred, is_round, moved, octave_for, within
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

NARROWEST = 2 * SIDE
_BETTER, _BLURRED = 0.035, 0.1
"""The least evidence for a grid: over one PSF, and over none."""
_WITH_SHARPENING = 1.4
"""On that, once the second question has been asked too."""
_CLOSE, _STREAKS_BEHIND = 0.03, 0.15
"""How far behind a family may be at a glance, and still be fitted. A turning streak looks like softness."""
_VARIATION, _TRIED = 0.2, 10
"""The credit for what a field's changes explain; and the sites that are deblurred."""
_BEYOND_SITES = 4
"""More nodes than sites along each axis. A blend of two PSFs is not the PSF between them."""


class Wish(NamedTuple):
    is_asked: bool = False
    """Otherwise a grid must be clearly better, and the blur not meant."""
    counts: Shape | None = None
    kind: str = "auto"
    size: int | None = None


class Varying(NamedTuple):
    grid: Grid | None = None
    name: str = ""
    is_meant: bool = False
    """The blur varies, but in a way that a photographer chooses."""
    generous: Grid | None = None
    """For a soft subject: one that reaches beyond its outline, which a solve then finds for itself."""


class _Candidate(NamedTuple):
    sites: Sites
    field: Field
    evidence: float
    varies: float
    """Over the one PSF, and over its own mean."""

    @property
    def standing(self) -> float:
        return self.evidence + _VARIATION * self.varies - self.field.family.charge


def _evidence(sites: Sites, before: Array, after: Array) -> float:
    return float(sites.details @ (before - after))


class _Search:
    def __init__(
        self, picture: Luminance, one: Found, wish: Wish, backend: Backend, pool: Executor
    ) -> None:
        self._picture, self._one, self._backend, self._pool = picture, one, backend, pool
        self._wish = wish

    def _bar(self, family: Family, sites: Sites, numbers: Array) -> float:
        """The least evidence. Lines pass for streaks, and a subject is only a part of the picture."""
        if self._one.psf.size > 1 and isinstance(family, Streaks) and is_round(self._one.psf):
            return 2 * _BETTER
        if self._one.psf.size > 1:
            return _BETTER
        return _BLURRED / (2 if is_a_soft_subject(sites, numbers) else 1)

    def levels(self) -> list[int]:
        """Those at which a window holds a shake of a usual size, and the one PSF; if asked, all finer."""
        space, psf = self._picture.space, self._one.psf
        by_size = 2 * int(math.log2(max(min(space) / (5 * SIDE), 1)))
        by_psf = octave_for(psf, space, 7, 3 * SIDE) if psf.size > 1 else by_size
        coarsest = max(by_size, by_psf)
        return sorted(range(0, coarsest + 1, 2) if self._wish.is_asked else {by_psf, coarsest})

    def _at_a_glance(self, level: int) -> tuple[dict[type[Family], float], Varying | None]:
        """What each family would gain if a few sites chose freely; and the verdict, if that settles it."""
        sites = Sites(self._picture, level, FEW, self._pool)
        plain, held = sites.misfits(SHARP), sites.misfits(self._one.psf)
        fits = {
            family: tried(family, sites, plain)
            for family in families_for(sites, self._one, self._wish.kind)
        }
        gains = {
            f: _evidence(sites, held, misfits) - f.charge for f, (misfits, _, _) in fits.items()
        }
        best = max(gains, key=gains.__getitem__)
        numbers = fits[best][1]
        verdict = Varying() if gains[best] + best.charge < self._bar(best, sites, numbers) else None
        if not verdict and self._is_meant(best, sites, numbers):
            verdict = Varying(is_meant=is_partly_sharp(numbers))
        return {type(family): gain for family, gain in gains.items()}, verdict

    def _is_meant(self, family: Family, sites: Sites, numbers: Array) -> bool:
        """A blur that one PSF undoes is everywhere, and so was not."""
        return self._one.psf.size == 1 and is_meant(family, sites, numbers)

    def best(self, level: int) -> _Candidate | Varying:
        gains, verdict = self._at_a_glance(level)
        if verdict and not self._wish.is_asked:
            return verdict
        sites = Sites(self._picture, level, MANY, self._pool)
        families, most = families_for(sites, self._one, self._wish.kind), max(gains.values())
        close = most - _CLOSE
        bars: dict[type[Family], float] = {Streaks: min(close, max(most - _STREAKS_BEHIND, -0.01))}
        best = self._best_of(
            [f for f in families if gains[type(f)] > bars.get(type(f), close)], sites
        )
        shaped = [family for family in families if isinstance(family, Streaks | Disks)]
        if not (shaped and isinstance(best.field.family, Gaussians)):
            return best
        # Softness may be the scene's own, and hide a blur that has a shape.
        if self._is_meant(best.field.family, sites, best.field.at(sites.places)):
            return best
        rival = self._best_of(shaped, sites.of_a_soft_scene())
        if _evidence(sites, best.field.misfits, rival.field.misfits) <= 0:
            return best
        return rival._replace(evidence=max(rival.evidence, best.evidence))

    def _best_of(self, families: Sequence[Family], sites: Sites) -> _Candidate:
        plain, held = sites.misfits(SHARP), sites.misfits(self._one.psf)
        counts = self._wish.counts or tuple(n + _BEYOND_SITES for n in sites.counts)
        candidates = []
        for family in families:
            field = field_of(family, sites, plain, counts)
            even = sites.misfits(family.psf(np.average(field.at(sites.places), 0, sites.details)))
            leads = (_evidence(sites, rival, field.misfits) for rival in (held, even))
            candidates.append(_Candidate(sites, field, *leads))
        return max(candidates, key=lambda one: one.standing)

    def _sharpening(self, sites: Sites, grid: Grid) -> float:
        def gain(site: int) -> float:
            both = (grid.at(*sites.places[site]), self._one.psf)
            taps, rival = (centred(moved(psf, 0, sites.level)) for psf in both)
            return gathering_gain(sites.windows[site], taps, rival, self._backend)

        busy = np.sort(np.argsort(-sites.details)[: len(sites) // 2])
        some = busy[:: max(len(busy) // _TRIED, 1)]
        return float(np.average(sites.map(gain, some), weights=sites.details[some]))

    def _finished(self, candidate: _Candidate) -> tuple[Grid, float]:
        sites, field, evidence, _ = candidate
        grid = (field if self._wish.counts else field.thinned()).grid()
        if sites.level or not isinstance(field.family, Streaks | Warps):
            return grid, evidence
        free = polished(grid, sites, self._backend)
        gained = _evidence(sites, sites.misfits(grid), sites.misfits(free))
        return (free, evidence + gained) if gained > 0 else (grid, evidence)

    def judged(self, candidate: _Candidate) -> Varying:
        """One that was asked for need only be better. A blur that is merely another does not vary."""
        (sites, field, evidence, varies), is_asked = candidate, self._wish.is_asked
        bar = self._bar(field.family, sites, numbers := field.at(sites.places)) / (
            3 if is_asked else 1
        )
        if evidence < 0.7 * bar or varies < _BETTER / (6 if is_asked else 2):
            return Varying()
        if not is_asked and self._is_meant(field.family, sites, numbers):
            return Varying(is_meant=True)
        grid, evidence = self._finished(candidate)
        score = evidence + SHARPENING * self._sharpening(sites, grid)
        is_better = evidence >= bar and (is_asked or score >= _WITH_SHARPENING * bar)
        if not is_better:
            return Varying()
        if (size := self._wish.size) and max(grid.kernels.shape[2:]) > size:
            grid = Grid([[within(psf, (size - 1) // 2) for psf in row] for row in grid.kernels])
        is_subject = is_a_soft_subject(sites, numbers)
        return Varying(grid, field.family.name, generous=field.widened() if is_subject else None)


def find_grid(
    picture: Luminance, one: Found, wish: Wish, backend: Backend, workers: int
) -> Varying:
    """`one` is the verdict on a single PSF."""
    if min(picture.space) < NARROWEST:
        return Varying()
    with ThreadPoolExecutor(workers) as pool:
        search = _Search(picture, one, wish, backend, pool)
        found = list(map(search.best, search.levels()))
        if not (candidates := [one for one in found if isinstance(one, _Candidate)]):
            return Varying(is_meant=any(one.is_meant for one in found if isinstance(one, Varying)))
        return search.judged(max(candidates, key=lambda one: one.standing))
