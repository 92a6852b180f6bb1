"""Fits the models of tvrestore/fitted on the corpus, for `make fit`. docs/fitted.md has the method."""

import argparse
import contextlib
import itertools
import pickle
import warnings
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.fitting import examples, mending, proposals
from benchmarks.fitting.examples import OCTAVES, UNSEEN, Cells, Curves, Proposed
from benchmarks.fitting.proposals import Mended, Rivals, Settings
from benchmarks.fitting.training import Schedule, trained
from benchmarks.scenes import corpus
from benchmarks.scenes.camera import NO_BLUR
from benchmarks.scenes.corpus import Case
from tvrestore.blind.mending import is_mendable
from tvrestore.fitted.convolutional import Layers, members
from tvrestore.fitted.network import FILE, Network, network
from tvrestore.running.check import BANDS, shares_from
from tvrestore.support.host import available_cpus

SCHEDULES = {
    "weight": Schedule(members=6, hidden=32, steps=2500, batch=128, decay=0.1, jitter=0.1),
    "denoised": Schedule(members=6, hidden=40, steps=6000, batch=48, decay=0.07, jitter=0.12),
    "ranking": Schedule(members=8, hidden=16, steps=1000, batch=64, decay=2.0, jitter=0.0),
    "deblurring": Schedule(members=6, hidden=16, steps=1000, batch=128, decay=1.5, jitter=0.1),
    "deblurred": Schedule(members=3, hidden=32, steps=4000, batch=32, decay=0.1, jitter=0.2),
    "glance": Schedule(members=8, hidden=16, steps=1000, batch=128, decay=1.0, jitter=0.2),
    "verdict": Schedule(members=8, hidden=24, steps=3000, batch=128, decay=0.1, jitter=0.1),
    "choice": Schedule(members=12, hidden=16, steps=1000, batch=128, decay=0.3, jitter=0.15),
}
_LARGE = (NO_BLUR, "shake", corpus.SOFT_GROUND, "wide shake", NO_BLUR, "defocus")
_WORTH = {
    corpus.CLEAN: 0.2,
    corpus.REAL_NOISE: 8,
    corpus.REAL_PAIR: 2,
    corpus.REAL_SHARP: 4,
    corpus.REAL_SHAKE: 5,
    corpus.LEVIN: 3,
    corpus.REAL_BLURRED: 3,
    corpus.WIDE: 3,
    corpus.DARK: 3,
}
"""How many simulated examples one counts as. A "clean" scene often has grain of its own, and misleads."""


class Stakes(NamedTuple):
    times: float
    """A decibel that is lost counts as much as so many that are gained."""
    knee: float
    """In dB: the loss from which a further one counts less. A large one is mostly a scene's own grain."""


_USUAL = Stakes(3, 1)
STAKES = {"verdict": Stakes(4, 1), "denoised": Stakes(16, 1.5), "deblurred": Stakes(4, 1.5)}
"""Of those that stand between a picture and harm."""
_MOST, _WORST = 6, 20
"""In dB: the most that one example can gain, and lose."""
_NEAR = 0.5
"""In dB: how near a proposal must come to the best, to count as good."""
_FOLDS = 4
"""The parts that the scenes are split into, for verdicts on unseen ones."""
_TIME = 0.25
"""In dB: what it costs to search a sharp picture in vain."""
_FALSE_ALARM = 0.5
"""In dB: the least that it costs to call a sharp picture blurred."""
_HOPELESS, _SURE, _FEWER = -3.0, 2.0, 3
"""The log odds from which a PSF is mended for the fit; and from which only one in so many true ones is."""
_STILL_TOLD = (
    *("evidence", "sharpening", "motion", "length", "width", "lamps"),
    *(
        "crossing edges",
        "enlargement",
        "comb",
        "night",
        "steepness along",
        "steepness across",
        "usual bend along",
        "usual bend across",
        "bend across",
        "sharpest across",
    ),
)
"""The verdict's marks that the choice sees too. It has too few examples for all."""


def drawn_from(data: Path, kind: str, draws: int, every: int = 1) -> list[Case]:
    return [
        Case(kind, path, n) for path in corpus.scenes(data, False)[::every] for n in range(draws)
    ]


