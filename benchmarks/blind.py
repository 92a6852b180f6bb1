"""`restore` with nothing given but the image, and what finding the PSF costs."""

import functools
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    PHOTOGRAPHS,
    REAL_DATA,
    arguments,
    cropped_blur,
    jpeg,
    median_seconds,
    mosaic,
    photograph,
    table,
)
from real import camera_noise, camera_shake, picture, shifted_score

import tvrestore as tvr

SIMPLE = [
    *(tvr.psf.disk(d) for d in (5, 8, 12, 16, 20, 25)),
    *(
        tvr.psf.motion(n, a)
        for n, a in ((9, 10), (14, 75), (20, 140), (28, 40), (42, 100), (60, 170))
    ),
    *(tvr.psf.gaussian(s) for s in (1.5, 2, 2.5, 3)),
]
SHARP = (
    *PHOTOGRAPHS,
    "page",
    "text",
    "brick",
    "grass",
    "gravel",
    "coins",
    "moon",
    "hubble_deep_field",
    "immunohistochemistry",
)


def shaken(folder: Path) -> Iterator[list[Any]]:
    scores = np.array(
        [
            [score(x) for x in (image, tvr.deblur(image, psf), tvr.restore(image))]
            for image, psf, score in camera_shake(folder, blind=True)
        ]
    )
    ratios = 10 ** ((scores[:, 1] - scores[:, 2]) / 10)
    yield [*(f"{mean:.2f}" for mean in scores.mean(0)), int(np.sum(ratios < 3)), ratios.max()]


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


def left_alone(folder: Path | None, count: int | None) -> Iterator[list[Any]]:
    pictures = [photograph(name) for name in SHARP[:count]]
    if folder:
        pictures += [
            np.atleast_3d(picture(p)).mean(-1) for p in sorted((folder / "classic").iterdir())
        ]
        pictures += [noisy.mean(-1) for _, _, noisy in camera_noise(folder)]
    yield [len(pictures), sum(tvr.psf.estimate(image).size == 1 for image in pictures)]


def costs(shapes: list[tuple[int, int]], psfs: dict[str, np.ndarray]) -> Iterator[list[Any]]:
    for shape, (name, psf) in itertools.product(shapes, psfs.items()):
        image = tvr.degrade(mosaic(*shape, colour=True), psf, 0.005, channel_axis=-1, rng=0)
        calls = (
            functools.partial(f, image, *a, channel_axis=-1)
            for f, a in ((tvr.psf.estimate, ()), (tvr.deblur, (psf,)))
        )
        t = median_seconds(dict(enumerate(calls)), 1 if image.size > 1e7 else 3, warm_up=False)
        yield [name, shape[0] * shape[1] / 1e6, t[0], t[0] / t[1]]


if __name__ == "__main__":
    given = arguments(__doc__, data=REAL_DATA, part={"choices": ("quality", "cost")})
    warnings.simplefilter("ignore")
    real = [psf for _, psf, _ in camera_shake(given.data)][:8] if given.data else []
    if given.part != "cost":
        if given.data:
            header = [
                "input",
                "deblur, with the PSF",
                "restore, without",
                "error ratio under 3",
                "largest ratio",
            ]
            table("Real camera shake, dB", header, shaken(given.data))
        header = ["cases", "mean gain", "least gain", "median loss to the true PSF", "largest loss"]
        table(
            "Simulated blur, dB",
            header,
            simulated(SIMPLE[:1] if given.quick else 2 * (real + SIMPLE)),
        )
        table(
            "Sharp pictures",
            ["pictures", "given the identity"],
            left_alone(given.data, 1 if given.quick else None),
        )
    if given.part != "quality":
        shapes = [(64, 64)] if given.quick else [(1000, 1000), (3000, 4000)]
        psfs = {"streak": SIMPLE[8]} | ({"shake": real[1]} if real else {})
        table(
            "Finding the PSF, in colour",
            ["blur", "megapixels", "s", "÷ deblur"],
            costs(shapes, psfs),
        )
