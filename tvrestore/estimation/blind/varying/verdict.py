"""Whether a photograph's blur varies, how, and whether that was meant."""

from __future__ import annotations

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blind.judge import SHARPENING, gathering_gain
from tvrestore.estimation.blind.varying.families import Family, Streaks, Warps, families_for
from tvrestore.estimation.blind.varying.field import Field, field_of, tried
from tvrestore.estimation.blind.varying.intent import is_meant, is_partly_sharp
from tvrestore.estimation.blind.varying.polish import polished
from tvrestore.estimation.blind.varying.sites import FEW, MANY, SIDE, Sites
from tvrestore.estimation.blind.verdict import Found
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import SHARP, centred, moved, octave_for
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

NARROWEST = 2 * SIDE
_BETTER, _BLURRED = 0.035, 0.1
"""The least evidence for a grid: over one PSF, and over none."""
_WITH_SHARPENING = 1.4
"""On that, once the second question has been asked too."""
_CLOSE, _TRIED = 0.03, 10
"""How far behind a family may be at a glance, and still be fitted; and the sites that are deblurred."""
_BEYOND_SITES = 4
"""More nodes than sites along each axis. A blend of two PSFs is not the PSF between them."""
import os


def LOG(*a):
    if os.environ.get("LOG"):
        print("   ", *a)


class Varying(NamedTuple):
    grid: Grid | None = None
    name: str = ""
    is_meant: bool = False
    """The blur varies, but in a way that a photographer chooses."""


class _Candidate(NamedTuple):
    sites: Sites
    field: Field
    evidence: float
    """Over the one PSF."""


def _evidence(sites: Sites, before: Array, after: Array) -> float:
    return float(sites.details @ (before - after))


class _Search:
    def __init__(self, picture: Luminance, one: Found, backend: Backend, pool: Executor) -> None:
        self._picture, self._one, self._backend, self._pool = picture, one, backend, pool
        self._bar = _BETTER if one.psf.size > 1 else _BLURRED

    def levels(self) -> range:
        """From that at which a window holds the one PSF, or any shake of a usual size, to the finest."""
        space, psf = self._picture.space, self._one.psf
        by_size = 2 * int(math.log2(max(min(space) / (5 * SIDE), 1)))
        return range(octave_for(psf, space, 7, 3 * SIDE) if psf.size > 1 else by_size, -1, -2)

    def _at_a_glance(self, level: int) -> tuple[dict[type[Family], float], Varying | None]:
        """What each family would gain if a few sites chose freely; and the verdict, if that settles it."""
        sites = Sites(self._picture, level, FEW, self._pool)
        plain, held = sites.misfits([SHARP]), sites.misfits([self._one.psf])
        fits = {family: tried(family, sites, plain) for family in families_for(sites, self._one)}
        gains = {
            f: _evidence(sites, held, misfits) - f.charge for f, (misfits, _, _) in fits.items()
        }
        best = max(gains, key=gains.__getitem__)
        LOG("glance", {f.name: round(100 * g) for f, g in gains.items()})
        verdict, numbers = Varying() if gains[best] < self._bar else None, fits[best][1]
        if not verdict and self._is_meant(best, sites, numbers):
            verdict = Varying(is_meant=is_partly_sharp(numbers))
        return {type(family): gain for family, gain in gains.items()}, verdict

    def _is_meant(self, family: Family, sites: Sites, numbers: Array) -> bool:
        """A blur that one PSF undoes is everywhere, and so was not."""
        return self._one.psf.size == 1 and is_meant(family, sites, numbers)

    def best(self, level: int, counts: Shape | None, is_asked: bool) -> _Candidate | Varying:
        gains, verdict = self._at_a_glance(level)
        if verdict and not is_asked:
            return verdict
        sites = Sites(self._picture, level, MANY, self._pool)
        plain, held = sites.misfits([SHARP]), sites.misfits([self._one.psf])
        counts = counts or tuple(n + _BEYOND_SITES for n in sites.counts)
        fields = [
            field_of(family, sites, plain, counts)
            for family in families_for(sites, self._one)
            if gains[type(family)] > max(gains.values()) - _CLOSE
        ]
        LOG(
            "fields",
            {f.family.name: round(100 * _evidence(sites, held, f.misfits), 1) for f in fields},
        )
        field = max(fields, key=lambda one: _evidence(sites, held, one.misfits) - one.family.charge)
        return _Candidate(sites, field, _evidence(sites, held, field.misfits))

    def _sharpening(self, sites: Sites, grid: Grid) -> float:
        def gain(site: int) -> float:
            both = (grid.at(*sites.places[site]), self._one.psf)
            taps, rival = (centred(moved(psf, 0, sites.level)) for psf in both)
            return gathering_gain(sites.windows[site], taps, rival, self._backend)

        busy = np.sort(np.argsort(-sites.details)[: len(sites) // 2])
        some = busy[:: max(len(busy) // _TRIED, 1)]
        return float(np.average(sites.map(gain, some), weights=sites.details[some]))

    def _finished(self, candidate: _Candidate) -> tuple[Grid, float]:
        sites, field, evidence = candidate
        grid = field.grid()
        if sites.level or not isinstance(field.family, Streaks | Warps):
            return grid, evidence
        free = polished(grid, sites, self._backend)
        gained = _evidence(
            sites, field.misfits, sites.misfits([free.at(*at) for at in sites.places])
        )
        return (free, evidence + gained) if gained > 0 else (grid, evidence)

    def judged(self, candidate: _Candidate, is_asked: bool) -> Varying:
        """One that was asked for need only be better. A blur that is merely another does not vary."""
        sites, field, evidence = candidate
        numbers, bar = field.at(sites.places), self._bar / (3 if is_asked else 1)
        even = sites.misfits([field.family.psf(np.average(numbers, 0, sites.details))])
        varies = _evidence(sites, even, field.misfits)
        LOG("varies", round(100 * varies, 1))
        if evidence < 0.7 * bar or varies < _BETTER / (6 if is_asked else 2):
            return Varying()
        if not is_asked and self._is_meant(field.family, sites, numbers):
            return Varying(is_meant=True)
        grid, evidence = self._finished(candidate)
        score = evidence + SHARPENING * self._sharpening(sites, grid)
        LOG("final", round(100 * evidence, 1), round(100 * score, 1))
        is_better = evidence >= bar and (is_asked or score >= _WITH_SHARPENING * bar)
        return Varying(grid, field.family.name) if is_better else Varying()


def find_grid(
    picture: Luminance, one: Found, asked: bool | Shape, backend: Backend, workers: int
) -> Varying:
    """`one` is the verdict on a single PSF. `asked` may be the counts of nodes."""
    if min(picture.space) < NARROWEST:
        return Varying()
    counts, is_asked = None if isinstance(asked, bool) else asked, bool(asked)
    with ThreadPoolExecutor(workers) as pool:
        search = _Search(picture, one, backend, pool)
        levels = search.levels()[: None if is_asked else 1]
        found = [search.best(level, counts, is_asked) for level in levels]
        if isinstance(first := found[0], Varying):
            return first
        candidates = (one for one in found if isinstance(one, _Candidate))
        return search.judged(max(candidates, key=lambda one: one.evidence), is_asked)
