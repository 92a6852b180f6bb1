"""What a boundary, an awkward size, a large image and the automatic weight cost."""

import functools
import itertools
import multiprocessing
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tvrestore as tvr
from benchmarks.harness.common import arguments, median_seconds, mosaic, with_peak
from benchmarks.harness.tables import Tuning, table

BLURS = {
    "Gaussian 9x9": (tvr.psf.gaussian(4, 9), 1e-3, 5e-5),
    "Gaussian 9x9, noisy": (tvr.psf.gaussian(4, 9), 1e-2, 1e-3),
    "disk 9": (tvr.psf.disk(9), 3e-3, 2e-4),
    "motion 22": (tvr.psf.motion(22, 30), 5e-3, 4e-4),
}


def blurred(shape: tuple[int, int], blur: str, boundary: str, colour: bool = False) -> np.ndarray:
    """Data that suits the boundary: for an unknown one, cut from a larger scene."""
    (psf, noise, _), margin = BLURS[blur], 16 * (boundary == "unknown")
    scene, axis = mosaic(*(n + 2 * margin for n in shape), colour), -1 if colour else None
    image = tvr.degrade(scene, psf, noise, boundary=boundary, channel_axis=axis, rng=0)
    return image[margin : margin + shape[0], margin : margin + shape[1]].copy()


def call(shape: tuple[int, int], blur: str, boundary: str) -> Callable[[], Any]:
    psf, _, weight = BLURS[blur]
    return functools.partial(
        tvr.deblur, blurred(shape, blur, boundary), psf, weight, boundary=boundary
    )


def boundaries(sides: tuple[int, ...]) -> Iterator[list[Any]]:
    for side in sides:
        for blur in BLURS:
            calls = {name: call((side, side), blur, name) for name in ("periodic", "unknown")}
            t, counts = median_seconds(calls, 7), [run().iterations for run in calls.values()]
            yield [side, blur, *counts, t["periodic"] * 1e3, t["unknown"] / t["periodic"]]


def awkward(easy: tuple[int, int], hard: tuple[int, int]) -> Iterator[list[Any]]:
    for boundary in ("unknown", "reflect", "periodic"):
        t = median_seconds({s: call(s, "Gaussian 9x9, noisy", boundary) for s in (easy, hard)}, 7)
        yield [f"deblur, {boundary}", t[easy] * 1e3, t[hard] / t[easy]]
    noisy = {s: tvr.degrade(mosaic(*s), None, 0.1, rng=0) for s in (easy, hard)}
    t = median_seconds({s: functools.partial(tvr.denoise, b, 0.1) for s, b in noisy.items()}, 7)
    yield ["denoise", t[easy] * 1e3, t[hard] / t[easy]]


def default_call(shape: tuple[int, int], blur: str | None) -> tuple[float, float, float, int]:
    """Seconds with and without the automatic weight, the peak in images, and the iterations."""
    if blur:
        image = blurred(shape, blur, "unknown", colour=True)
        restore = functools.partial(tvr.deblur, psf=BLURS[blur][0], channel_axis=-1)
    else:
        image = tvr.degrade(mosaic(*shape, colour=True), None, 0.05, channel_axis=-1, rng=0)
        restore = functools.partial(tvr.denoise, channel_axis=-1)
    restore(image[:64, :64])
    result, seconds, peak = with_peak(functools.partial(restore, image))
    copies = peak / image.nbytes + 1  # the input counts too
    calls = {w: functools.partial(restore, image, weight=w) for w in ("auto", result.weight)}
    t = median_seconds(calls, 1 if seconds > 5 else 5, warm_up=False)
    return t["auto"], t[result.weight], copies, result.iterations


def sizes(
    shapes: tuple[tuple[int, int], ...], blurs: tuple[str | None, ...]
) -> Iterator[list[Any]]:
    for blur in blurs:
        for shape in shapes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                auto, given, copies, iterations = pool.apply(default_call, (shape, blur))
            pixels = shape[0] * shape[1] / 1e6
            yield [blur or "denoise", pixels, iterations, auto, auto / pixels, auto / given, copies]


def small_calls(sides: tuple[int, ...]) -> Iterator[list[Any]]:
    for side, blur in itertools.product(sides, ("motion 22", None)):
        noisy = tvr.degrade(mosaic(side, side), None, 0.05, rng=0)
        restore = functools.partial(tvr.denoise, noisy)
        if blur:
            restore = functools.partial(
                tvr.deblur, blurred((side, side), blur, "unknown"), BLURS[blur][0]
            )
        mask, hole = np.ones((side, side), bool), slice(side // 3, side // 3 + min(100, side // 2))
        mask[hole, hole] = False
        given = functools.partial(restore, restore().weight)
        t = median_seconds(
            {"auto": restore, "given": given, "hole": functools.partial(given, mask=mask)}, 7
        )
        yield [
            blur or "denoise",
            side,
            t["given"] * 1e3,
            t["auto"] / t["given"],
            t["hole"] / t["given"],
        ]


def start_up() -> Iterator[list[Any]]:
    commands = (
        [Path(sys.executable).with_name("tvrestore"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    t = median_seconds(
        {i: functools.partial(subprocess.check_output, c) for i, c in enumerate(commands)}, 9
    )
    yield [t[0], t[1], t[0] / t[1]]


if __name__ == "__main__":
    quick = arguments(__doc__).quick
    header = ["`tvrestore --help`, s", "`import numpy`, s", "ratio"]
    table("Starting the command", header, start_up(), Tuning.NONE)
    header = ["side, pixels", "blur", "periodic, steps", "unknown, steps", "periodic, ms"]
    rows = boundaries((32,) if quick else (512, 2048))
    table("The unknown boundary", [*header, "unknown, times as long"], rows, Tuning.ALIKE)
    rows = awkward((32, 32), (29, 31)) if quick else awkward((1024, 1024), (1009, 1013))
    header = ["job", "1024×1024, ms", "1009×1013, times as long"]
    table("An awkward size", header, rows, Tuning.NONE)
    header = ["job", "side, pixels", "weight given, ms"]
    header += ["automatic, times as long", "with a hole, times as long"]
    table("Small grey images", header, small_calls((32,) if quick else (256, 512)), Tuning.ALIKE)
    table(
        "The default call on RGB",
        ["job", "megapixels", "steps", "s", "s per megapixel", "÷ weight given", "peak, in images"],
        sizes(((70, 80),), (None,))
        if quick
        else sizes(((960, 1280), (3000, 4000)), ("motion 22", None)),
    )
