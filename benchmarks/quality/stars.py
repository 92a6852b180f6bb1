"""`psf.from_points` beside photutils, which is told where the lone stars are."""

import importlib.util
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tvrestore as tvr
from benchmarks.harness.common import REAL_DATA, arguments, timed
from benchmarks.harness.tables import Tuning, table
from tvrestore.estimation.points.spots import find_spots, why_no_point, widths_of_points
from tvrestore.optics.measured import full_widths

SIZE = 21
SKIES = ("spitzer", "emmi", "m51")


def moffat(side: int, centre: Any, fwhm: Any) -> np.ndarray:
    alpha = np.broadcast_to(fwhm, 2) / (2 * np.sqrt(2 ** (1 / 3) - 1))
    rows, columns = np.ogrid[:side, :side]
    return (
        1 + ((rows - centre[0]) / alpha[0]) ** 2 + ((columns - centre[1]) / alpha[1]) ** 2
    ) ** -3


def field(fwhm: float, side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Stars and half as many galaxies on a sloping sky; and the places of the lone, bright stars."""
    rng, count = np.random.default_rng(seed), side**2 // 2000
    places, heights = rng.uniform(0, side, (count, 2)), 10 ** rng.uniform(2, 4.8, count)
    is_star = np.arange(count) % 3 > 0
    widths = fwhm * np.where(is_star[:, None], 1, rng.uniform(1.15, 3, (count, 2)))
    scene = sum(h * moffat(side, at, w) for h, at, w in zip(heights, places, widths, strict=True))
    gaps = np.linalg.norm(places[:, None] - places, axis=-1) + side * np.eye(count)
    is_inside = (np.abs(places - side / 2) < side / 2 - SIZE).all(1)
    is_good = is_star & is_inside & (gaps.min(1) > 0.8 * SIZE) & (heights > 500) & (heights < 38e3)
    return rng.poisson(scene + np.linspace(300, 500, side)).clip(0, 40_000), places[is_good]


def photutils_psf(image: np.ndarray, places: np.ndarray, oversampling: int) -> np.ndarray:
    from astropy.nddata import NDData
    from astropy.table import Table
    from photutils.background import Background2D
    from photutils.psf import EPSFBuilder, extract_stars

    light = NDData(image - Background2D(image.astype(float), 32).background)
    stars = extract_stars(light, Table({"x": places[:, 1], "y": places[:, 0]}), size=SIZE + 2)
    smoothing = "quartic" if oversampling > 2 else None
    builder = EPSFBuilder(oversampling=oversampling, smoothing_kernel=smoothing, progress_bar=False)
    model, _ = builder(stars)
    rows, columns = np.indices((SIZE, SIZE)) - SIZE // 2
    psf = model.evaluate(columns, rows, 1, 0, 0)
    return psf / psf.sum()


def simulated(side: int, seeds: int, has_peer: bool) -> Iterator[list[Any]]:
    """The peer gets the oversampling that turns out best."""
    for fwhm in (1.8, 2.5, 4.0):
        true, found = moffat(SIZE, [SIZE // 2] * 2, fwhm), []
        for image, places in (field(fwhm, side, seed) for seed in range(seeds)):
            runs = [timed(tvr.psf.from_points, image, size=SIZE)]
            runs += [timed(photutils_psf, image, places, n) for n in (1, 2, 4) * has_peer]
            scores = [(100 * np.abs(psf - true / true.sum()).sum(), s) for psf, s in runs]
            found.append([*scores[0], *min(scores[1:], default=())])
        yield [fwhm, *np.mean(found, axis=0)]


def real(folder: Path) -> Iterator[list[Any]]:
    """The peer gets the stars that we chose."""
    for name in SKIES:
        image = tvr.io.read(folder / "science" / f"{name}.fits").data.astype(np.float32)
        spots = find_spots(image, np.inf)
        widths = widths_of_points([spot for spot in spots if not spot.flaw])
        places = np.array([s.centre for s in spots if not why_no_point(s, spots, widths)])
        psfs = tvr.psf.from_points(image, size=SIZE), photutils_psf(image, places, 2)
        sizes = (" x ".join(f"{width:.2f}" for width in full_widths(psf)) for psf in psfs)
        yield [name, len(places), *sizes]


if __name__ == "__main__":
    given, has_peer = (
        arguments(__doc__, data=REAL_DATA),
        bool(importlib.util.find_spec("photutils")),
    )
    warnings.simplefilter("ignore")
    if not has_peer:
        print("photutils is left out; `make bench-setup` installs it")
    header = ["width at half height, pixels", "our error, %", "our time, s"]
    header += ["photutils' error, %", "its time, s"] * has_peer
    rows = simulated(400, 1, has_peer) if given.quick else simulated(512, 4, has_peer)
    table("The PSF of simulated stars", header, rows, Tuning.ALIKE)
    if given.data and has_peer:
        header = ["sky", "stars", "our widths, pixels", "photutils' widths, pixels"]
        table("The PSF of real stars", header, real(given.data), Tuning.SEEN)
