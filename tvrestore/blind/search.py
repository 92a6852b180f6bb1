"""Propose, then verify. docs/finding-blur.md gives the reasoning."""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind import simple_shapes
from tvrestore.blind.free_form import POLISHING_PRICES, Draft, FreeForm, Style
from tvrestore.blind.judge import Judge
from tvrestore.blind.light_streaks import light_streaks
from tvrestore.blind.marks import first_marks
from tvrestore.blind.mending import mended
from tvrestore.blind.ranking import Entry, by_evidence, lead, ranked
from tvrestore.blind.simple_shapes import Proposal
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import likeness, thinned
from tvrestore.fitted.network import network
from tvrestore.support.arrays import Array

SIMPLE = {
    "disk": simple_shapes.disks,
    "motion": simple_shapes.streaks,
    "gaussian": simple_shapes.gaussians,
}
# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_SEVERAL = 2.5
"""How many lamps must draw alike, to be evidence."""
_EMPTY = 1e-3
"""The error of a PSF whose zeros are empty."""
_CLOSE = 0.1
"""How far behind in evidence a proposal may be, and still be tried on the picture."""

# Leaving out weak edges lets a long, faint path grow. Evenly or not, the two find different ones.
FROM_A_POINT = (
    Style(4e-3, 0.1, spare=50, weak=0.3),
    Style(4e-3, 0.15, spare=50, weak=0.4, evenly=False),
)
_FROM_A_LINE = Style(4e-3, 0.08, rounds=7, spare=5, window=230)
_FROM_A_LIGHT = Style(1e-3, 0.08, rounds=6, spare=5)
_SAME, _SAME_FINALIST, _SAME_START = 0.97, 0.85, 0.6
"""The likeness from which two are the same: as proposals, as finalists, and as starts."""
_TRACE_WIDTH, _LINE_WIDTH = 24, 14
"""A seed's width in pixels at its first level: a lamp's trace, and a streak."""


