"""What the search comes to: sharp; blurred, by this PSF; or blurred, and we could not undo all of it."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.agreement import IN_PART, SMALLEST, Agreement, measure_agreement
from tvrestore.estimation.blind.enlargement import enlargement
from tvrestore.estimation.blind.judge import crossing_edges
from tvrestore.estimation.blind.parts import streak_in_a_part, worst_evidence
from tvrestore.estimation.blind.ranking import Entry
from tvrestore.estimation.blind.search import SIMPLE, Search
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import is_round, likeness, thinness, widths
from tvrestore.support.arrays import Array

KINDS = ("auto", "shake", *SIMPLE)
# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_NARROWEST = 32
"""The shorter side below which no blur is looked for."""
_BLURRED, _GATHERS = 0.135, 0.08
"""The least score of a blur that is undone, and the least part of it that is sharpening.

Any sharp photograph scores up to 0.13 with some small round PSF."""
_LONG, _LONG_BLURRED, _BOTH = 2.5, 0.07, 0.04
"""A PSF that is longer than a lens's softness has a lower bar, if both questions speak for it."""
_SMALLEST_DISK = 7
"""So has a disk with several zeros."""
_EVERYWHERE, _BEYOND_DOUBT = 0.065, 0.2
"""The `worst_evidence` that a PSF needs, unless the judge has found so much in its own window."""
_THIN, _PATH = 0.42, 4.5
"""The `thinness` and the length of a hand's path. A soft background lends only a short, thick PSF."""
_ALIKE, _BENT = 0.7, 0.31
"""How like the lamps' trace a PSF must be; and that trace's `thinness`, where a window or tube has 0.29."""
_SOFT = 0.115
"""The score from which a photograph that is left alone is called soft."""
_MOVED = 0.33
"""The evidence of a streak in one window that takes a warning."""
_ROUGH = 0.045
"""The error of a PSF that fits only roughly."""
_SHARP_SUBJECT = 0.04
"""The share of the detail that, sharp beside defocus, is taken for the subject."""
_CROSSING, _PER_OCTAVE, _FROM = 0.17, 0.1, 9
"""A long PSF needs edges that cross it; and evidence for each doubling of its length beyond a width."""
_OF_ENLARGING = 0.75
"""The most that interpolation spreads light, in pixels of the original."""
_CASTS_DOUBT = 0.75
"""The lead in evidence, in units of `_BOTH`, at which a longer PSF casts doubt on a round one."""
_SIDE_OVER_PSF = 5.5
"""The shorter side, over the widest PSF that is looked for."""
CROP = "crop to the part that matters, and try again"
_UNEVEN = f"only some parts of the photograph show it; if the others have blur or echoes, {CROP}"
_ONLY_LAMPS = "only the lamps show it; if that is their own shape, try the PSF 'none'"
_LINES = (
    "the photograph may be shaken, or only have lines that run one way; "
    "if it is shaken, try the PSF 'shake'"
)
_IN_FOCUS = (
    "one part of the photograph is sharper than another, which is often meant; "
    "to sharpen the soft part, try the PSF 'grid'"
)


class Found(NamedTuple):
    psf: Array
    name: str | None = None
    """As `--psf` takes it, for a simple blur."""
    doubt: str | None = None
    """If there is blur that we could not undo: why, and what to try."""
    agreement: Agreement | None = None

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


class _Objection(NamedTuple):
    doubt: str
    refuses: bool
    """Otherwise the PSF is used, with a warning."""


def _nothing(doubt: str | None = None) -> Found:
    return Found(np.ones((1, 1)), doubt=doubt)


def _is_blurred(ranked: list[Entry], has_grid: bool) -> bool:
    best = ranked[0]
    if best.score - best.sprawl >= _BLURRED and best.sharpening >= _GATHERS:
        return True
    psf, name = best.proposal
    is_disk = str(name).startswith("disk") and len(psf) >= _SMALLEST_DISK
    if has_grid or not (is_disk or (widths(psf)[1] >= _LONG and not is_round(psf))):
        return False
    softness = max(
        (one.score for one in ranked if widths(one.proposal.psf)[1] < _LONG / 2), default=0
    )
    is_clear = best.score - best.sprawl >= max(_LONG_BLURRED, softness + _BOTH)
    return is_clear and min(best.evidence, best.sharpening) >= _BOTH


def _is_interpolation(ranked: list[Entry], factor: float) -> bool:
    """A wider PSF must be clearly better than one that enlarging accounts for."""
    narrow = (one for one in ranked if widths(one.proposal.psf)[1] < _OF_ENLARGING * factor)
    return any(one.score > ranked[0].score - _LONG_BLURRED for one in narrow)


def _may_be_lines(best: Entry, picture: Luminance) -> bool:
    """Shelves, tiles and doors run one way, and so does a streak."""
    psf = best.proposal.psf
    if (length := widths(psf)[1]) < _LONG or is_round(psf) or best.credit:
        return False
    is_weak = best.evidence < _PER_OCTAVE * math.log2(length / _FROM) and length > _FROM
    return bool(is_weak) or crossing_edges(picture, psf) < _CROSSING


