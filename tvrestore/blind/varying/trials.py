"""Which family of PSFs explains a photograph's sites best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind.varying.families import (
    Disks,
    Family,
    Gaussians,
    Streaks,
    Warps,
)
from tvrestore.blind.varying.field import Field, field_of
from tvrestore.blind.varying.polish import polished
from tvrestore.blind.varying.sites import SOFT_SCENE, Sites
from tvrestore.estimation.taps import is_round, widths
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated blur that varies, and the real and the sharp photographs.
BETTER = 0.035
"""The least evidence for a grid over one PSF."""
CLOSE = 0.03
"""The difference in evidence that does not tell two families apart."""
_WITHIN_REACH = 0.1
"""How far behind streaks may be, and get a second trial."""
_VARIATION = 0.2
"""The credit for what a field's changes explain."""
_BEYOND_SITES = 4
"""More nodes than sites along each axis. A blend of two PSFs is not the PSF between them."""


class Candidate(NamedTuple):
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


def evidence_between(sites: Sites, before: Array, after: Array) -> float:
    return float(sites.details @ (before - after))


class Trials:
    """Against the one PSF that was found. `counts` are those of the nodes, if they were asked for."""

    def __init__(self, psf: Array, counts: Shape | None, backend: Backend) -> None:
        self._psf, self._counts, self._backend = psf, counts, backend
        self.has_a_round_psf = psf.size > 1 and is_round(psf)
        self.may_be_a_soft_scene = self.has_a_round_psf and widths(psf)[1] < SOFT_SCENE

    def winner(
        self, hopeful: Sequence[Family], families: Sequence[Family], sites: Sites
    ) -> Candidate:
        """Of the hopeful families; after a second trial for any that the first is unfair to."""
        best, *others = self._ranked(hopeful, sites)
        family, behind = best.field.family, best.standing - _WITHIN_REACH
        streaks = [c for c in others if isinstance(c.field.family, Streaks) and c.standing > behind]
        if isinstance(family, Warps) and streaks and best.evidence >= BETTER:
            # A warped path has a bend, which straight streaks get only when they are finished.
            return max(map(self.finished, (best, *streaks)), key=lambda one: one.standing)
        if isinstance(family, Streaks) and self.may_be_a_soft_scene:
            return self._ranked([family], best.sites.of_a_soft_scene())[0]
        if isinstance(family, Disks):
            return self._behind_softness(best, [one.field.family for one in streaks])
        shaped = [other for other in families if isinstance(other, Streaks | Disks)]
        return self._behind_softness(best, shaped) if isinstance(family, Gaussians) else best

    def _behind_softness(self, soft: Candidate, shaped: Sequence[Family]) -> Candidate:
        """Softness may be the scene's own, and hide a blur that has a shape."""
        if not shaped:
            return soft
        sites, field = soft.sites.of_a_soft_scene(), soft.field
        rival, shapeless = self._ranked(shaped, sites)[0], (field.misfits, sites.plain)
        lead = min(evidence_between(sites, one, rival.field.misfits) for one in shapeless)
        if lead <= (CLOSE if isinstance(rival.field.family, Streaks) else 0):
            return soft
        return rival._replace(evidence=max(rival.evidence, soft.evidence))

    def _ranked(self, families: Sequence[Family], sites: Sites) -> list[Candidate]:
        held = sites.misfits(self._psf)
        counts = self._counts or tuple(n + _BEYOND_SITES for n in sites.counts)
        candidates = []
        for family in families:
            field = field_of(family, sites, counts)
            even = sites.misfits(family.psf(np.average(field.at(sites.places), 0, sites.details)))
            evidence, varies = (
                evidence_between(sites, rival, field.misfits) for rival in (held, even)
            )
            candidates.append(Candidate(sites, field, evidence, varies))
        return sorted(candidates, key=lambda one: -one.standing)

    def finished(self, candidate: Candidate) -> Candidate:
        sites, field, evidence, _, grid = candidate
        if grid:
            return candidate
        grid = (field if self._counts else field.thinned()).grid()
        if not sites.level and isinstance(field.family, Streaks | Warps):
            free = polished(grid, sites, self._backend)
            if (gained := evidence_between(sites, sites.misfits(grid), sites.misfits(free))) > 0:
                grid, evidence = free, evidence + gained
        return candidate._replace(evidence=evidence, grid=grid)
