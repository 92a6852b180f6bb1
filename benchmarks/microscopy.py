"""prior="sources" beside Richardson-Lucy, which is stopped at its best step by the truth."""

import importlib.util
import itertools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import REAL_DATA, arguments, median_seconds, table, timed
from scipy import fft
from skimage import restoration
from stacks import KINDS, widefield_stack

import tvrestore as tvr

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
    """The gain, the steps and their seconds. The steps grow by half until the gain falls."""
    best, steps = [-np.inf, 0, 0.0], 2
    while steps <= most:
        image, seconds = timed(peer, counts, psf, steps)
        if (gain := tvr.isnr(sharp, counts, image)) <= best[0]:
            break
        best, steps = [gain, steps, seconds], round(1.5 * steps)
    return best


def simulated(
    cases: list[tuple[str, int]], peers: dict[str, Peer], most: int, **size: Any
) -> Iterator[list[Any]]:
    for kind, peak in cases:
        sharp, counts, psf = widefield_stack(kind, peak, seed=1, **size)
        result, seconds = timed(tvr.deblur, counts, psf, prior="sources")
        found = [[tvr.isnr(sharp, counts, result), result.iterations, seconds]]
        found += [
            at_its_best(peer, sharp, counts, psf, most * (8 if peer is red_lionfish else 1))
            for peer in peers.values()
        ]
        yield [kind, peak, *("{:.1f} dB, {} steps, {:.1f} s".format(*one) for one in found)]


def real_stack(folder: Path) -> Iterator[list[Any]]:
    stack = tvr.io.read(folder / "widefield" / "dapi.tif").data
    psf = tvr.psf.widefield(na=1.45, wavelength=461, n=1.512, voxel_size=(300, 130, 130))
    result, seconds = timed(tvr.restore, stack, psf, spacing=(300, 130, 130), workers=1)
    unit = np.ones((100, 400, 300), np.float32)
    pair = median_seconds({0: lambda: fft.irfftn(fft.rfftn(unit))}, 3)[0]
    yield [result.weight, result.iterations, result.converged, seconds, seconds / pair]


if __name__ == "__main__":
    given = arguments(
        __doc__,
        data=REAL_DATA,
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
    rows = (
        simulated([("spots", 100)], peers, 2, shape=(8, 16, 16))
        if given.quick
        else simulated(list(itertools.product(KINDS, (100, 3000))), peers, given.steps)
    )
    table(
        "Simulated widefield stacks of 32 x 96 x 96", ["scene", "peak", "tvrestore", *peers], rows
    )
    if given.data:
        header = ["weight", "steps", "converged", "s on one thread", "in pairs of transforms"]
        table("The real stack", header, real_stack(given.data))
