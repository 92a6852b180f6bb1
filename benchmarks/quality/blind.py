"""`restore` with nothing given but the image, and what finding the PSF costs."""

import functools
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import tvrestore as tvr
from benchmarks.harness.common import (
    PHOTOGRAPHS,
    REAL_DATA,
    arguments,
    cropped_blur,
    jpeg,
    median_seconds,
    mosaic,
    photograph,
    timed,
)
from benchmarks.harness.tables import Tuning, headline, table
from benchmarks.scenes.corpus import SEEN_SHAKES
from benchmarks.scenes.real import (
    blurred_photographs,
    camera_shake,
    registered_score,
    shifted_score,
)
from benchmarks.scenes.sharp import close_ups, in_folder, seen, varied
from tvrestore.estimation.taps import likeness

SIMPLE = [
    *(tvr.psf.disk(d) for d in (5, 8, 12, 16, 20, 25)),
    *(
        tvr.psf.motion(n, a)
        for n, a in ((9, 10), (14, 75), (20, 140), (28, 40), (42, 100), (60, 170))
    ),
    *(tvr.psf.gaussian(s) for s in (1.5, 2, 2.5, 3)),
]
OUTCOMES = ("called sharp", "sharpened", "left, with a warning", "sharpened, with a warning")


def shaken(folder: Path) -> Iterator[list[Any]]:
    scores = np.array(
        [
            [score(x) for x in (image, tvr.deblur(image, psf), tvr.restore(image))]
            for image, psf, score in camera_shake(folder, blind=True)
        ]
    )
    yield [len(scores), *(f"{mean:.1f}" for mean in scores.mean(0))]


def simulated(psfs: list[np.ndarray]) -> Iterator[list[Any]]:
    """With noise of 1 %, and a third saved as JPEG. The true PSF goes to `restore` too."""
    scenes = [*map(photograph, (*PHOTOGRAPHS[:4], "page", "coins")), photograph("rocket") ** 2]
    scores = []
    for number, (psf, scene) in enumerate(zip(psfs, itertools.cycle(scenes))):
        sharp, image = cropped_blur(scene[:420, :460], psf, 0.01, number)
        image = jpeg(image, 85) if number % 3 == 0 else image
        scores.append(
            [shifted_score(sharp, x) for x in (image, tvr.restore(image, psf), tvr.restore(image))]
        )
    given, known, blind = np.transpose(scores)
    figures = (
        np.mean(blind - given),
        np.min(blind - given),
        np.median(known - blind),
        np.max(known - blind),
    )
    yield [len(scores), *(f"{figure:.2f}" for figure in figures)]


