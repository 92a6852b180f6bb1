"""The table behind `tvrestore benchmark`: simulated blur and noise, restored and scored."""

from __future__ import annotations

import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.deblur import deblur
from tvrestore.api.degrade import degrade
from tvrestore.api.metrics import isnr
from tvrestore.optics import shapes
from tvrestore.running.measures import decibels
from tvrestore.support.arrays import Array

VERSION = 1
BUNDLED = ("camera", "astronaut", "coffee", "chelsea", "brick", "page")
"""Those of scikit-image's samples that come in its wheel, and so need no network."""


class Scenario(NamedTuple):
    blur: str
    psf: Array
    noise_std: float
    """On a scale where white is 1."""


class Row(NamedTuple):
    image: str
    blur: str
    noise_std: float
    method: str
    isnr: float
    psnr: float
    ssim: float
    weight: float
    iterations: int
    converged: bool
    seconds: float


def bundled(name: str) -> Array:
    from skimage import data

    return getattr(data, name)() / np.float32(255)


def classical_scenarios() -> list[Scenario]:
    """The six of Danielyan, Katkovnik and Egiazarian, which take a periodic boundary."""
    squares, binomial = np.arange(-7, 8) ** 2, np.array([1, 4, 6, 4, 1])
    rational = 1 / (1 + np.add.outer(squares, squares))
    blurs = (
        ("1/(1+i^2+j^2)", rational, 2),
        ("1/(1+i^2+j^2)", rational, 8),
        ("uniform 9x9", np.ones((9, 9)), 0.308),
        ("binomial 5x5", np.outer(binomial, binomial), 49),
        ("gaussian 1.6", shapes.gaussian(1.6, 25), 4),
        ("gaussian 0.4", shapes.gaussian(0.4, 25), 64),
    )
    return [Scenario(name, taps, variance**0.5 / 255) for name, taps, variance in blurs]


def simulate(sharp: Array, scenario: Scenario, boundary: str, rng: Any) -> tuple[Array, Array]:
    """The truth and its degraded image. For an unknown boundary, both are cropped from the scene."""
    axis = -1 if sharp.ndim == 3 else None
    blurred = degrade(
        sharp, scenario.psf, scenario.noise_std, boundary=boundary, channel_axis=axis, rng=rng
    )
    if boundary != "unknown":
        return sharp, blurred
    frame = tuple(
        slice(k // 2, n - k // 2) for k, n in zip(scenario.psf.shape, sharp.shape, strict=False)
    )
    if any(part.stop - part.start < 7 for part in frame):
        raise ValueError(
            f"an image of shape {sharp.shape} is too small for the blur {scenario.blur}"
        )
    return sharp[frame], blurred[frame]


def measure(
    images: Iterable[tuple[str, Array]],
    scenarios: Sequence[Scenario],
    methods: Sequence[str],
    seed: int,
    **keywords: Any,
) -> Iterator[Row]:
    """Images are grey or (Y, X, colour), with white at 1."""
    from skimage.metrics import structural_similarity

    for name, scene in images:
        axis = -1 if scene.ndim == 3 else None
        for scenario in scenarios:
            # A case keeps its noise when others are added to the table.
            case = zlib.crc32(f"{scenario.blur} {scenario.noise_std}".encode())
            sharp, blurred = simulate(
                scene, scenario, keywords.get("boundary", "unknown"), [seed, case]
            )
            for method in methods:
                start = time.perf_counter()
                result = deblur(blurred, scenario.psf, method=method, channel_axis=axis, **keywords)
                seconds, image = time.perf_counter() - start, result.image
                yield Row(
                    name,
                    scenario.blur,
                    scenario.noise_std,
                    result.method,
                    isnr(sharp, blurred, image),
                    decibels(1.0, float(np.mean((image - sharp) ** 2, dtype=float))),
                    float(structural_similarity(sharp, image, data_range=1.0, channel_axis=axis)),
                    result.weight,
                    result.iterations,
                    result.converged,
                    seconds,
                )