def in_parts(cases: Sequence[Case], draws: int) -> list[Case]:
    return [case._replace(draw=n) for case in cases for n in range(draws)]


def for_the_weight(data: Path) -> list[Case]:
    return [
        *drawn_from(data, corpus.GRAIN, 8),
        *drawn_from(data, corpus.OTHER_NOISE, 6),
        *drawn_from(data, corpus.STRONG_NOISE, 8),
        *drawn_from(data, corpus.CLEAN, 1),
        *corpus.simulated(data, False, 1),
        *corpus.not_photographs(data, False, 40),
        *in_parts(corpus.real_noise(data, False), 8),
    ]


def for_denoising(data: Path) -> list[Case]:
    """Other draws than the weight's, on which its errors are as large as they will be in use."""
    grainy = [case._replace(draw=case.draw + 8) for case in drawn_from(data, corpus.GRAIN, 7)]
    others = [case._replace(draw=case.draw + 6) for case in drawn_from(data, corpus.OTHER_NOISE, 5)]
    return [
        *grainy,
        *others,
        *(case._replace(draw=case.draw + 1) for case in drawn_from(data, NO_BLUR, 3)),
        *drawn_from(data, corpus.CLEAN, 1, every=2),
        *(case._replace(draw=1000 + case.draw) for case in drawn_from(data, "pixel art", 2)),
        *corpus.simulated(data, False, 1),
        *corpus.not_photographs(data, False, 25),
        *in_parts(corpus.real_noise(data, False), 4),
    ]


def for_the_search(data: Path) -> list[Case]:
    scenes = corpus.scenes(data, False)
    simulated = list(corpus.simulated(data, False, 2))
    return [
        *(case._replace(draw=case.draw + 10) for case in simulated if case.kind != NO_BLUR),
        *(Case(NO_BLUR, path, 10) for path in scenes[::5]),
        *(Case(corpus.DUSK, path, 1) for path in scenes[::5]),
        *(Case("night", path, 12) for path in scenes[::10]),
        *(Case(corpus.LABORATORY, path, 1001 + n % 4) for n, path in enumerate(scenes[::2])),
        *in_parts(corpus.real_pairs(data, False), 2),
        *in_parts(corpus.real_shakes(data, False), 2),
    ]


def for_the_verdict(data: Path) -> list[Case]:
    scenes, samples = corpus.scenes(data, False), corpus.sharp_pictures(data)
    return [
        *corpus.simulated(data, False, 3),
        *(Case(corpus.LABORATORY, path, n) for n, path in enumerate(scenes)),
        *corpus.not_photographs(data, False, 25),
        *in_parts(samples, 2),
        *in_parts([case._replace(kind=corpus.SHAKEN_SAMPLE) for case in samples], 2),
        *drawn_from(data, corpus.SHAKEN_PAGE, 1, every=3),
        *drawn_from(data, corpus.DUSK, 1, every=2),
        *(Case(kind, path, 20) for kind in (NO_BLUR, "slight shake") for path in scenes),
        *(
            Case(kind, path, corpus.LARGE)
            for kind, path in zip(itertools.cycle(_LARGE), scenes[::2])
        ),
        *in_parts(corpus.real_pairs(data, False), 3),
        *corpus.real_shakes(data, False),
        *in_parts(corpus.without_a_truth(data), 2),
        *in_parts(corpus.levins(data), 3),
        *drawn_from(data, corpus.SOFT, 1, every=2),
        *map(
            Case, itertools.cycle([corpus.DARK, corpus.WIDE, corpus.DARK, corpus.ENLARGED]), scenes
        ),
        *in_parts(corpus.real_noise(data, False), 5),
        *drawn_from(data, corpus.GRAIN, 1, every=2),
        *(Case(corpus.SOFT_GROUND, path) for path in scenes[1::2]),
    ]


def with_a_given_psf(data: Path) -> list[Case]:
    kinds = itertools.cycle(
        [
            *["shake", "night", corpus.LABORATORY] * 2,
            "defocus",
            "wide shake",
            corpus.LABORATORY,
            "slight shake",
            NO_BLUR,
        ]
    )
    scenes = corpus.scenes(data, False)
    usual = [Case(next(kinds), path, 300 + n) for n, path in enumerate(scenes * 3)]
    moving = map(
        Case,
        itertools.cycle([corpus.LABORATORY, "shake"]),
        scenes,
        itertools.repeat(examples.MOVING),
    )
    return [*usual, *moving, *(Case(corpus.DARK, path, 1) for path in scenes[::2])]


