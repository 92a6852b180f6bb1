"""What is known of the best proposal, as the measures from which fitted models judge it."""

from __future__ import annotations

import math

import numpy as np

from tvrestore.blind.enlargement import enlargement
from tvrestore.blind.judge import Judge, crossing_edges
from tvrestore.blind.ranking import Entry, entry_measures
from tvrestore.estimation.luminance import Luminance, without_holes
from tvrestore.estimation.noise.look import FAINTEST
from tvrestore.estimation.psf_measures import crispness, shape_measures, squeezed
from tvrestore.estimation.spectrum import WINDOW
from tvrestore.estimation.taps import likeness
from tvrestore.fitted.network import Measures

# Not tuned.
_THE_SAME = 0.01
"""Two PSFs that are less unlike count as the same."""


def _comb(picture: Luminance) -> float:
    """How much rougher neighbours are than pixels two apart, along either axis. Interlaced rows stand out."""
    grey = without_holes(picture.window(0, WINDOW))
    near, far = (
        np.array([abs(np.diff(lines[::step], 2, 0)).mean() for lines in (grey, grey.T)]) + FAINTEST
        for step in (1, 2)
    )
    return math.log2(max(near / far))


def first_marks(simple: list[Entry], judge: Judge, picture: Luminance) -> Measures:
    """Before any trial: of the best simple shape of each kind, and of the picture."""
    kinds = {str(entry.proposal.name).partition(":")[0]: entry for entry in simple}
    by_level = {"misfit": {n: misfit - 1 for n, misfit in judge.plain.items()}} | {
        kind: kinds[kind].evidences if kind in kinds else {0: 0.0}
        for kind in ("disk", "motion", "gaussian")
    }
    streak = kinds["motion"].proposal.psf if "motion" in kinds else np.ones((1, 3))
    marks = crispness(picture, streak) | {"length": shape_measures(streak)["length"]}
    for name, values in by_level.items():
        marks[name] = squeezed(sum(values.values()))
        marks[f"finest {name}"] = squeezed(values[0])
        marks[f"coarsest {name}"] = squeezed(values[max(values)])
    return marks | {"night": float(picture.is_night), "clipped": float(picture.is_clipped)}


def marks_of(ranked: list[Entry], picture: Luminance) -> Measures:
    """Of the first."""
    best = ranked[0]
    psf = best.proposal.psf
    soft = [one.score for one in ranked if str(one.proposal.name).startswith("gaussian")]
    return (
        entry_measures(best)
        | crispness(picture, psf)
        | {
            "lead over softness": squeezed(best.score - max(soft, default=0)),
            "crossing edges": squeezed(crossing_edges(picture, psf)),
            "enlargement": math.log2(enlargement(picture)),
            "comb": _comb(picture),
            "night": float(picture.is_night),
        }
    )


def mending_marks(best: Entry, mended: Entry) -> Measures:
    """What has become of it. A false PSF shrinks towards a dot, and a true one gains evidence."""
    before, after = best.proposal.psf, mended.proposal.psf
    own = entry_measures(mended)
    names = "evidence", "finest evidence", "sharpening", "length", "width", "thinness"
    return {f"mended {name}": own[name] for name in names} | {
        "area": -math.log2(np.sum(before**2)),
        "mended area": -math.log2(np.sum(after**2)),
        "unlike": math.log2(1 + _THE_SAME - likeness(before, after)),
        "gained evidence": squeezed(5 * (mended.evidence - best.evidence)),
        "gained sharpening": squeezed(5 * (mended.sharpening - best.sharpening)),
    }
