"""Whether a photograph's blur varies, how, and whether that was meant."""

from __future__ import annotations

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind.simple_shapes import Proposal
from tvrestore.blind.varying.deliberate import is_a_soft_subject, is_deliberate, is_partly_sharp
from tvrestore.blind.varying.families import (
    Disks,
    Family,
    Gaussians,
    Streaks,
    families_for,
)
from tvrestore.blind.varying.field import tried
from tvrestore.blind.varying.sites import FEW, MANY, SIDE, Sites
from tvrestore.blind.varying.trials import (
    BETTER,
    CLOSE,
    Candidate,
    Trials,
    evidence_between,
)
from tvrestore.blind.verdict import CROP, Found, lead_in
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.psf_fit import IN_PART
from tvrestore.estimation.taps import centred, is_formula, likeness, octave_for, widths, within
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated blur that varies, and the real and the sharp photographs.
NARROWEST = 2 * SIDE
"""The shorter side below which no grid is looked for."""
_BLURRED = 0.1
"""The least evidence for a grid over no PSF."""
_TRIED = 6
"""How many sites the judge is asked about."""
_REFUTED = 0.05
"""How much better a site must fit no blur than the grid's, to count against it."""
_WIDTH = 7
"""The one PSF's width, as a standard deviation, at the size that is fitted."""


class Wish(NamedTuple):
    is_asked: bool = False
    """Otherwise a grid must be clearly better, and the blur not meant."""
    counts: Shape | None = None
    kind: str = "auto"
    size: int | None = None


class Varying(NamedTuple):
    grid: Grid | None = None
    name: str = ""
    is_deliberate: bool = False
    """The blur varies, but in a way that a photographer chooses."""
    generous: Grid | None = None
    """For a soft subject: one that reaches beyond its outline, which a solve then finds for itself."""
    doubt: str | None = None


def _doubt(sites: Sites, grid: Grid) -> str | None:
    """A grid changes smoothly, so beside a sharp outline it takes sharp parts for blurred ones."""
    lacking = sites.details @ (sites.misfits(grid) - sites.plain > _REFUTED)
    if lacking <= IN_PART:
        return None
    return f"its grid does not hold in {lacking:.0%} of the detail, which may get echoes; {CROP}"


class _Search:
    def __init__(
        self, picture: Luminance, one: Found, wish: Wish, backend: Backend, pool: Executor
    ) -> None:
        self._picture, self._one, self._backend, self._pool = picture, one, backend, pool
        self._wish, self._trials = wish, Trials(one.psf, wish.counts, backend)

    def _bar(self, family: Family, sites: Sites, numbers: Array) -> float:
        """The least evidence. Lines pass for streaks, and a subject is only a part of the picture."""
        if self._trials.has_a_round_psf and isinstance(family, Streaks):
            return 2 * BETTER
        if self._one.psf.size > 1:
            return BETTER
        return _BLURRED / (2 if is_a_soft_subject(sites, numbers) else 1)

    def levels(self) -> list[int]:
        """Those at which a window holds a shake of a usual size, and the one PSF; if asked, all finer."""
        space, psf = self._picture.space, self._one.psf
        by_size = 2 * int(math.log2(max(min(space) / (5 * SIDE), 1)))
        by_psf = octave_for(psf, space, _WIDTH, 3 * SIDE) if psf.size > 1 else by_size
        coarsest = max(by_size, by_psf)
        return sorted(range(0, coarsest + 1, 2) if self._wish.is_asked else {by_psf, coarsest})

    def _at_a_glance(self, level: int) -> tuple[dict[type[Family], float], Varying | None]:
        """What each family would gain if a few sites chose freely; and the verdict, if that settles it."""
        sites = Sites(self._picture, level, FEW, self._pool)
        held = sites.misfits(self._one.psf)
        fits = {
            family: tried(family, sites)
            for family in families_for(sites, self._one, self._wish.kind)
        }
        gains = {
            f: evidence_between(sites, held, misfits) - f.charge
            for f, (misfits, _, _) in fits.items()
        }
        best = max(gains, key=gains.__getitem__)
        numbers = fits[best][1]
        verdict = Varying() if gains[best] + best.charge < self._bar(best, sites, numbers) else None
        if not verdict and self._one.psf.size == 1 and is_deliberate(best, sites, numbers):
            verdict = Varying(is_deliberate=is_partly_sharp(numbers))
        return {type(family): gain for family, gain in gains.items()}, verdict

    def _is_deliberate(self, family: Family, sites: Sites, numbers: Array) -> bool:
        """Shake that one PSF undoes is everywhere, and so was not. Behind defocus, a background may be."""
        is_defocus = self._trials.has_a_round_psf and isinstance(family, Disks | Gaussians)
        return (self._one.psf.size == 1 or is_defocus) and is_deliberate(family, sites, numbers)

    def best(self, level: int) -> Candidate | Varying:
        gains, verdict = self._at_a_glance(level)
        if verdict and not self._wish.is_asked:
            return verdict
        sites = Sites(self._picture, level, MANY, self._pool)
        families, most = families_for(sites, self._one, self._wish.kind), max(gains.values())
        hopeful = [f for f in families if gains[type(f)] > most - CLOSE]
        return self._trials.winner(hopeful, families, sites)

    def _is_refused(self, sites: Sites, grid: Grid, family: Family) -> bool:
        """By the judge of single PSFs, two to one, in the detailed parts where it differs from the one PSF.

        A tie is not enough, since the spectra of all sites have spoken for it.
        """
        rival = Proposal(self._one.psf, self._one.name)
        psfs = [centred(grid.at(*place)) for place in sites.places]
        stakes = sites.details * [
            (1 - likeness(psf, rival.psf)) * max(widths(psf)[1], widths(rival.psf)[1])
            for psf in psfs
        ]

        def vote(site: int) -> float:
            psf, part = psfs[site], self._picture.part(sites.around(site))
            proposal = Proposal(psf, family.kind if is_formula(psf) else None)
            return math.tanh(lead_in(part, proposal, rival, self._backend) / 2)

        shares = (np.arange(_TRIED) + 0.5) / _TRIED
        drawn = np.searchsorted(np.cumsum(stakes), shares * stakes.sum())
        some, counts = np.unique(drawn, return_counts=True)
        return bool(counts @ sites.map(vote, some) < -_TRIED / 3)

    def judged(self, candidate: Candidate) -> Varying:
        """One that was asked for need only be better. A blur that is merely another does not vary."""
        (sites, field, evidence, varies, _), is_asked = candidate, self._wish.is_asked
        bar = self._bar(field.family, sites, numbers := field.at(sites.places)) / (
            3 if is_asked else 1
        )
        if evidence < bar or varies < BETTER / (6 if is_asked else 2):
            return Varying()
        if not is_asked and self._is_deliberate(field.family, sites, numbers):
            return Varying(is_deliberate=True)
        _, _, evidence, _, grid = self._trials.finished(candidate)
        assert grid
        if evidence < bar or (not is_asked and self._is_refused(sites, grid, field.family)):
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
        if not (candidates := [one for one in found if isinstance(one, Candidate)]):
            return Varying(
                is_deliberate=any(one.is_deliberate for one in found if isinstance(one, Varying))
            )
        return search.judged(max(candidates, key=lambda one: one.standing))