def _shows_everywhere(best: Entry, picture: Luminance) -> bool:
    """At night only the lamps show the blur. A mild simple one need only not be refuted."""
    if best.evidence >= _BEYOND_DOUBT or picture.is_night:
        return True
    psf, name = best.proposal
    is_mild = name and widths(psf)[1] < _LONG
    return worst_evidence(picture, psf) >= (0 if is_mild else _EVERYWHERE)


def _is_a_path(psf: Array) -> bool:
    return thinness(psf) > _THIN and bool(widths(psf)[1] > _PATH)


def _with_psf(search: Search, best: Entry, picture: Luminance) -> Found:
    psf, name = search.psf_of(best), best.proposal.name
    if min(picture.space) < SMALLEST:
        return Found(psf, name)
    agreement, doubt = measure_agreement(picture, psf), None
    if agreement.lacking > IN_PART:
        doubt = f"it does not hold in {agreement.lacking:.0%} of the photograph; {CROP}"
    # A small PSF has no zeros to tell its error by.
    elif agreement.error > _ROUGH and widths(psf)[1] >= _LONG:
        doubt = (
            f"it fits only roughly, so some blur or echoes will stay; raise the strength, or {CROP}"
        )
    return Found(psf, name, doubt, agreement)


def _why_not_sharp(ranked: list[Entry], picture: Luminance, has_grid: bool) -> str | None:
    """Of a photograph that no PSF clearly helps."""
    hopeful = (one for one in ranked if min(one.evidence, one.sharpening) >= _BOTH)
    if any(one.score - one.sprawl >= _SOFT for one in hopeful):
        return (
            "the photograph is a little soft, or blurred in parts, and no PSF clearly helps; "
            f"try the PSF 'gaussian' or 'shake', or {CROP}"
        )
    if not has_grid and streak_in_a_part(picture) > _MOVED:
        return f"one part of the photograph is streaked, and the rest is sharp; {CROP}"
    return None


def _objection(best: Entry, picture: Luminance) -> _Objection | None:
    """To a PSF that the judge has passed."""
    if _may_be_lines(best, picture):
        return _Objection(_LINES, refuses=True)
    if _shows_everywhere(best, picture):
        return None
    if _is_a_path(best.proposal.psf):
        return _Objection(_UNEVEN, refuses=False)
    return _Objection(_IN_FOCUS, refuses=True)


def _with_doubt(search: Search, entry: Entry, picture: Luminance, doubt: str) -> Found:
    found = _with_psf(search, entry, picture)
    return found._replace(doubt=found.doubt or doubt)


def _or_by_the_lamps(
    found: Found, search: Search, ranked: list[Entry], picture: Luminance
) -> Found:
    """In a dim, grainy scene the spectrum shows no shake, but the lamps' traces do."""
    best = max(ranked, key=lambda entry: entry.sharpening)
    psf = best.proposal.psf
    is_shake = best.sharpening >= _GATHERS and widths(psf)[1] > _PATH and not is_round(psf)
    if widths(found.psf)[1] >= _LONG or not is_shake:
        return found
    if (trace := search.lamp_trace) is None or likeness(psf, trace) < _ALIKE:
        return found
    if thinness(trace) < _BENT:
        return found._replace(doubt=found.doubt or _LINES)
    return _with_doubt(search, best, picture, _ONLY_LAMPS)


def _of_any_kind(search: Search, ranked: list[Entry], picture: Luminance) -> Found:
    best, factor = ranked[0], enlargement(picture)
    if factor > 1 and _is_interpolation(ranked, factor):
        return _nothing()
    if not _is_blurred(ranked, factor > 1):
        return _nothing(_why_not_sharp(ranked, picture, factor > 1))
    if objection := _objection(best, picture):
        if not objection.refuses:
            return _with_doubt(search, best, picture, objection.doubt)
        # A free form may have added false tails to a true defocus.
        simple = [one for one in ranked[1:] if one.proposal.name and is_round(one.proposal.psf)]
        if not (simple and _is_blurred(simple, factor > 1)) or _objection(simple[0], picture):
            return _nothing(objection.doubt)
        best = simple[0]
    found = _with_psf(search, best, picture)
    if found.agreement and found.agreement.sharp > _SHARP_SUBJECT and is_round(found.psf):
        return _nothing(_IN_FOCUS)
    longer = (one for one in ranked if widths(one.proposal.psf)[1] > 2 * widths(found.psf)[1])
    if is_round(found.psf) and any(
        one.evidence > best.evidence + _CASTS_DOUBT * _BOTH for one in longer
    ):
        return found._replace(
            doubt="the photograph may be shaken as well, so some blur will stay; try the PSF 'shake'"
        )
    return found


def find_blur(
    picture: Luminance, kind: str, size: int | None, backend: Backend, workers: int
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
            return _or_by_the_lamps(_of_any_kind(search, ranked, picture), search, ranked, picture)
        rival = search.other_shapes(kind)
    if max(best.score, rival) < _LONG_BLURRED:
        return _nothing()
    found = _with_psf(search, best, picture)
    if rival > best.evidence + _BOTH or best.score < _LONG_BLURRED:
        return found._replace(doubt="the photograph shows little sign of such a blur; try 'auto'")
    return found
