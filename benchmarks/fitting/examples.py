"""What the fitted models learn from: for one case, its measures and what each choice would gain."""

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import fft, ndimage

import tvrestore as tvr
from benchmarks.scenes import camera, corpus
from benchmarks.scenes.corpus import Case, Shot
from tvrestore import backends
from tvrestore.estimation.noise.look import Look
from tvrestore.estimation.survey import Reading, Survey
from tvrestore.estimation.taps import centred
from tvrestore.fitted.network import Measures
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.prior import TotalVariation
from tvrestore.model.stages import Check
from tvrestore.planning.options import OpenOptions
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.running.check import BANDS, CELL, Bands, cell_measures, given_and_change, soften
from tvrestore.running.resources import Resources
from tvrestore.running.route import run
from tvrestore.tuning.denoising import denoising_weight
from tvrestore.tuning.fitted import starting_point

OCTAVES = np.array([-10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3])
"""Of the factors on the starting weight that are tried."""
UNSEEN = 0.5**2
"""A mean squared error, in levels of 255, that nobody sees. It is added to every one."""
MOVING = 2002
"""The draw in which only a part of the picture is blurred."""
PRESUMED = 2.0
"""In dB: the gain of a real blurred photograph that has no truth."""
CELLS = 192
"""Of a picture, that stand for it."""


def decibels(before: Any, after: Any) -> Any:
    return 10 * np.log10((before + UNSEEN) / (after + UNSEEN))


def random_for(case: Case) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(case.name.encode()) + 1)


def cropped(case: Case, shot: Shot, sides: tuple[int, int] | None = None) -> Shot:
    """A part, which is quicker, and teaches that size does not matter."""
    (truth, image, psf), rng = shot, random_for(case)
    sides = sides or ((32, 150) if rng.random() < 0.08 else (150, 400))
    shape = np.minimum(rng.integers(*sides, 2), image.shape[:2])
    box = tuple(
        slice(s := rng.integers(n - m + 1), s + m) for n, m in zip(image.shape, shape, strict=False)
    )
    return Shot(truth[box], image[box], psf)


def observed(image: np.ndarray) -> Observation:
    return Observation.of(image, None, -1)


def look_at(image: np.ndarray) -> tuple[Survey, Look | None]:
    survey = Survey(lambda: observed(image), Reading())
    return survey, survey.look


class Curves(NamedTuple):
    case: Case
    measures: Measures
    gains: np.ndarray
    """At each of `OCTAVES`: of plain TV, and of the best share of its change."""
    by_rule: float


def curves(case: Case) -> Curves | None:
    truth, image, _ = cropped(case, corpus.shot(case))
    survey, look = look_at(image)
    if look is None:
        return None
    tv = "vectorial" if image.shape[-1] == 3 and case.draw % 3 else "isotropic"
    by_rule = denoising_weight(survey.blocks, survey.noise, Model(prior=TotalVariation(tv)))
    (start, measures), error, gains = starting_point(look, by_rule, tv), image - truth, []
    for weight in start * 2.0**OCTAVES:
        if len(gains) > 2 and gains[-1][0] < min(gains[-2][0], -6):  # it only gets worse
            gains.append([gains[-1][0] - 2, gains[-1][1] / 2])
            continue
        options = {"tv": tv, "channel_axis": -1, "tol": 1e-2, "workers": 1}
        change = tvr.denoise(image, weight, **options).image - image
        both, size, before = (
            np.vdot(*p) / error.size for p in ((error, change), (change,) * 2, (error,) * 2)
        )
        shares = np.array([1, np.clip(-both / (size + 1e-20), 0, 1)])
        gains.append(decibels(before, before + 2 * shares * both + shares**2 * size))
    gains = np.transpose(gains)
    return Curves(
        case, measures, gains, np.interp(np.log2(by_rule / start + 1e-9), OCTAVES, gains[0])
    )


