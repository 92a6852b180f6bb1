"""`deblur(image, psf)` and nothing more, beside peers that are padded and tuned with the sharp image."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from skimage import restoration

import tvrestore as tvr
from benchmarks.harness.common import cropped_blur, mosaic, psnr, timed
from benchmarks.quality.tuned_peers import padded, sporco

BLURS = {"streak 22": (tvr.psf.motion(22, 30), 0.005), "disk 9": (tvr.psf.disk(9), 0.003)}
_CLOSE = 0.05
"""In dB. A peer stops as soon as it is this near to its best."""


def _soonest(score: Callable[[int], float]) -> int:
    """Of counts of steps that rise until the score has stopped doing so."""
    scores, steps = dict[int, float](), 5
    while len(scores) < 2 or np.diff(list(scores.values()))[-1] > _CLOSE / 5:
        scores[steps], steps = score(steps), round(1.4 * steps)
    return min(n for n, found in scores.items() if found > max(scores.values()) - _CLOSE)


def _tuned(sharp: np.ndarray, image: np.ndarray, psf: np.ndarray) -> dict[str, Callable[..., Any]]:
    """By name and setting."""
    lucy = padded(lambda b, h, n: restoration.richardson_lucy(b, h, n, clip=False))
    lucy_steps = _soonest(lambda n: psnr(sharp, lucy(image, psf, n)))
    weights = np.geomspace(4e-5, 2.56e-3, 7)
    weight = max(weights, key=lambda w: psnr(sharp, padded(sporco)(image, psf, w)))
    variation = padded(lambda b, h, n: sporco(b, h, weight, n, threads=2))
    steps = _soonest(lambda n: psnr(sharp, variation(image, psf, n)))
    return {
        f"Richardson-Lucy, {lucy_steps} steps": functools.partial(lucy, setting=lucy_steps),
        f"SPORCO, {steps} steps": functools.partial(variation, setting=steps),
    }


def usual_rows(sides: list[int]) -> Iterator[list[Any]]:
    """The peers are tuned at the first size."""
    for name, (psf, noise) in BLURS.items():
        peers: dict[str, Callable[..., Any]] = {}
        for side in sides:
            sharp, image = cropped_blur(mosaic(*[side + len(psf) - 1] * 2), psf, noise)
            peers = peers or _tuned(sharp, image, psf)
            for peer, run in peers.items():
                run(image, psf, setting=1)  # a warm-up, in which FFTW makes its plans
                turns = range(3 if side == sides[0] else 1)
                runs = [[timed(f, image, psf) for f in (run, tvr.deblur)] for _ in turns]
                theirs, ours = np.median([[seconds for _, seconds in turn] for turn in runs], 0)
                scores = (f"{psnr(sharp, result):.2f}" for result, _ in runs[0])
                yield [name, side, peer, *scores, theirs, ours, theirs / ours]
