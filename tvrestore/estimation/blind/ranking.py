"""A proposal with the judge's marks, and which of several is best."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from tvrestore.estimation.blind.free_form import Draft
from tvrestore.estimation.blind.judge import SHARPENING
from tvrestore.estimation.blind.simple_shapes import Proposal
from tvrestore.estimation.taps import is_round, widths

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_BLOB, _SMOOTH, _SPRAWL = 0.1, 0.04, 0.009
"""Charges for fitting anything, as shares of the score: of a free form that is round, and of a
Gaussian, which has no zeros to get wrong. And the price of a PSF twice as long, since a faint tail
along the scene's own lines costs it little else."""
_DRAWN = 0.03
"""The credit of a PSF that lamps have drawn. Their clipping hides much of its worth from the judge."""
_PROOF = 0.042
"""For each doubling of the length. Depth of field and the scene's lines lend a little to any long PSF."""
_CLEARER = 0.015
"""Less of a difference than this is none."""
_STRAIGHT, _AS_LIKELY = 0.15, 0.88
"""A straight free form's width over its length; and the share of its evidence that a streak needs."""


class Entry(NamedTuple):
    proposal: Proposal
    evidences: dict[int, float]
    sharpenings: dict[int, float]
    """Both by level."""
    draft: Draft | None = None

    @property
    def evidence(self) -> float:
        return sum(self.evidences.values())

    @property
    def sharpening(self) -> float:
        return sum(self.sharpenings.values())

    @property
    def score(self) -> float:
        return self.score_from(0)

    @property
    def standing(self) -> float:
        psf, name = self.proposal
        share = _SMOOTH * name.startswith("gaussian") if name else _BLOB * is_round(psf)
        return self.score - share * abs(self.score) - self.sprawl + self.credit

    @property
    def credit(self) -> float:
        return _DRAWN if self.draft and self.draft.is_drawn else 0.0

    @property
    def sprawl(self) -> float:
        return _SPRAWL * math.log2(max(widths(self.proposal.psf)[1], 1))

    @property
    def reached(self) -> int:
        """The finest level at which it can be fairly judged."""
        return min(self.draft.level // 2 * 2, max(self.evidences)) if self.draft else 0

    def score_from(self, level: int) -> float:
        levels = (n for n in self.sharpenings if n >= level)
        return sum(self.evidences[n] + SHARPENING * self.sharpenings[n] for n in levels)

    def net_from(self, level: int) -> float:
        return self.score_from(level) - self.sprawl + self.credit


def by_evidence(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: -entry.evidence)


def lead(entry: Entry, entries: list[Entry]) -> float:
    """Over its strongest rival, at the sizes that both have reached."""
    pairs = ((other, max(entry.reached, other.reached)) for other in entries if other is not entry)
    return min(
        (entry.net_from(n) - other.net_from(n) for other, n in pairs),
        default=0,
    )


def _is_unproven(entry: Entry, entries: list[Entry]) -> bool:
    """A long free form must clearly beat each proposal under half its length: the longer, the more."""
    if entry.proposal.name or entry.credit:
        return False
    length, marks = widths(entry.proposal.psf)[1], entry.evidence + entry.sharpening
    rivals = ((one, length / max(widths(one.proposal.psf)[1], 1)) for one in entries)
    return any(
        marks < one.evidence + one.sharpening + _PROOF * math.log2(ratio)
        for one, ratio in rivals
        if ratio > 2
    )


def _or_plain_streak(best: Entry, entries: list[Entry]) -> Entry:
    """Where a streak's length varies over the frame, a free form heaps its light at one end.

    That sharpens edges, but leaves their ghosts.
    """
    across, along = widths(best.proposal.psf)
    streak = next((one for one in entries if str(one.proposal.name).startswith("motion")), best)
    is_plain = across < _STRAIGHT * along and streak.evidence > _AS_LIKELY * best.evidence
    return streak if is_plain else best


def ranked(entries: list[Entry]) -> list[Entry]:
    """The best first. Between free forms that are all but level, the spectrum decides."""
    proven = [entry for entry in entries if not _is_unproven(entry, entries)]
    if not proven:
        return []
    best = max(proven, key=lambda entry: entry.standing)
    if not best.proposal.name:
        level = (one for one in proven if one.standing > best.standing - _CLEARER)
        best = max(
            (one for one in level if not one.proposal.name),
            key=lambda one: one.evidence + one.credit,
        )
        best = _or_plain_streak(best, proven)
    return sorted(entries, key=lambda entry: (entry is not best, -entry.standing))