def registered(truth: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The truth, moved and scaled to where the image has it. A blind PSF has no origin."""
    from skimage.registration import phase_cross_correlation

    window = np.outer(*(np.hanning(n) ** 0.5 for n in image.shape[:2]))
    details = (
        window * (g - ndimage.uniform_filter(g, 31)) for g in (image.mean(-1), truth.mean(-1))
    )
    shift = phase_cross_correlation(*details, upsample_factor=20, normalization=None)[0].clip(
        -60, 60
    )
    room = int(abs(shift).max()) + 8
    padded = np.pad(truth, ((room, room), (room, room), (0, 0)), "reflect")
    spectrum = ndimage.fourier_shift(
        fft.rfft2(padded, axes=(0, 1)), (*shift, 0), padded.shape[1], 1
    )
    moved = fft.irfft2(spectrum, padded.shape[:2], (0, 1))[room:-room, room:-room]
    return np.float32(moved * (image.mean() / moved.mean()))


class Cells(NamedTuple):
    """With shares s of the bands, a cell's squared error is ``[1, s] · products · [1, s]``."""

    case: Case
    names: list[str]
    measures: np.ndarray
    products: np.ndarray
    before: float
    """The input's mean squared error in these cells."""

    def gain(self, shares: np.ndarray) -> float:
        s = np.insert(shares, 0, 1, -1)
        return float(decibels(self.before, np.einsum("ci,cij,cj", s, self.products, s) / len(s)))


def cells(case: Case, shot: Shot, result: np.ndarray, check: Check, count: int = CELLS) -> Cells:
    """`result` is unchecked. Under a PSF, the truth is registered to it, and a rim is left out."""
    backend, (truth, image, _) = backends.select("auto", 1, np.zeros(1)), shot
    soften(result, observed(image), check, backend)
    first = last = truth
    is_real = case.kind in (corpus.REAL_PAIR, corpus.REAL_SHAKE)
    if is_real or (corpus.is_blurred(case, shot) and check.network == "deblurred"):
        first = registered(truth, image)
        last = registered(truth, result.clip(0, 255))
        if np.std(result.clip(0, 255) - last) > np.std(image - first):  # no shift is to be trusted
            last = first
    if image.dtype == np.uint8:  # whose file could hold no more
        result = np.where(truth > 254, np.minimum(result, 255), result)
    bands = Bands(image.shape[:2], check.unit, backend)
    given, change = map(bands.of, given_and_change(result, observed(image), check, backend))
    measures = check.measures | cell_measures(bands, given, change)
    errors = [
        np.ascontiguousarray(np.moveaxis(image - one, -1, 0), np.float32) for one in (first, last)
    ]
    before, error = ([sum(b[:4]), sum(b[4:])][: 1 + (len(b) > 4)] for b in map(bands.of, errors))
    products = np.zeros((*bands.counts, BANDS + 1, BANDS + 1), np.float32)
    for group, own in zip((range(4), range(4, BANDS)), error, strict=False):
        planes = {0: own} | {n + 1: change[n] for n in group}
        for i, j in ((i, j) for i in planes for j in planes if i <= j):
            products[..., i, j] += bands.means(planes[i], planes[j])
            products[..., j, i] = products[..., i, j]
    rim = min(bands.counts) // 12 if case.kind == corpus.REAL_SHAKE else 1
    inner = np.arange(np.prod(bands.counts)).reshape(bands.counts)[rim : -rim - 1, rim : -rim - 1]
    chosen = np.resize(random_for(case).permutation(inner.ravel()), count or inner.size)
    table = np.stack(
        [np.broadcast_to(one, bands.counts).ravel()[chosen] for one in measures.values()], -1
    )
    products = products.reshape(-1, BANDS + 1, BANDS + 1)[chosen] * check.unit**2
    error = sum(bands.means(one, one) for one in before).ravel()[chosen].mean() * check.unit**2
    return Cells(case, list(measures), np.float32(table), products, float(error))


def unchecked(image: np.ndarray, psf: Any, **options: Any) -> tuple[np.ndarray, Check | None]:
    """What `restore` makes of it before the check, and what the check would be told."""
    observation = observed(image)
    (treatments,) = make_plan(observation, Request(OpenOptions(workers=1, **options), psf)).frames
    outcome = run(
        observation, tuple(one.without(Check) for one in treatments), Resources(workers=1)
    )
    return outcome.image, treatments[0].stage(Check)


def denoised(case: Case) -> Cells | None:
    is_part = (
        case.kind in (corpus.GRAIN, corpus.OTHER_NOISE, corpus.CLEAN) or case.kind in corpus.MISHAPS
    )
    shot = cropped(case, corpus.shot(case)) if is_part else corpus.shot(case)
    result, check = unchecked(shot.image, None)
    is_used = check and min(result.shape[:2]) >= 4 * CELL
    return cells(case, shot, result, check) if is_used else None


class Proposed(NamedTuple):
    """The best proposal, taken whether it helps or not."""

    case: Case
    marks: Measures
    cells: Cells | None
    """None under an exact PSF, whose result is not checked."""
    gain: float
    """Of all of the change."""
    is_blurred: bool
    first_marks: Measures | None
    """None if a simple shape was certain."""


@contextlib.contextmanager
def saying_yes(module: str) -> Iterator[list[Measures]]:
    """In place of the network that a module of tvrestore.blind asks. Gives what that is told."""
    told = list[Measures]()

    def always(marks: Measures) -> np.ndarray:
        told.append(marks)
        return np.ones(2)

    with mock.patch(f"tvrestore.blind.{module}.network", return_value=always):
        yield told


def to_be_judged(case: Case) -> Shot:
    """Some are as small as the parts in which a grid is judged."""
    shot = corpus.shot(case)
    return cropped(case, shot, (112, 240)) if random_for(case).random() < 0.2 else shot


def proposed(case: Case) -> Proposed | None:
    shot, has_a_truth = to_be_judged(case), case.kind != corpus.REAL_BLURRED
    as_proposed = mock.patch("tvrestore.blind.verdict.is_mendable", return_value=False)
    with saying_yes("search") as glanced, saying_yes("verdict") as seen, as_proposed:
        result, check = unchecked(shot.image, "auto", refine=has_a_truth)
    if not seen:
        return None
    first = glanced[0] if glanced else None
    if not has_a_truth:
        return Proposed(case, seen[0], None, PRESUMED, True, first)
    found = cells(case, shot, result, check or Check("deblurred", 0.0, 255.0, {}))
    checked = found if check and check.network == "deblurred" else None
    gain = found.gain(np.ones((CELLS, BANDS)))
    return Proposed(case, seen[0], checked, gain, corpus.is_blurred(case, shot), first)


def given(case: Case) -> Cells | None:
    """Under the true PSF; or one that is a little too large or small, and turned; or one of no blur there."""
    shot, rng = corpus.shot(case), random_for(case)
    if (psf := shot.psf) is None:
        psf = camera.psf_for(rng.choice(["slight shake", "shake", "defocus"]), rng)
    elif rng.random() < 0.4:
        psf = ndimage.rotate(np.pad(psf, 2), rng.normal(0, 6), order=1)
        psf = ndimage.zoom(psf, rng.uniform(0.8, 1.2), order=1)
    if shot.psf is not None and (rng.random() < 0.15 or case.draw == MOVING):
        is_near = camera.nearness(rng, shot.image.shape[:2]) > 0.5
        grain = rng.normal(0, 1, shot.image.shape)
        shot = shot._replace(image=np.where(is_near, shot.image, shot.truth + grain).astype("f4"))
    if rng.random() < 0.5:
        shot = cropped(case, shot, (128, 300))
    result, check = unchecked(shot.image, centred(psf))
    is_checked = check and check.network == "deblurred"
    return cells(case, shot, result, check) if is_checked else None


def under_a_grid(case: Case) -> Cells | None:
    """One that is found; or now and then the true one, if that has few nodes."""
    shot = corpus.shot(case)
    is_given = shot.psf and shot.psf.counts[0] < 10 and random_for(case).random() < 0.3
    result, check = unchecked(shot.image, shot.psf if is_given else "grid")
    is_checked = check and check.measures.get("grid")
    return cells(case, shot, result, check) if is_checked else None
