"""What a grid of PSFs gains over one PSF, and what it costs."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from skimage import data

import tvrestore as tvr
from benchmarks.harness.common import REAL_DATA, arguments, median_seconds, psnr, timed
from benchmarks.harness.tables import Tuning, table
from benchmarks.quality.blind import draw
from benchmarks.scenes.real import blurred_photographs, registered_score
from benchmarks.scenes.sharp import close_ups, in_folder, seen, varied
from benchmarks.scenes.uneven import coma, roll, soft_corners, soft_subject, star_field, taken
from tvrestore.blind.varying.verdict import Varying

Scenes = Iterable[tuple[str, np.ndarray]]
MISHAPS = {"the camera turns": roll, "soft corners": soft_corners, "soft subject": soft_subject}


def with_one_psf() -> Any:
    """`restore`, as if it knew no grids."""
    return mock.patch("tvrestore.planning.blur.find_grid", return_value=Varying())


def score(sharp: np.ndarray, image: Any) -> float:
    return psnr(sharp / 255, np.clip(image, 0, 255) / 255)


def against_one(
    call: Callable[..., Any], sharp: np.ndarray, image: np.ndarray, grid: Any
) -> list[float]:
    """The best score of nine of its PSFs and their mean; the grid's lead; and the ratio of times."""
    psfs = [grid.at(*place) for place in itertools.product((0.5, 0.2, 0.8), repeat=2)]
    psfs = [psf for psf in [*psfs, np.mean(psfs, 0)] if psf.max() < 1]
    run = functools.partial(call, image, channel_axis=-1)
    best, number = max((score(sharp, run(psf)), n) for n, psf in enumerate(psfs))
    seconds = median_seconds(
        {"one": lambda: run(psfs[number]), "grid": lambda: run(grid)}, 2, False
    )
    return [best, score(sharp, run(grid)) - best, seconds["grid"] / seconds["one"]]


def simulated(scenes: Scenes, out: Path) -> None:
    found: dict[str, list[list[float]]] = {kind: [] for kind in MISHAPS}
    for (seed, (name, scene)), kind in itertools.product(enumerate(scenes), MISHAPS):
        sharp, image, grid = taken(scene, MISHAPS[kind], 100 + seed)
        _, plain, plain_time = against_one(tvr.deblur, sharp, image, grid)
        best, given, time = against_one(tvr.restore, sharp, image, grid)
        asked, unasked = (tvr.restore(image, psf, channel_axis=-1) for psf in ("grid", "auto"))
        draw(image, asked, out / f"{name}, {kind}.jpg")
        blind = (score(sharp, one) - best for one in (asked, unasked))
        found[kind].append([plain, given, *blind, plain_time, time])
    columns = {kind: np.transpose(rows) for kind, rows in found.items()}
    header = ["blur", "`deblur`, true grid, dB", "`restore`, true grid, dB"]
    header += ["`--psf grid`, dB", "nothing given, dB"]
    leads = (
        [kind, *(f"{c.mean():.1f} ({c.min():.1f} to {c.max():.1f})" for c in own[:4])]
        for kind, own in columns.items()
    )
    table("A grid's lead", header, leads, Tuning.UNFITTED)
    times = ([kind, *(f"{c.mean():.1f}" for c in own[4:])] for kind, own in columns.items())
    header = ["blur", "`deblur`, times as long", "`restore`, times as long"]
    table("A given grid's time", header, times, Tuning.UNSEEN)


def _shape(image: np.ndarray, place: np.ndarray) -> tuple[float, float]:
    """A star's height, and its short axis over its long one, under a window of 2 pixels."""
    row, column = np.rint(place).astype(int)
    star = image[row - 6 : row + 7, column - 6 : column + 7] - np.median(image)
    places = np.indices(star.shape).reshape(2, -1) - 6
    weights = star.clip(0).ravel() * np.exp(-np.sum(places**2, 0) / 8)
    narrow, wide = np.linalg.eigvalsh(np.cov(places, aweights=weights, ddof=0) + np.eye(2) / 12)
    return star.max(), np.sqrt(narrow / wide)


