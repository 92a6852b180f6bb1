"""Whether a photograph's blur varies, how, and whether that was meant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.agreement import IN_PART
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
from tvrestore.estimation.blind.varying.sites import FEW, MANY, SIDE, SOFT_SCENE, Sites
from tvrestore.estimation.blind.verdict import CROP, Found
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import SHARP, centred, is_round, moved, octave_for, widths, within
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

NARROWEST = 2 * SIDE
_BETTER, _BLURRED = 0.035, 0.1
"""The least evidence for a grid: over one PSF, and over none."""
_WITH_SHARPENING = 1.4
"""On that, once the second question has been asked too."""
_CLOSE, _STREAKS_BEHIND = 0.03, 0.15
"""How far behind a family may be at a glance, and still be fitted. A turning streak looks like softness."""
_WITHIN_REACH, _FOR_DISKS = 0.1, 0.005
"""How far behind streaks may be, and get a second trial; and the lead that disks need over softness."""
_REFUTED = 0.05
"""How much better a site must fit no blur than the grid's, to count against it."""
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
    doubt: str | None = None


class _Candidate(NamedTuple):
    sites: Sites
    field: Field
    evidence: float
    varies: float
    """Over the one PSF, and over its own mean."""
    grid: Grid | None = None
    """Once it is finished."""

    @property
    def standing(self) -> float:
        return self.evidence + _VARIATION * self.varies - self.field.family.charge


def _evidence(sites: Sites, before: Array, after: Array) -> float:
    return float(sites.details @ (before - after))


def _doubt(sites: Sites, grid: Grid) -> str | None:
    """A grid changes smoothly, so beside a sharp outline it takes sharp parts for blurred ones."""
    lacking = sites.details @ (sites.misfits(grid) - sites.misfits(SHARP) > _REFUTED)
    if lacking <= IN_PART:
        return None
    return f"its grid does not hold in {lacking:.0%} of the detail, which may get echoes; {CROP}"


