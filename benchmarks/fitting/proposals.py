"""Examples for the choices that follow a search: which proposal, what weight, and whether on a curve."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import tvrestore as tvr
from benchmarks.fitting.examples import (
    PRESUMED,
    decibels,
    random_for,
    registered,
    saying_yes,
    to_be_judged,
    unchecked,
)
from benchmarks.scenes import corpus
from benchmarks.scenes.corpus import Case, Shot
from tvrestore.blind.marks import mending_marks
from tvrestore.blind.ranking import Entry, rival_measures
from tvrestore.blind.search import Search
from tvrestore.blind.verdict import Found
from tvrestore.estimation.taps import centred
from tvrestore.fitted.network import Measures

OCTAVES = np.array([-3.4, -1.7, 0, 1.7, 3.4])
"""Of the factors on the starting weight that are tried."""
_HOPELESS = -1.0
"""In dB: the gain below which a PSF would be refused, so that its settings do not matter."""


class Settings(NamedTuple):
    case: Case
    measures: Measures
    gains: np.ndarray
    """At each of `OCTAVES`."""
    for_a_curve: float
    """What taking one gains."""


class Rivals(NamedTuple):
    case: Case
    measures: Measures
    gains: np.ndarray
    """Both with a value for each proposal."""
    settings: Settings | None
    """Under one of them."""


class _Trials:
    """In grey, which is quicker."""

    def __init__(self, case: Case, shot: Shot) -> None:
        self._truth, self._image = (np.float32(one.mean(-1, keepdims=True)) for one in shot[:2])
        rim = 50 if case.kind == corpus.REAL_SHAKE else 16
        self._inner = np.s_[rim:-rim, rim:-rim]
        self._before = self._error(self._image)
        self.has_a_curve = case.kind not in (corpus.LABORATORY, corpus.REAL_SHAKE)
        self.measures: Measures = {}

    def _error(self, image: np.ndarray) -> float:
        return np.mean((image - registered(self._truth, image))[self._inner] ** 2)

    def gain(self, psf: np.ndarray, octaves: float, curve: bool, **options: Any) -> float:
        def answers(measures: Measures) -> np.ndarray:
            self.measures = measures
            return np.array([octaves, curve])

        with mock.patch("tvrestore.planning.robust.network", return_value=answers):
            return self.usual_gain(psf, **options)

    def usual_gain(self, psf: np.ndarray, **options: Any) -> float:
        if psf.size == 1:
            return 0.0
        result = unchecked(self._image, psf, **options)[0].clip(0, 255)
        return decibels(self._before, self._error(result))


def _settings(case: Case, trials: _Trials, psf: np.ndarray) -> Settings | None:
    curve, trials.measures = trials.has_a_curve, {}
    gains = np.array([trials.gain(psf, octaves, curve) for octaves in OCTAVES])
    lead = gains.max() - trials.gain(psf, OCTAVES[gains.argmax()], not curve)
    is_used = trials.measures and gains.max() > _HOPELESS
    return Settings(case, trials.measures, gains, lead if curve else -lead) if is_used else None


def _searched(image: np.ndarray) -> tuple[list[Entry], list[np.ndarray]]:
    found: list[tuple[Entry, np.ndarray]] = []

    def polish_all(search: Search, entries: list[Entry], *_: Any) -> Found:
        found.extend((entry, search.as_it_is_used(entry).psf) for entry in entries)
        return Found(np.ones((1, 1)))

    with (
        saying_yes("search"),
        mock.patch("tvrestore.blind.search.ranked", list),
        mock.patch("tvrestore.blind.verdict._judged", polish_all),
        mock.patch("tvrestore.blind.verdict.ThreadPoolExecutor", lambda _: ThreadPoolExecutor(1)),
    ):
        tvr.psf.estimate(image, channel_axis=-1)
    return [entry for entry, _ in found], [psf for _, psf in found]


def rivals(case: Case) -> Rivals | None:
    """The settings are those under one of the best proposals; or now and then, under the true PSF."""
    shot, rng = corpus.shot(case), random_for(case)
    entries, psfs = _searched(shot.image)
    if not entries:
        return None
    trials = _Trials(case, shot)
    gains = np.array([trials.gain(psf, 0, trials.has_a_curve, refine=False) for psf in psfs])
    psf = psfs[np.argmax(gains + rng.normal(0, 0.5, len(gains)))]
    if shot.psf is not None and rng.random() < (0.5 if case.kind == corpus.LABORATORY else 0.15):
        psf = centred(shot.psf)
    settings = _settings(case, trials, psf) if corpus.is_blurred(case, shot) else None
    return Rivals(case, rival_measures(entries), gains, settings)


class Mended(NamedTuple):
    case: Case
    marks: Measures
    gains: tuple[float, float]
    """Of the best proposal, and of its mended form."""


def mended(case: Case) -> Mended:
    shot, found = to_be_judged(case), list[Any]()

    def mend(search: Search, entries: list[Entry], *_: Any) -> Found:
        other = search.mended(best := entries[0])
        found.extend((mending_marks(best, other), search.as_it_is_used(best), other.proposal))
        return Found(np.ones((1, 1)))

    with saying_yes("search"), mock.patch("tvrestore.blind.verdict._judged", mend):
        tvr.psf.estimate(shot.image, channel_axis=-1)
    (marks, *both), gains = found, (PRESUMED, PRESUMED)
    if case.kind != corpus.REAL_BLURRED:
        trials = _Trials(case, shot)
        gains = tuple(trials.usual_gain(one.psf, refine=False) for one in both)
    return Mended(case, marks, gains)