class Search:
    """`backend` has one thread, and `pool` shares the proposals among the cores."""

    def __init__(self, picture: Luminance, largest: int, backend: Backend, pool: Executor) -> None:
        self._picture, self._largest, self._backend, self._pool = picture, largest, backend, pool
        self.judge, self._free = Judge(picture, backend), FreeForm(picture, largest, backend)

    def _screened(self, proposal: Proposal, draft: Draft | None = None) -> Entry:
        return Entry(proposal, self.judge.evidence(proposal.psf), {}, draft)

    def _drafted(self, draft: Draft) -> Entry:
        return self._screened(Proposal(draft.psf), draft)

    def _tried(self, entry: Entry, finest: int = 0) -> Entry:
        missing = [n for n in entry.evidences if n >= finest and n not in entry.sharpenings]
        if not missing:
            return entry
        return entry._replace(sharpenings=self.judge.sharpening(entry.proposal.psf, finest))

    def _simple(self, kind: str) -> list[Entry]:
        """The best first, and no two alike."""
        found: list[Proposal] = []
        for level, spectrum in self.judge.spectra.items():
            found += [
                proposal
                for proposal in SIMPLE[kind](spectrum, level, self._largest)
                if all(likeness(proposal.psf, other.psf) < _SAME for other in found)
            ]
        return by_evidence(map(self._screened, found))

    def _from_lights(self) -> Draft | None:
        if (lights := light_streaks(self._picture, self._largest)) is None:
            return None
        seed, count = lights
        draft = self._free.from_a_seed(seed, _TRACE_WIDTH, 1, _FROM_A_LIGHT)
        is_drawn = self._picture.is_night and count >= _SEVERAL
        return draft._replace(lamps=count * self._picture.is_clipped, is_drawn=is_drawn)

    def _finished(self, entry: Entry) -> Entry:
        """A finer level is taken only while it helps. Beyond that, the taps would fit the noise."""
        assert entry.draft
        draft = entry.draft
        while finer := self._free.finer(draft):
            if (tried := self._drafted(finer)).evidence < entry.evidence:
                break
            draft, entry = finer, tried
        return by_evidence([entry, self._drafted(self._free.settled(draft))])[0]

    def _free_forms(self, streaks: list[Entry]) -> list[Entry]:
        free, lines = self._free, list[Array]()
        for psf in (entry.proposal.psf for entry in streaks):
            lines += [psf] if all(likeness(psf, other) < _SAME_START for other in lines) else []
        lines[2:] = [max(lines[2:], key=np.size)] if lines[2:] else []
        starts: list[Callable[[], Draft | None]] = [
            *(functools.partial(free.from_a_point, style) for style in FROM_A_POINT),
            self._from_lights,
            *(
                functools.partial(free.from_a_seed, psf, _LINE_WIDTH, 2, _FROM_A_LINE)
                for psf in lines
            ),
        ]

        def started(start: Callable[[], Draft | None]) -> Entry | None:
            if (draft := start()) is None:
                return None
            entry = self._drafted(draft)
            return self._tried(entry, entry.reached)

        drafts = [entry for entry in self._pool.map(started, starts) if entry]
        first, *others = sorted(drafts, key=lambda entry: -lead(entry, drafts))
        rivals = [one for one in others if lead(one, [first]) > -_CLOSE / 2]
        unlike = [
            one for one in rivals if likeness(one.proposal.psf, first.proposal.psf) < _SAME_FINALIST
        ]
        at_full_size = [one for one in rivals if one.draft and not one.draft.level]
        finalists = {id(one): one for one in (first, *unlike[:1], *at_full_size[:1])}
        rest = (one for one in drafts if not one.reached and id(one) not in finalists)
        return [*self._pool.map(self._finished, finalists.values()), *rest]

    def _is_certain(self, entries: list[Entry]) -> bool:
        """A disk or streak whose zeros are all there, and empty, leaves nothing for a free form to find."""
        if len(entries) < 2:
            return False
        first, second = by_evidence(entries)[:2]
        psf, is_smooth = first.proposal.psf, str(first.proposal.name).startswith("gaussian")
        return (
            not is_smooth
            and first.evidence > second.evidence + _CLOSE
            and self.judge.error(psf) < _EMPTY
        )

    def _is_worth_more(self, simple: list[Entry]) -> bool:
        """Free forms take most of the time, and many a photograph is sharp at a glance."""
        if self._is_certain(simple):
            return False
        return bool(network("glance")(first_marks(simple, self.judge, self._picture))[0] > 0)

    def as_it_is_used(self, entry: Entry) -> Proposal:
        """The winner's, unless that is mended."""
        if entry.draft is None:
            return entry.proposal
        draft, least = entry.draft, entry.evidence - _CLOSE / 20
        polished = self._pool.map(
            lambda price: self._drafted(self._free.polished(draft, price)), POLISHING_PRICES
        )
        no_worse = [one for one in polished if one.evidence > least] or [entry]
        if len(no_worse) > 1:
            no_worse = sorted(self._pool.map(self._tried, no_worse), key=lambda e: -e.sharpening)
        # The L0 search makes each edge a step, and so takes a lens's own softness for blur.
        return Proposal(thinned(no_worse[0].proposal.psf))

    def mended(self, entry: Entry) -> Entry:
        psf = mended(self._picture, entry.proposal.psf, self._backend, self._pool.map)
        questions = self.judge.evidence, self.judge.sharpening
        evidences, sharpenings = self._pool.map(lambda ask: ask(psf), questions)
        return Entry(Proposal(psf), evidences, sharpenings)

    def other_shapes(self, kind: str) -> float:
        """The most evidence that a simple blur of another kind has."""
        others = self._pool.map(self._simple, [other for other in SIMPLE if other != kind])
        return max((own[0].evidence for own in others if own), default=0.0)

    def best_of(self, kind: str) -> list[Entry]:
        """Those that the spectrum leaves in the running, tried on the picture, the best first."""
        kinds = {"auto": list(SIMPLE), "shake": ["motion"]}.get(kind, [kind])
        simple = dict(zip(kinds, self._pool.map(self._simple, kinds), strict=True))
        entries = [own[0] for own in simple.values() if own and kind != "shake"]
        if kind == "shake" or (kind == "auto" and self._is_worth_more(entries)):
            entries += self._free_forms(simple["motion"])
        most = max((entry.evidence for entry in entries), default=0)
        near = (entry for entry in entries if entry.evidence > most - _CLOSE)
        return ranked(list(self._pool.map(self._tried, near)))