class _Search:
    def __init__(
        self, picture: Luminance, one: Found, wish: Wish, backend: Backend, pool: Executor
    ) -> None:
        self._picture, self._one, self._backend, self._pool = picture, one, backend, pool
        self._wish, self._has_a_round_psf = wish, one.psf.size > 1 and is_round(one.psf)
        self._may_be_a_soft_scene = self._has_a_round_psf and widths(one.psf)[1] < SOFT_SCENE

    def _bar(self, family: Family, sites: Sites, numbers: Array) -> float:
        """The least evidence. Lines pass for streaks, and a subject is only a part of the picture."""
        if self._has_a_round_psf and isinstance(family, Streaks):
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
        if not verdict and self._one.psf.size == 1 and is_meant(best, sites, numbers):
            verdict = Varying(is_meant=is_partly_sharp(numbers))
        return {type(family): gain for family, gain in gains.items()}, verdict

    def _is_meant(self, family: Family, sites: Sites, numbers: Array) -> bool:
        """Shake that one PSF undoes is everywhere, and so was not. Behind defocus, a ground may be."""
        is_defocus = self._has_a_round_psf and isinstance(family, Disks | Gaussians)
        return (self._one.psf.size == 1 or is_defocus) and is_meant(family, sites, numbers)

    def best(self, level: int) -> _Candidate | Varying:
        gains, verdict = self._at_a_glance(level)
        if verdict and not self._wish.is_asked:
            return verdict
        sites = Sites(self._picture, level, MANY, self._pool)
        families, most = families_for(sites, self._one, self._wish.kind), max(gains.values())
        close = most - _CLOSE
        bars: dict[type[Family], float] = {Streaks: min(close, max(most - _STREAKS_BEHIND, -0.01))}
        hopeful = [f for f in families if gains[type(f)] > bars.get(type(f), close)]
        return self._after_a_second_trial(self._ranked(hopeful, sites), families)

    def _after_a_second_trial(
        self, ranked: Sequence[_Candidate], families: Sequence[Family]
    ) -> _Candidate:
        """Of those that the first trial is unfair to."""
        best, *others = ranked
        family, behind = best.field.family, best.standing - _WITHIN_REACH
        streaks = [c for c in others if isinstance(c.field.family, Streaks) and c.standing > behind]
        if isinstance(family, Warps) and streaks and best.evidence >= _BETTER:
            # A warped path has a bend, which straight streaks get only when they are finished.
            return max(map(self._finished, (best, *streaks)), key=lambda one: one.standing)
        if isinstance(family, Streaks) and self._may_be_a_soft_scene:
            return self._ranked([family], best.sites.of_a_soft_scene())[0]
        if isinstance(family, Disks):
            return self._behind_softness(best, [one.field.family for one in streaks])
        shaped = [other for other in families if isinstance(other, Streaks | Disks)]
        return self._behind_softness(best, shaped) if isinstance(family, Gaussians) else best

    def _behind_softness(self, soft: _Candidate, shaped: Sequence[Family]) -> _Candidate:
        """Softness may be the scene's own, and hide a blur that has a shape."""
        sites, field = soft.sites.of_a_soft_scene(), soft.field
        if not shaped:
            return soft
        rival, shapeless = self._ranked(shaped, sites)[0], (field.misfits, sites.misfits(SHARP))
        lead = min(_evidence(sites, one, rival.field.misfits) for one in shapeless)
        if lead <= (_CLOSE if isinstance(rival.field.family, Streaks) else _FOR_DISKS):
            return soft
        return rival._replace(evidence=max(rival.evidence, soft.evidence))

    def _ranked(self, families: Sequence[Family], sites: Sites) -> list[_Candidate]:
        plain, held = sites.misfits(SHARP), sites.misfits(self._one.psf)
        counts = self._wish.counts or tuple(n + _BEYOND_SITES for n in sites.counts)
        candidates = []
        for family in families:
            field = field_of(family, sites, plain, counts)
            even = sites.misfits(family.psf(np.average(field.at(sites.places), 0, sites.details)))
            evidence, varies = (_evidence(sites, rival, field.misfits) for rival in (held, even))
            candidates.append(_Candidate(sites, field, evidence, varies))
        return sorted(candidates, key=lambda one: -one.standing)

    def _sharpening(self, sites: Sites, grid: Grid) -> float:
        """Over the one PSF; unless that may be undoing the scene's own softness."""
        one = SHARP if sites.may_be_soft and self._may_be_a_soft_scene else self._one.psf

        def gain(site: int) -> float:
            both = (grid.at(*sites.places[site]), one)
            taps, rival = (centred(moved(psf, 0, sites.level)) for psf in both)
            return gathering_gain(sites.windows[site], taps, rival, self._backend)

        busy = np.sort(np.argsort(-sites.details)[: len(sites) // 2])
        some = busy[:: max(len(busy) // _TRIED, 1)]
        return float(np.average(sites.map(gain, some), weights=sites.details[some]))

    def _finished(self, candidate: _Candidate) -> _Candidate:
        sites, field, evidence, _, grid = candidate
        if grid:
            return candidate
        grid = (field if self._wish.counts else field.thinned()).grid()
        if not sites.level and isinstance(field.family, Streaks | Warps):
            free = polished(grid, sites, self._backend)
            if (gained := _evidence(sites, sites.misfits(grid), sites.misfits(free))) > 0:
                grid, evidence = free, evidence + gained
        return candidate._replace(evidence=evidence, grid=grid)

    def judged(self, candidate: _Candidate) -> Varying:
        """One that was asked for need only be better. A blur that is merely another does not vary."""
        (sites, field, evidence, varies, _), is_asked = candidate, self._wish.is_asked
        bar = self._bar(field.family, sites, numbers := field.at(sites.places)) / (
            3 if is_asked else 1
        )
        if evidence < 0.7 * bar or varies < _BETTER / (6 if is_asked else 2):
            return Varying()
        if not is_asked and self._is_meant(field.family, sites, numbers):
            return Varying(is_meant=True)
        _, _, evidence, _, grid = self._finished(candidate)
        assert grid
        score = evidence + SHARPENING * self._sharpening(sites, grid)
        is_better = evidence >= bar and (is_asked or score >= _WITH_SHARPENING * bar)
        if not is_better:
            return Varying()
        if (size := self._wish.size) and max(grid.kernels.shape[2:]) > size:
            grid = Grid([[within(psf, (size - 1) // 2) for psf in row] for row in grid.kernels])
        is_subject = is_a_soft_subject(sites, numbers)
        generous = field.widened() if is_subject else None
        doubt = None if is_subject else _doubt(sites, grid)
        return Varying(grid, field.family.name, generous=generous, doubt=doubt)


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