def for_grids(data: Path) -> list[Case]:
    kinds = itertools.cycle([*corpus.UNEVEN, "roll", "turn", "depth"])
    return [Case(next(kinds), path, 40) for path in corpus.scenes(data, False)]


def _made(make: Callable[[Case], Any], case: Case, folder: Path | None) -> Any:
    path = folder and folder / f"{make.__name__}, {case.name}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    warnings.simplefilter("ignore")
    example = make(case)
    if path:
        path.write_bytes(pickle.dumps(example))
    return example


def gathered(make: Callable[[Case], Any], cases: list[Case], folder: Path | None) -> list[Any]:
    print(f"{make.__name__}: {len(cases)} cases", flush=True)
    with ProcessPoolExecutor(available_cpus()) as pool:
        made = pool.map(_made, [make] * len(cases), cases, [folder] * len(cases), chunksize=4)
        return [example for example in made if example is not None]


def _chances(some: Sequence[Any]) -> list[float]:
    return [_WORTH.get(example.case.kind, 1) for example in some]


def _table(rows: Sequence[dict[str, float]]) -> tuple[list[str], np.ndarray]:
    return list(rows[0]), np.float32([[list(row.values())] for row in rows])


def _counted(gains: np.ndarray, stakes: Stakes = _USUAL) -> np.ndarray:
    return np.where(gains < 0, stakes.times * stakes.knee * np.arcsinh(gains / stakes.knee), gains)


def _counted_slope(gains: np.ndarray, stakes: Stakes) -> np.ndarray:
    lost = stakes.times / np.hypot(1, gains / stakes.knee)
    return 1 + (lost - 1) * special.expit(-10 * gains)