def outcome(image: np.ndarray, call: Callable[..., Any]) -> tuple[Any, str, float]:
    """The call's result, what it came to, and its seconds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result, seconds = timed(call, image, channel_axis=-1 if image.ndim == 3 else None)
    has_grid = getattr(result, "psf_grid", None) is not None
    is_deblurred = has_grid or getattr(result, "psf", result).size > 1
    return result, OUTCOMES[is_deblurred + 2 * bool(caught)], seconds


def left_alone(folder: Path | None, more: Path | None, count: int | None) -> Iterator[list[Any]]:
    sets = {"Chosen on": itertools.chain(seen(), varied(folder), close_ups(folder))}
    for half, pictures in (({"Not chosen on": in_folder(more)} if more else {}) | sets).items():
        some = itertools.islice(pictures, count)
        came = {name: outcome(image, tvr.restore)[1] for name, image in some}
        print(
            {name: words for name, words in came.items() if words != OUTCOMES[0]}, file=sys.stderr
        )
        yield [half, len(came), *map(list(came.values()).count, OUTCOMES)]


def draw(image: np.ndarray, result: tvr.Result, path: Path) -> None:
    both = np.hstack([image, np.rint(result.image).clip(0, 255).astype(np.uint8)])
    Image.fromarray(both).save(path, quality=92)


def real_photographs(folder: Path, out: Path) -> None:
    """It also draws each one beside its result."""
    kohler: dict[str, list[tuple[float, float, float]]] = {"Chosen on": [], "Not chosen on": []}
    others: list[str] = []

    def rows() -> Iterator[list[Any]]:
        for name, image, truth, rival in blurred_photographs(folder):
            result, words, seconds = outcome(image, tvr.restore)
            draw(image, result, out / f"{name}.jpg")
            scores = [] if truth is None else [registered_score(truth, x) for x in (image, result)]
            if name.startswith("kohler") and rival:
                is_seen = int(name.split("_")[2]) in SEEN_SHAKES
                kohler["Chosen on" if is_seen else "Not chosen on"].append(
                    (scores[0], rival, scores[1])
                )
            else:
                others.append(words)
            yield [name, words, seconds, *([f"{score:.2f}" for score in scores] or ["", ""])]

    table("Real photographs", ["photograph", "outcome", "s", "input, dB", "restored, dB"], rows())
    means = {half: np.mean(own, 0) for half, own in kohler.items()}
    halves = ([half, len(kohler[half]), *(f"{m:.1f}" for m in own)] for half, own in means.items())
    header = ["constants", "photographs", "input, dB", "PMP, dB", "`restore`, dB"]
    table("Köhler's photographs", header, halves, Tuning.BY_ROW)
    headline("real gain", f"{means['Not chosen on'][2] - means['Not chosen on'][0]:.1f}")
    counts = [len(others), *map(others.count, OUTCOMES)]
    table("Other real photographs", ["photographs", *OUTCOMES], [counts], Tuning.SEEN)


def wide_blur(sides: list[int], shake: np.ndarray | None) -> Iterator[list[Any]]:
    """Of an eighth of the shorter side, in a sharp photograph that is enlarged to each size."""
    scene = Image.fromarray(data.stereo_motorcycle()[1])
    for side in sides:
        sharp = np.asarray(scene.resize((4 * side // 3, side), Image.Resampling.LANCZOS)).mean(-1)
        psfs = {"disk": tvr.psf.disk(side / 8), "streak": tvr.psf.motion(side / 8, 25)}
        if shake is not None:
            psfs["shake"] = ndimage.zoom(shake, side / 8 / len(shake), order=1)
        for name, psf in psfs.items():
            image = np.rint(cropped_blur(sharp.astype(np.float32), psf, 1.0)[1])
            found, _, seconds = outcome(image, tvr.psf.estimate)
            smooth = (
                ndimage.gaussian_filter(np.pad(k, side // 60), side / 250) for k in (psf, found)
            )
            yield [name, side, f"{likeness(*smooth):.2f}", f"{seconds:.1f}"]


def costs(shapes: list[tuple[int, int]], psfs: dict[str, np.ndarray]) -> Iterator[list[Any]]:
    for shape, (name, psf) in itertools.product(shapes, psfs.items()):
        image = tvr.degrade(mosaic(*shape, colour=True), psf, 0.005, channel_axis=-1, rng=0)
        calls = (
            functools.partial(f, image, *a, channel_axis=-1)
            for f, a in ((tvr.psf.estimate, ()), (tvr.deblur, (psf,)))
        )
        t = median_seconds(dict(enumerate(calls)), 1 if image.size > 1e7 else 3, warm_up=False)
        yield [name, shape[0] * shape[1] / 1e6, t[0], t[0] / t[1]]


PARTS = ("laboratory", "sharp", "photographs", "wide", "cost")

if __name__ == "__main__":
    given = arguments(
        __doc__,
        data=REAL_DATA,
        part={"choices": PARTS},
        sharp={"type": Path, "help": "a folder of more sharp pictures"},
    )
    parts = [given.part] if given.part else PARTS
    warnings.simplefilter("ignore")
    real = [psf for _, psf, _ in camera_shake(given.data)][:8] if given.data else []
    if "laboratory" in parts:
        if given.data:
            header = ["photographs", "input, dB", "`deblur`, given the PSF, dB", "`restore`, dB"]
            table("Levin's photographs", header, shaken(given.data), Tuning.SEEN)
        header = ["cases", "mean gain", "least gain", "median loss to the true PSF", "largest loss"]
        psfs = SIMPLE[:1] if given.quick else 2 * (real + SIMPLE)
        table("Simulated blur, dB", header, simulated(psfs))
    if "sharp" in parts:
        rows = left_alone(given.data, given.sharp, 1 if given.quick else None)
        table("Sharp pictures", ["constants", "pictures", *OUTCOMES], rows, Tuning.BY_ROW)
    if "photographs" in parts and given.data:
        real_photographs(given.data, given.out)
    if "wide" in parts:
        rows = wide_blur([128] if given.quick else [500, 1200, 3000], real[5] if real else None)
        header = ["blur", "shorter side, pixels", "correlation with the true PSF", "time, s"]
        table("Wide blur", header, rows, Tuning.ALIKE)
    if "cost" in parts:
        shapes = [(64, 64)] if given.quick else [(1000, 1000), (3000, 4000)]
        blurs = {"streak": SIMPLE[8]} | ({"shake": real[1]} if real else {})
        header = ["blur", "megapixels", "s", "÷ deblur"]
        table("Finding the PSF, in colour", header, costs(shapes, blurs))
