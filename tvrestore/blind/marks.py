"""What is known of the best proposal, as the measures from which fitted models judge it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from tvrestore.backends.protocol import Backend
from tvrestore.blind.enlargement import enlargement
from tvrestore.blind.judge import crossing_edges, trial_solve
from tvrestore.blind.parts import worst_evidence
from tvrestore.blind.ranking import Entry, entry_measures
from tvrestore.estimation.agreement import SMALLEST
from tvrestore.estimation.luminance import Luminance, without_holes
from tvrestore.estimation.noise.look import FAINTEST
from tvrestore.estimation.psf_measures import crispness, squeezed
from tvrestore.estimation.taps import (
    centred,
    moved,
    octave_for,
)
from tvrestore.fitted.network import Measures
from tvrestore.support.arrays import Array

# Not tuned.
_WIDTH, _SIDE = 6, 256
"""Of a trial: the PSF's width, as a standard deviation, at the size that is tried; and the window's side."""


def _outcome(picture: Luminance, psf: Array, backend: Backend) -> Measures:
    """Of a trial. Undoing a true blur gathers edges; a false one adds new ones, and overshoots."""
    level = octave_for(psf, picture.space, _WIDTH, SMALLEST)
    taps, window = centred(moved(psf, 0, level)), without_holes(picture.window(level, _SIDE))
    after = trial_solve(window, taps, backend)
    low, high = (
        f(window, max(*taps.shape, 3)) for f in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    beyond = np.maximum(low - after, after - high).clip(0)
    slopes = [np.hypot(*np.gradient(one)).mean() + FAINTEST for one in (window, after)]
    return {
        "variation added": math.log2(slopes[1] / slopes[0]),
        "overshoot": math.log2((beyond.mean() + FAINTEST) / (np.mean(high - low) + FAINTEST)),
        "change": math.log2((np.std(after - window) + FAINTEST) / (np.std(window) + FAINTEST)),
    }


def _comb(picture: Luminance) -> float:
    """How much rougher neighbours are than pixels two apart, along either axis. Interlaced rows stand out."""
    grey = without_holes(picture.window(0, _SIDE))
    near, far = (
        np.array([abs(np.diff(lines[::step], 2, 0)).mean() for lines in (grey, grey.T)]) + FAINTEST
        for step in (1, 2)
    )
    return math.log2(max(near / far))


def marks_of(ranked: list[Entry], picture: Luminance, backend: Backend) -> Measures:
    """Of the first."""
    best = ranked[0]
    psf = best.proposal.psf
    soft = [one.score for one in ranked if str(one.proposal.name).startswith("gaussian")]
    return (
        entry_measures(best)
        | crispness(picture, psf)
        | _outcome(picture, psf, backend)
        | {
            "worst evidence": squeezed(worst_evidence(picture, psf)),
            "lead over softness": squeezed(best.score - max(soft, default=0)),
            "crossing edges": squeezed(crossing_edges(picture, psf)),
            "enlargement": math.log2(enlargement(picture)),
            "comb": _comb(picture),
            "night": float(picture.is_night),
        }
    )
