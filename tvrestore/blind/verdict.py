"""What the search comes to: sharp; blurred, by this PSF; or blurred, and we could not undo all of it."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind.judge import Judge, crossing_edges
from tvrestore.blind.marks import marks_of, mending_marks
from tvrestore.blind.mending import is_mendable
from tvrestore.blind.ranking import Entry, standings
from tvrestore.blind.search import SIMPLE, Search
from tvrestore.blind.simple_shapes import Proposal
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.psf_fit import IN_PART, SMALLEST, PsfFit, measure_psf_fit
from tvrestore.estimation.taps import is_round, widths
from tvrestore.fitted.network import network
from tvrestore.support.arrays import Array

KINDS = ("auto", "shake", *SIMPLE)
# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_NARROWEST = 32
"""The shorter side below which no blur is looked for."""
_DOUBTFUL, _MARGIN = -0.5, 0.5
"""The least log odds for mending a PSF; and for taking it. At even odds the picture is better left."""
_MOST_DOUBT = 2.5
"""The most that the odds fall after mending. The first verdict has seen four times as many pictures."""
_LONG, _LONG_BLURRED, _BOTH = 2.5, 0.07, 0.04
"""The length of a lens's own softness; and for a kind that was asked for, the least score and lead."""
_BY_LAMPS = 2.0
"""The log odds that are added if several lamps have drawn alike at night. The corpus has few such."""
_CROSSING, _PER_OCTAVE, _FROM = 0.17, 0.1, 9
"""A long PSF needs edges that cross it; and evidence for each doubling of its length beyond a width."""
_ROUGH = 0.045
"""The error of a PSF that fits only roughly."""
_SIDE_OVER_PSF = 5.5
"""The shorter side, over the widest PSF that is looked for."""
CROP = "crop to the part that matters, and try again"
_UNSURE = (
    "the photograph seems blurred, or partly so, but no PSF clearly helps; "
    f"try the PSF 'shake' or 'grid', or {CROP}"
)
_LINES = (
    "the photograph may be shaken, or only have lines that run one way; "
    "if it is shaken, try the PSF 'shake'"
)


class Found(NamedTuple):
    psf: Array
    name: str | None = None
    """As `--psf` takes it, for a simple blur."""
    doubt: str | None = None
    """If there is blur that we could not undo: why, and what to try."""
    psf_fit: PsfFit | None = None
    belief: float | None = None
    """The log odds that it helps; None if the verdict was not asked."""

    @property
    def note(self) -> str:
        if self.psf.size == 1:
            return (
                "found no blur"
                if self.doubt is None
                else "found no PSF that clearly helps, so it is not sharpened"
            )
        kind = "no simple shape" if is_round(self.psf) else "camera shake"
        words = self.name or f"of {kind}, {self.psf.shape[0]} x {self.psf.shape[1]} pixels"
        return f"found the blur {words}" + " (doubtful)" * bool(self.doubt)


def _nothing(doubt: str | None = None) -> Found:
    return Found(np.ones((1, 1)), doubt=doubt)


def _with_psf(proposal: Proposal, picture: Luminance) -> Found:
    psf, name = proposal
    if min(picture.space) < SMALLEST:
        return Found(psf, name)
    psf_fit, doubt = measure_psf_fit(picture, psf), None
    if psf_fit.lacking > IN_PART:
        doubt = f"it does not hold in {psf_fit.lacking:.0%} of the photograph; {CROP}"
    # A small PSF has no zeros to tell its error by.
    elif psf_fit.error > _ROUGH and widths(psf)[1] >= _LONG:
        doubt = (
            f"it fits only roughly, so some blur or echoes will stay; raise the strength, or {CROP}"
        )
    return Found(psf, name, doubt, psf_fit)


def _may_be_lines(best: Entry, picture: Luminance) -> bool:
    """Shelves, tiles and doors run one way, and so does a streak. The corpus has too few to teach that."""
    psf = best.proposal.psf
    if (length := widths(psf)[1]) < _LONG or is_round(psf) or best.credit:
        return False
    is_weak = best.evidence < _PER_OCTAVE * math.log2(length / _FROM) and length > _FROM
    return bool(is_weak) or crossing_edges(picture, psf) < _CROSSING


def _judged(search: Search, ranked: list[Entry], picture: Luminance) -> Found:
    """A PSF is taken if it is expected to gain, where a loss counts for more than a gain."""
    best, marks, mended = ranked[0], marks_of(ranked, picture), None
    helps, is_blurred = network("verdict")(marks).tolist()
    by_lamps = _BY_LAMPS * any(entry.credit for entry in ranked)
    if helps + by_lamps > _DOUBTFUL and is_mendable(marks):
        marks |= mending_marks(best, mended := search.mended(best)) | {"belief": helps}
        again, is_better = network("choice")(marks).tolist()
        # It is not told that lamps bear out a PSF which was found without them.
        helps = max(again, helps - _MOST_DOUBT * (bool(best.credit) or not by_lamps))
        mended = mended if is_better > 0 and mended.proposal.psf.size > 1 else None
    if (helps := helps + by_lamps) > _MARGIN and _may_be_lines(best, picture):
        return _nothing(_LINES)
    if helps > _MARGIN:
        proposal = mended.proposal if mended else search.as_it_is_used(best)
        return _with_psf(proposal, picture)._replace(belief=helps)
    return _nothing(_UNSURE if is_blurred > 0 else None)


def lead_in(part: Luminance, proposal: Proposal, rival: Proposal, backend: Backend) -> float:
    """The log odds that it does more good in a part of the photograph than the rival, which may be none."""
    judge = Judge(part, backend)
    entries = [
        Entry(one, judge.evidence(one.psf), judge.sharpening(one.psf))
        for one in (proposal, rival)[: 1 + (rival.psf.size > 1)]
    ]
    if len(entries) == 1:
        return float(network("verdict")(marks_of(entries, part))[0])
    return float(np.subtract(*standings(entries)))


def find_blur(
    picture: Luminance,
    kind: str,
    size: int | None,
    backend: Backend,
    workers: int,
) -> Found:
    """`backend` is on the host and has one thread. `size` bounds the PSF's width."""
    side = min(picture.space)
    if side < _NARROWEST:
        return _nothing(f"a blur cannot be found in an image under {_NARROWEST} pixels wide")
    if not np.nanmax(np.abs(picture.at(picture.whole_from)), initial=0):
        return _nothing()
    largest = min(size or max(round(side / _SIDE_OVER_PSF), min(side // 4, 64)), side // 2)
    with ThreadPoolExecutor(workers) as pool:
        search = Search(picture, largest, backend, pool)
        if not (ranked := search.best_of(kind)):
            return _nothing()
        best = ranked[0]
        if kind == "auto":
            return _judged(search, ranked, picture)
        rival = search.other_shapes(kind)
    if max(best.score, rival) < _LONG_BLURRED:
        return _nothing()
    found = _with_psf(search.as_it_is_used(best), picture)
    if rival > best.evidence + _BOTH or best.score < _LONG_BLURRED:
        return found._replace(doubt="the photograph shows little sign of such a blur; try 'auto'")
    return found
