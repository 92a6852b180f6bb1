"""What `refine=True` gains over TV, and what it costs."""

import functools
import importlib.util
import itertools
import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from skimage.restoration import denoise_nl_means

import tvrestore as tvr
from benchmarks.harness.common import (
    REAL_DATA,
    arguments,
    cropped_blur,
    jpeg,
    mosaic,
    photograph,
    psnr,
    timed,
    with_peak,
)
from benchmarks.harness.tables import Tuning, table
from benchmarks.scenes.real import picture
from tvrestore.experiments.scenarios import classical_scenarios

OTHERS = (
    "immunohistochemistry",
    "hubble_deep_field",
    "retina",
    "moon",
    "gravel",
    "grass",
    "text",
    "cell",
)
BLURS = (None, tvr.psf.gaussian(1.3), tvr.psf.disk(6), tvr.psf.motion(17, 70))


def means(image: np.ndarray, sigma: float) -> np.ndarray:
    axis = -1 if image.ndim == 3 else None
    return np.asarray(denoise_nl_means(image, 5, 6, h=0.8 * sigma, sigma=sigma, channel_axis=axis))


def gain(
    sharp: np.ndarray, image: np.ndarray, psf: Any, refine: Any = True, **keywords: Any
) -> float:
    restore = tvr.denoise if psf is None else functools.partial(tvr.deblur, psf=psf)
    plain, refined = (psnr(sharp, restore(image, refine=r, **keywords)) for r in (False, refine))
    return refined - plain


def classical(folder: Path, refine: Any = True) -> Iterator[float]:
    for name, scenario in itertools.product(("cameraman", "house"), classical_scenarios()):
        sharp = np.atleast_3d(picture(folder / "classic" / f"{name}.png")).mean(-1)
        image = scenario.simulate(sharp, "periodic", seed=0).image
        yield gain(sharp, image, scenario.psf, refine, boundary="periodic")


def others(names: tuple[str, ...], side: int, refine: Any = True) -> Iterator[float]:
    """Scenes and blurs that no constant was chosen on. A quarter are saved as JPEG."""
    for number, (name, psf, noise) in enumerate(itertools.product(names, BLURS, (0.007, 0.03))):
        colour = name in OTHERS[:3]
        scene = photograph(name, colour)
        top, left = (max((n - side) // 2, 0) for n in scene.shape[:2])
        taps = np.ones((1, 1)) if psf is None else psf
        sharp, image = cropped_blur(
            scene[top : top + side, left : left + side],
            taps,
            noise * (2 if psf is None else 1),
            number,
        )
        image = jpeg(image, 88) if (number + number // 8) % 4 == 0 else image
        yield gain(sharp, image, psf, refine, channel_axis=-1 if colour else None, tv="vectorial")


def cost(side: int, refine: bool) -> tuple[float, int]:
    image = tvr.degrade(mosaic(side, side), None, 0.1, rng=0)
    tvr.denoise(image[:64, :64], refine=True)
    return with_peak(functools.partial(tvr.denoise, image, refine=refine))[1:]


def costs(sides: tuple[int, ...]) -> Iterator[list[Any]]:
    for side in sides:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            (_, least), (seconds, peak) = (pool.apply(cost, (side, r)) for r in (False, True))
        ratio: Any = "not run"
        if side == sides[0] and importlib.util.find_spec("bm3d"):
            import bm3d

            ratio = (
                timed(bm3d.bm3d, tvr.degrade(mosaic(side, side), None, 0.1, rng=0), 0.1)[1]
                / seconds
            )
        yield [side**2 / 1e6, seconds / side**2 * 1e6, peak / max(least, 1), ratio]


if __name__ == "__main__":
    given = arguments(__doc__, data=REAL_DATA, part={"choices": ("gain", "cost")})
    scenes, sets = (OTHERS[:1], 48) if given.quick else (OTHERS, 256), {}
    for words, refine in (("", True), (", with non-local means", means)):
        sets[f"Not chosen on{words}"] = others(*scenes, refine)
        sets |= {f"Chosen on{words}": classical(given.data, refine)} if given.data else {}
    if given.part != "cost":
        found = ((name, list(gains)) for name, gains in sets.items())
        rows = (
            [n, len(g), f"{np.mean(g):.2f}", f"{min(g):.2f}", sum(v < -0.4 for v in g)]
            for n, g in found
        )
        header = ["constants", "cases", "mean gain, dB", "least gain, dB", "lose over 0.4 dB"]
        table("The refinement's gain", header, rows, Tuning.BY_ROW)
    if given.part != "gain":
        header = ["megapixels", "s per megapixel", "peak memory ÷ TV's", "BM3D's time ÷ ours"]
        rows = costs((64,) if given.quick else (1000, 3200))
        table("The refinement's cost", header, rows, Tuning.ALIKE)
