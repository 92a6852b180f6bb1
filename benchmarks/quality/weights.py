"""How many decibels the automatic weight loses against the best weight."""

import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, optimize

import tvrestore as tvr
from benchmarks.harness.common import PHOTOGRAPHS, REAL_DATA, arguments, jpeg, photograph, psnr
from benchmarks.harness.tables import Tuning, table
from benchmarks.scenes.real import camera_noise

Case = tuple[str, np.ndarray, Callable[..., tvr.Result]]
PSFS = {
    "Gaussian": tvr.psf.gaussian(1.8),
    "disk": tvr.psf.disk(9),
    "motion": tvr.psf.motion(13, 30),
}
NOISES = (1e-3, 4e-3, 1.5e-2, 5e-2)
IMAGES = (*PHOTOGRAPHS, "brick", "coins", "page")


def cases(kind: str, names: tuple[str, ...], side: int) -> Iterator[Case]:
    rng, frame = np.random.default_rng(0), np.s_[10 : 10 + side, 10 : 10 + side]
    for i, name in enumerate(names):
        scene = photograph(name)[:, 40:]
        sharp = scene[frame]
        for j, (blur, psf) in enumerate(PSFS.items()):
            blurred = ndimage.convolve(scene, psf)[frame]
            noises, keywords = {"deblur": NOISES[(i + j) % 2 :: 2]}.get(kind, NOISES[j : j + 1]), {}
            if kind == "denoise":
                blurred, psf, noises = sharp, None, ((1e-3, 2e-2), (4e-3, 5e-2), (1e-2, 0.1))[j]
            elif kind == "denoise grain":
                blurred, psf, noises = sharp, None, ((0.02,), (0.04,), (0.08,))[j]
            for noise in noises:
                image = blurred + noise * rng.standard_normal(sharp.shape, np.float32)
                if kind == "JPEG":
                    image = jpeg(image, (92, 75, 50)[(i + j) % 3])
                elif kind == "denoise grain":
                    grain = ndimage.gaussian_filter(image - sharp, 0.6)
                    image = jpeg(sharp + grain * noise / grain.std(), 85)
                elif kind == "PSF 10 % too wide":
                    psf = (tvr.psf.gaussian(2), tvr.psf.disk(9.9), tvr.psf.motion(14.3, 32))[j]
                elif kind == "Poisson":
                    peak, keywords = (20, 200, 2000)[(i + j) % 3], {"noise": "poisson"}
                    image = rng.poisson(peak * blurred).astype(np.float32) / peak
                elif kind == "impulse":
                    hit, keywords = (
                        rng.random(sharp.shape) < 0.05 * (1 + i % 4),
                        {"noise": "impulse"},
                    )
                    image = np.where(hit, rng.integers(0, 2, sharp.shape), image).astype(np.float32)
                restore = functools.partial(tvr.deblur, psf=psf) if psf is not None else tvr.denoise
                yield (
                    f"{name}, {f'{blur}, ' * (psf is not None)}noise {noise:g}",
                    sharp,
                    functools.partial(restore, image, **keywords),
                )


def scores(sharp: np.ndarray, restore: Callable[..., tvr.Result]) -> tuple[float, float]:
    """With the automatic weight, and with the best."""
    automatic = restore()
    best = optimize.minimize_scalar(
        lambda power: -psnr(sharp, restore(weight=automatic.weight * 2**power)),
        bounds=(-6, 6),
        options={"xatol": 0.15},
    )
    return psnr(sharp, automatic), max(-best.fun, psnr(sharp, automatic))


def real_pairs(folder: Path) -> Iterator[list[Any]]:
    sets: dict[str, list[np.ndarray]] = {"Nam et al.": [], "PolyU": []}
    for name, mean, noisy in camera_noise(folder):
        gains = sets["Nam et al." if "_iso" in name else "PolyU"]
        denoise = functools.partial(tvr.denoise, noisy, channel_axis=-1, tv="vectorial")
        restored = tvr.restore(noisy, None, channel_axis=-1)
        found = (*scores(mean, denoise), psnr(mean, restored))
        gains.append(np.subtract(found, psnr(mean, noisy)))
    for name, gains in sets.items():
        means, least = np.mean(gains, 0), np.min(gains, 0)[0]
        yield [
            name,
            len(gains),
            *(f"{value:.2f}" for value in (*means, least)),
        ]


def rows(kinds: list[str], names: tuple[str, ...], side: int) -> Iterator[list[Any]]:
    for kind in kinds:
        found = itertools.islice(cases(kind, names, side), 1 if len(names) == 1 else None)
        losses = {label: np.ptp(scores(*case)) for label, *case in found}
        worst = max(losses, key=losses.__getitem__)
        yield [
            kind,
            len(losses),
            f"{np.mean(list(losses.values())):.2f}",
            f"{losses[worst]:.2f}",
            worst,
        ]


if __name__ == "__main__":
    kinds = [
        "deblur",
        "denoise",
        "denoise grain",
        "JPEG",
        "PSF 10 % too wide",
        "Poisson",
        "impulse",
    ]
    given = arguments(
        __doc__, data=REAL_DATA, kinds={"nargs": "*", "default": kinds, "choices": kinds}
    )
    size = (IMAGES[:1], 24) if given.quick else (IMAGES, 280)
    header = ["kind", "cases", "mean loss, dB", "worst loss, dB", "worst case"]
    table("The automatic weight", header, rows(given.kinds, *size), Tuning.SEEN)
    if given.data:
        header = ["set", "pairs", "`denoise`, dB", "with the best weight, dB", "`restore`, dB"]
        header.append("least by `denoise`, dB")
        table("Real camera noise", header, real_pairs(given.data), Tuning.SEEN)