def stars(side: int) -> Iterator[list[Any]]:
    """Stars of one brightness lie in the middle and the corners, among others."""
    for length in (4, 8):
        image, middle, corners = star_field(
            side, functools.partial(coma, length=length), seed=length
        )
        for psf in ("stars", "stars:grid"):
            result = tvr.restore(image, psf).image
            inner, outer = (
                np.mean([_shape(result, at) for at in own], 0) for own in (middle, corners)
            )
            yield [length, f"`{psf}`", *np.rint(100 * outer / inner)]


def _both_ways(image: np.ndarray) -> list[tuple[tvr.Result, float]]:
    """With one PSF and as it is, each at the better of two times."""
    runs = []
    for context in (with_one_psf, contextlib.nullcontext) * 2:
        with context():
            runs.append(timed(tvr.restore, image, channel_axis=-1 if image.ndim == 3 else None))
    return [(runs[n][0], min(runs[n][1], runs[n + 2][1])) for n in (0, 1)]


def photographs(folder: Path, out: Path) -> None:
    ratios: dict[bool, list[float]] = {True: [], False: []}
    gains: dict[str, list[float]] = {"kohler": [], "gopro": []}

    sharp = itertools.chain(seen(), varied(folder), close_ups(folder))

    def rows() -> Iterator[list[Any]]:
        for name, image, truth, _ in blurred_photographs(folder):
            (one, before), (result, after) = _both_ways(image)
            ratios[is_taken := result.psf_grid is not None].append(after / before)
            scores = (
                [registered_score(truth, x) for x in (one, result)] if truth is not None else []
            )
            gains.get(name.split("_")[0], []).extend(np.diff(scores))
            if is_taken:
                draw(image, result, out / f"{name}, with a grid.jpg")
                yield [name, after / before, *([f"{s:.2f}" for s in scores] or ["", ""])]

    table(
        "Photographs that take a grid", ["photograph", "÷ time", "one PSF, dB", "grid, dB"], rows()
    )
    sets = {"Köhler's": gains["kohler"], "GoPro": gains["gopro"]}
    sets["both"] = gains["kohler"] + gains["gopro"]
    leads = ([n, len(g), f"{np.mean(g):.2f}", f"{np.min(g):.2f}"] for n, g in sets.items())
    header = ["set", "photographs", "mean gain, dB", "least gain, dB"]
    table("Grids on real photographs", header, leads, Tuning.SEEN)
    kinds = {"blurred, and takes a grid": ratios[True], "blurred, and takes none": ratios[False]}
    kinds["sharp"] = [after[1] / before[1] for before, after in (_both_ways(p) for _, p in sharp)]
    costs = ([kind, len(own), f"{np.mean(own):.2f}"] for kind, own in kinds.items())
    table("The time to look for a grid", ["picture", "count", "times as long"], costs, Tuning.SEEN)


PARTS = ("simulated", "stars", "photographs")

if __name__ == "__main__":
    given = arguments(
        __doc__,
        data=REAL_DATA,
        part={"choices": PARTS},
        scenes={"type": Path, "help": "a folder of sharp photographs"},
    )
    parts = [given.part] if given.part else PARTS
    warnings.simplefilter("ignore")
    if "simulated" in parts:
        side = 150 if given.quick else None
        scenes = [("motorcycle", data.stereo_motorcycle()[0][:side, :side])]
        simulated(in_folder(given.scenes) if given.scenes else scenes, given.out)
    if "stars" in parts:
        header = ["flare, pixels", "`--psf`", "height, %", "roundness, %"]
        table("Stars in the corners", header, stars(400 if given.quick else 1000), Tuning.ALIKE)
    if "photographs" in parts and given.data:
        photographs(given.data, given.out)