def _downhill(octaves: np.ndarray, worth: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The slope of the loss at some octaves, from the worth of those that were tried."""
    middles = (octaves[1:] + octaves[:-1]) / 2
    places = np.interp(answers, middles, range(len(middles)))
    nearness = (1 - abs(places[..., None] - np.arange(len(middles)))).clip(0)
    beyond = answers - answers.clip(octaves[0], octaves[-1])
    return beyond - np.sum(nearness * np.diff(worth) / np.diff(octaves), -1)


def _towards(stakes: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The same for log odds, with each example weighted by what a yes would gain or lose."""
    return abs(stakes) * (special.expit(answers) - (stakes > 0))


def fit_weight(some: Sequence[Curves]) -> Network:
    """Its answers are octaves: for plain TV, and for TV of which nearly all that is wrong can be undone."""
    gains = np.array([one.gains for one in some])
    worth = np.stack([_counted(gains[:, 0]), gains[:, 1] + gains[:, 0] / 100], 1)

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        return _downhill(OCTAVES, worth[batch], answers[:, 0])

    names, measures = _table([one.measures for one in some])
    return trained(names, measures, 2, slopes, _chances(some), SCHEDULES["weight"])


def fit_settings(some: Sequence[Settings]) -> Network:
    """Its answers are the weight's octaves, and the log odds of a camera's curve."""
    gains, stakes = (
        np.array([one.gains for one in some]),
        np.array([one.for_a_curve for one in some]),
    )

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        octaves, odds = answers[:, 0].T
        for_a_curve = _towards(_counted(stakes[batch]), odds)
        return np.stack([_downhill(proposals.OCTAVES, gains[batch], octaves), for_a_curve], -1)

    names, measures = _table([one.measures for one in some])
    return trained(names, measures, 2, slopes, _chances(some), SCHEDULES["deblurring"])


def fit_ranking(some: Sequence[Rivals]) -> Network:
    """Its answer is a standing. Each proposal is aimed at by how near it comes to the best one's gain."""
    some = [one for one in some if len(one.gains) > 1]
    most = max(len(one.gains) for one in some)
    measures = np.float32(
        [
            np.resize(np.transpose([*one.measures.values()]), (most, len(one.measures)))
            for one in some
        ]
    )
    gains = np.array(
        [np.pad(one.gains, (0, most - len(one.gains)), constant_values=-np.inf) for one in some]
    )
    aims = special.softmax(gains / _NEAR, -1)

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        is_there = np.isfinite(gains[batch])
        chances = special.softmax(np.where(is_there, answers[..., 0], -np.inf), -1)
        worth = np.where(is_there, gains[batch].clip(-_MOST / 2), 0)
        lead = worth - np.sum(chances * worth, -1, keepdims=True)
        return (chances - aims[batch]) / 2 - chances * lead

    return trained(
        list(some[0].measures), measures, 1, slopes, _chances(some), SCHEDULES["ranking"]
    )


def fit_keeping(name: str, some: Sequence[Cells], chances: Sequence[float]) -> Network:
    """Each step sees a few of each picture's cells, and aims at the gain of the whole picture."""
    products, before = (
        np.array([one.products for one in some]),
        np.array([one.before for one in some]),
    )

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        shares = np.insert(shares_from(answers), 0, 1, -1)
        pull = np.einsum("ecij,ecj->eci", products[batch], shares) / shares.shape[1]
        error = np.maximum(np.sum(pull * shares, (1, 2)), 0)
        gains = examples.decibels(before[batch], error)
        stake = _counted_slope(gains, STAKES[name]) * 10 / np.log(10) / (error + UNSEEN)
        odds = special.expit(answers)
        return 2 * stake[:, None, None] * pull[..., 1:] * odds * (1 - odds)

    measures = np.array([one.measures for one in some])
    return trained(some[0].names, measures, BANDS, slopes, chances, SCHEDULES[name])


def fit_verdict(some: Sequence[Proposed]) -> Network:
    """Its answers are the log odds that the PSF helps, and that there is blur."""
    gains, is_blurred = np.array([(one.gain, one.is_blurred) for one in some]).T
    gains = np.where(is_blurred, gains, np.minimum(gains, -_FALSE_ALARM))
    stakes = np.stack(
        [
            _counted(gains, STAKES["verdict"]).clip(-_WORST, _MOST),
            np.where(is_blurred, 1, -_USUAL.times),
        ],
        -1,
    )

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        return _towards(stakes[batch, None], answers)

    names, measures = _table([one.marks for one in some])
    return trained(names, measures, 2, slopes, _chances(some), SCHEDULES["verdict"])


def fit_glance(some: Sequence[Proposed]) -> Network:
    """Its answer is the log odds that free forms are worth their time."""
    some = [one for one in some if one.first_marks]
    stakes = np.array([np.clip(one.gain, 1, _MOST) if one.is_blurred else -_TIME for one in some])

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        return _towards(stakes[batch, None, None], answers)

    names, measures = _table([one.first_marks for one in some])
    return trained(names, measures, 1, slopes, _chances(some), SCHEDULES["glance"])


def store(name: str, model: Network | list[Layers]) -> None:
    """The next stage's examples are made with it."""
    parts = (
        model._asdict() if isinstance(model, Network) else dict(enumerate(zip(*model, strict=True)))
    )
    arrays = {}
    with contextlib.suppress(FileNotFoundError), np.load(FILE) as file:
        arrays = dict(file)
    np.savez_compressed(FILE, **arrays | {f"{name}.{k}": v for k, v in parts.items()})
    network.cache_clear()
    members.cache_clear()


def _beliefs(winners: Sequence[Proposed]) -> np.ndarray:
    """Each from a verdict that has not seen its scene, and so is as often wrong as it will be in use."""
    folds = np.array([zlib.crc32(one.case.path.stem.encode()) % _FOLDS for one in winners])
    verdicts = [fit_verdict([*itertools.compress(winners, folds != n)]) for n in range(_FOLDS)]
    return np.array([verdicts[n](one.marks)[0] for n, one in zip(folds, winners, strict=True)])


def in_the_running(winners: Sequence[Proposed], beliefs: np.ndarray) -> dict[Case, float]:
    """Those that are mended, with how many each stands for. Of the sure ones, few are needed."""
    return {
        one.case: _FEWER if is_sure else 1
        for n, (one, belief) in enumerate(zip(winners, beliefs, strict=True))
        if belief > _HOPELESS
        and is_mendable(one.marks)
        and not (
            (is_sure := belief > _SURE and one.gain > 0 and one.case.kind not in _WORTH)
            and n % _FEWER
        )
    }


def fit_choice(some: Sequence[Mended], winners: Sequence[Proposed], beliefs: np.ndarray) -> Network:
    """Its answers are the log odds that a PSF helps, and that the mended one is the better."""
    earlier = {one.case: (one, belief) for one, belief in zip(winners, beliefs, strict=True)}
    counts, rows, worth = in_the_running(winners, beliefs), [], []
    for case, marks, gains in some:
        one, belief = earlier[case]
        rows.append({name: one.marks[name] for name in _STILL_TOLD} | marks | {"belief": belief})
        gains = np.array(gains) if one.is_blurred else np.minimum(gains, -_FALSE_ALARM)
        worth.append(_counted(gains, STAKES["verdict"]).clip(-_WORST))
    plain, mended = np.transpose(worth)

    def slopes(batch: np.ndarray, answers: np.ndarray) -> np.ndarray:
        (helps, is_better), lead = answers[:, 0].T, mended[batch] - plain[batch]
        expected = (plain[batch] + special.expit(3 * is_better) * lead).clip(None, _MOST)
        stake = lead.clip(-_MOST / 2, _MOST / 2) * special.expit(helps + 1)
        return np.stack([_towards(expected, helps), _towards(stake, is_better)], -1)

    chances = np.multiply(_chances(some), [counts[one.case] for one in some])
    return trained(*_table(rows), 2, slopes, chances, SCHEDULES["choice"])


def fit_deblurred(
    winners: Sequence[Proposed], beliefs: np.ndarray, given: Sequence[Cells]
) -> Network:
    """The verdict tells which results the check will meet."""
    some, chances = list(given), [1.0] * len(given)
    for one, belief in zip(winners, beliefs, strict=True):
        if one.cells:
            one.cells.measures[:, one.cells.names.index("belief")] = belief
            some.append(one.cells)
            chances.append(special.expit(2 * belief + 1) * _WORTH.get(one.case.kind, 1))
    return fit_keeping("deblurred", some, chances)


def fit(data: Path, names: Sequence[str], folder: Path | None, every: int = 1) -> None:
    def made(make: Callable[[Case], Any], cases: Callable[[Path], list[Case]]) -> list[Any]:
        return gathered(make, cases(data)[::every], folder)

    SCHEDULES.update({k: one._replace(steps=one.steps // every) for k, one in SCHEDULES.items()})
    if "weight" in names:
        store("weight", fit_weight(made(examples.curves, for_the_weight)))
    if "denoised" in names:
        some = made(examples.denoised, for_denoising)
        store("denoised", fit_keeping("denoised", some, _chances(some)))
    for networks in mending.rounds(data, every) if "mending" in names else ():
        store("mending", networks)
    if "search" in names:
        rivals = made(proposals.rivals, for_the_search)
        store("ranking", fit_ranking(rivals))
        store("deblurring", fit_settings([one.settings for one in rivals if one.settings]))
    if "verdict" in names:
        winners = made(examples.proposed, for_the_verdict)
        store("glance", fit_glance(winners))
        store("verdict", fit_verdict(winners))
        cases = [*in_the_running(winners, beliefs := _beliefs(winners))]
        store("choice", fit_choice(gathered(proposals.mended, cases, folder), winners, beliefs))
        given = made(examples.given, with_a_given_psf) + made(examples.under_a_grid, for_grids)
        store("deblurred", fit_deblurred(winners, beliefs, given))


if __name__ == "__main__":
    stages = ["weight", "denoised", "mending", "search", "verdict"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="see docs/benchmarks.md")
    parser.add_argument("--stages", nargs="+", default=stages, choices=stages)
    parser.add_argument(
        "--keep", type=Path, help="a folder for the examples, which are then reused"
    )
    parser.add_argument(
        "--every", type=int, default=1, help="a trial, with 1 in so many cases and steps"
    )
    typed = parser.parse_args()
    if typed.keep:
        typed.keep.mkdir(parents=True, exist_ok=True)
    fit(typed.data, typed.stages, typed.keep, typed.every)
