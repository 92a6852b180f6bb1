"""Stacks, scans and skies, beside peers whose settings the truth picks."""

import importlib.util
import itertools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from skimage import restoration

import tvrestore as tvr
from benchmarks.harness.common import REAL_DATA, arguments, median_seconds, timed
from benchmarks.harness.tables import Tuning, table
from benchmarks.scenes.real_science import PAIR_HEADER, SKY_HEADER, pairs, skies
from benchmarks.scenes.stacks import KINDS, widefield_psf, widefield_stack

_PARTS = ["stacks", "wrong", "real"]
Peer = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def scikit_image(counts: np.ndarray, psf: np.ndarray, steps: int) -> np.ndarray:
    """Padded by a mirror, which serves it far better than its own edge of zeros."""
    margins = [n // 4 for n in counts.shape]
    wide = np.pad(counts, [(m, m) for m in margins], mode="symmetric")
    frame = tuple(slice(m, -m) for m in margins)
    return restoration.richardson_lucy(wide, psf.astype(np.float32), steps, clip=False)[frame]


def red_lionfish(counts: np.ndarray, psf: np.ndarray, steps: int) -> np.ndarray:
    """It is periodic, and takes no PSF larger than the stack, so the stack is mirrored to twice its depth."""
    import RedLionfishDeconv

    margins = [counts.shape[0] // 2, *(n // 4 for n in counts.shape[1:])]
    wide = np.pad(counts, [(m, m) for m in margins], mode="symmetric")
    frame = tuple(slice(m, -m) for m in margins)
    return RedLionfishDeconv.doRLDeconvolutionFromNpArrays(
        wide, psf.astype(np.float32), niter=steps, method="cpu"
    )[frame]


def at_its_best(
    peer: Peer, sharp: np.ndarray, counts: np.ndarray, psf: np.ndarray, most: int
) -> list[Any]:
    """The gain, the steps and their seconds. The steps grow by half until the gain falls.

    The last entry is a mark, if it had not yet fallen at the most steps.
    """
    best, steps = [-np.inf, 0, 0.0], 2
    while steps <= most:
        image, seconds = timed(peer, counts, psf, steps)
        if (gain := tvr.isnr(sharp, counts, image)) <= best[0]:
            return [*best, ""]
        best, steps = [gain, steps, seconds], round(1.5 * steps)
    return [*best, " †"]


def simulated(
    cases: list[tuple[str, int]], peers: dict[str, Peer], most: int, **size: Any
) -> Iterator[list[Any]]:
    for kind, peak in cases:
        sharp, counts, psf = widefield_stack(kind, peak, seed=1, **size)
        result, seconds = timed(tvr.deblur, counts, psf, prior="sources", workers=1)
        found = [[tvr.isnr(sharp, counts, result), result.iterations, seconds, ""]]
        found += [
            at_its_best(peer, sharp, counts, psf, most * (8 if peer is red_lionfish else 1))
            for peer in peers.values()
        ]
        yield [kind, peak, *("{:.1f} dB, {} steps, {:.1f} s{}".format(*one) for one in found)]


def wrong_psf(peers: dict[str, Peer], most: int, **size: Any) -> Iterator[list[Any]]:
    """The lens fills an aperture of 1.2, and 1.4 is typed."""
    for kind in KINDS:
        sharp, counts, true = widefield_stack(kind, 1000, seed=3, na=1.2, **size)
        typed = widefield_psf(1.4)
        ours = (tvr.restore(counts, true), tvr.restore(counts, typed))
        ours += (tvr.deblur(counts, typed, prior="sources"),)
        gains = [tvr.isnr(sharp, counts, result) for result in ours]
        theirs = (at_its_best(peer, sharp, counts, typed, most) for peer in peers.values())
        yield [kind, *(f"{gain:.1f}" for gain in gains), *(f"{t[0]:.1f}{t[-1]}" for t in theirs)]


def real_stack(folder: Path) -> Iterator[list[Any]]:
    stack = tvr.io.read(folder / "widefield" / "dapi.tif").data
    optics = {"na": 1.45, "wavelength": 461, "n": 1.512, "voxel_size": (300, 130, 130)}
    psf = tvr.psf.widefield(**optics, size=(79, 101, 101))
    result, seconds = timed(tvr.restore, stack, psf, spacing=(300, 130, 130), workers=1)
    unit = np.ones((100, 400, 300), np.float32)
    pair = median_seconds({0: lambda: fft.irfftn(fft.rfftn(unit))}, 3)[0]
    yield [result.iterations, "yes" if result.converged else "no", seconds, seconds / pair]


if __name__ == "__main__":
    given = arguments(
        __doc__,
        data=REAL_DATA,
        parts={"nargs": "*", "default": _PARTS, "choices": _PARTS},
        steps={
            "type": int,
            "default": 100,
            "help": "scikit-image's most; RedLionfish gets 8 times that",
        },
    )
    logging.disable(logging.WARNING)
    peers: dict[str, Peer] = {"scikit-image": scikit_image}
    if importlib.util.find_spec("RedLionfishDeconv") and not given.quick:
        peers["RedLionfish"] = red_lionfish
    cases, size, steps = list(itertools.product(KINDS, (100, 3000))), {}, given.steps
    if given.quick:
        cases, size, steps = [("spots", 100)], {"shape": (6, 12, 12)}, 2
    if "stacks" in given.parts:
        header = ["scene", "photons at the peak", "tvrestore", *peers]
        table(
            "Simulated widefield stacks",
            header,
            simulated(cases, peers, steps, **size),
            Tuning.ALIKE,
        )
    if "wrong" in given.parts:
        quickest = dict([*peers.items()][-1:])
        header = ["scene", "`restore`, true PSF, dB", "`restore`, dB", "`deblur`, dB"]
        header += [f"{name}, dB" for name in quickest]
        rows = itertools.islice(wrong_psf(quickest, 8 * steps, **size), len(cases))
        table("Too wide an aperture", header, rows, Tuning.ALIKE)
    if given.data and "real" in given.parts:
        table("Real pairs", PAIR_HEADER, pairs(given.data), Tuning.SEEN)
        table("Real skies", SKY_HEADER, skies(given.data), Tuning.SEEN)
        header = ["steps", "converged", "time on one thread, s", "time, in pairs"]
        table("The real stack", header, real_stack(given.data), Tuning.SEEN)
