"""A proposal with the judge's marks, and which of several is best."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tvrestore.blind.free_form import Draft
from tvrestore.blind.judge import SHARPENING
from tvrestore.blind.simple_shapes import Proposal
from tvrestore.estimation.psf_measures import shape_measures, squeezed
from tvrestore.estimation.taps import likeness, widths
from tvrestore.fitted.network import Measures, network
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_SPRAWL = 0.009
"""Among drafts, the price of one twice as long. A faint tail along the scene's lines costs it little else."""
_DRAWN = 0.03
"""The credit of a PSF that lamps have drawn. Their clipping hides much of its worth from the judge."""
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


def entry_measures(entry: Entry) -> Measures:
    """Those that cost nothing more, once it has been tried."""
    psf, name = entry.proposal
    marks = {
        "evidence": entry.evidence,
        "finest evidence": entry.evidences[0],
        "coarsest evidence": entry.evidences[max(entry.evidences)],
        "sharpening": entry.sharpening,
        "finest sharpening": entry.sharpenings[0],
        "coarsest sharpening": entry.sharpenings[max(entry.evidences)],
    }
    return (
        {mark: squeezed(value) for mark, value in marks.items()}
        | {kind: float(str(name).startswith(kind)) for kind in ("disk", "motion", "gaussian")}
        | shape_measures(psf)
        | {"drawn by lamps": float(entry.credit > 0)}
        | {"lamps": math.log2(1 + entry.draft.lamps) if entry.draft else 0.0}
    )


def rival_measures(entries: list[Entry]) -> Measures:
    """With one value for each: its own marks, and how it stands beside the others."""
    rows = list(map(entry_measures, entries))
    own = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    marks = np.array([(entry.evidence, entry.sharpening, entry.score) for entry in entries]).T
    behind = np.arcsinh((marks.max(1, keepdims=True) - marks) / _SPRAWL)
    alike = [[likeness(a.proposal.psf, b.proposal.psf) for b in entries] for a in entries]
    return own | {
        **dict(zip(("evidence behind", "sharpening behind", "score behind"), behind, strict=True)),
        "longer than the shortest": own["length"] - own["length"].min(),
        "longer than the best": own["length"] - own["length"][marks[2].argmax()],
        "like the others": np.mean(alike, 1),
    }


def standings(entries: list[Entry]) -> Array:
    """The more that one is expected to gain, the higher. Their differences are log odds."""
    return network("ranking")(rival_measures(entries))[:, 0]


def _or_plain_streak(best: Entry, entries: list[Entry]) -> Entry:
    """Where a streak's length varies over the frame, a free form heaps its light at one end.

    That sharpens edges, but leaves their ghosts.
    """
    across, along = widths(best.proposal.psf)
    streak = next((one for one in entries if str(one.proposal.name).startswith("motion")), best)
    is_plain = across < _STRAIGHT * along and streak.evidence > _AS_LIKELY * best.evidence
    return streak if is_plain else best


def ranked(entries: list[Entry]) -> list[Entry]:
    """The best first."""
    if len(entries) < 2:
        return entries
    entries = [entries[n] for n in np.argsort(-standings(entries), kind="stable")]
    best = entries[0] if entries[0].proposal.name else _or_plain_streak(entries[0], entries)
    return sorted(entries, key=lambda entry: entry is not best)
