"""The default call beside scikit-image and SPORCO, which are padded and tuned in their favour."""

import functools
import importlib.util
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage, signal
from skimage import restoration

import tvrestore as tvr
from benchmarks.harness.common import PHOTOGRAPHS, REAL_DATA, arguments, photograph, psnr, timed
from benchmarks.harness.tables import Tuning, table
from benchmarks.scenes.real import Case, camera_shake


def padded(restore: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Mirrored, and faded into its own periodic blur, so that wrapping makes no edge."""

    def run(image: np.ndarray, psf: np.ndarray, setting: float) -> np.ndarray:
        margin = 2 * max(psf.shape)
        wide = np.pad(image, margin, mode="symmetric")
        kept = np.pad(np.ones(image.shape), margin, mode="linear_ramp")
        wide = kept * wide + (1 - kept) * ndimage.gaussian_filter(wide, margin / 4, mode="wrap")
        return restore(wide.clip(0).astype(np.float32), psf, setting)[
            (slice(margin, -margin),) * psf.ndim
        ]

    return run


def sporco(
    image: np.ndarray, psf: np.ndarray, weight: float, steps: int = 60, threads: int = 1
) -> np.ndarray:
    from sporco import fft
    from sporco.admm.tvl2 import TVL2Deconv

    fft.pyfftw_threads = threads  # more than one only slow a small image
    options = {
        "MaxMainIter": steps,
        "rho": 30 * weight,
        "AutoRho": {"Enabled": False},
        "FastSolve": True,
    }
    solver = TVL2Deconv(
        (psf / psf.sum()).astype(np.float32), image, weight, TVL2Deconv.Options(options)
    )
    return np.roll(solver.solve(), np.array(psf.shape) // 2, (0, 1))


PEERS = {
    "Wiener": (lambda b, h, s: restoration.wiener(b, h, s, clip=False), np.geomspace(1e-4, 1, 17)),
    "Richardson-Lucy": (
        lambda b, h, n: restoration.richardson_lucy(b, h, n, clip=False),
        (5, 10, 20, 30, 45, 70, 120, 250),
    ),
    "SPORCO": (sporco, np.geomspace(2e-5, 5e-3, 9)),
}


def simulated(psf: np.ndarray, noise: float, side: int, count: int) -> Iterator[Case]:
    for name in PHOTOGRAPHS[:count]:
        scene, frame = photograph(name), np.s_[12 : 12 + side, 60 : 60 + side]
        blurred = tvr.degrade(scene, psf, noise, rng=0)[frame]
        yield blurred, psf, lambda image, sharp=scene[frame]: psnr(sharp, image)


def row(label: str, cases: Sequence[Case]) -> list[Any]:
    """Each peer gets its best setting for each image, found with the sharp image."""
    means = [np.mean([score(b) for b, _, score in cases])]
    for restore, settings in PEERS.values():
        run = padded(restore)
        means.append(np.mean([max(score(run(b, h, s)) for s in settings) for b, h, score in cases]))
    for refine in (False, True):
        means.append(
            np.mean([score(tvr.deblur(b, h, refine=refine).image) for b, h, score in cases])
        )
    return [label, *(f"{mean:.2f}" for mean in means)]


def white_noise(colour: bool, side: int, count: int) -> Iterator[list[Any]]:
    """Of 25/255, which the peers are told."""
    std, axis = 25 / 255, -1 if colour else None
    ours = functools.partial(tvr.denoise, channel_axis=axis, tv="vectorial")
    methods = {
        "TV": ours,
        "refined": functools.partial(ours, refine=True),
        "non-local means": lambda b: restoration.denoise_nl_means(
            b, 5, 6, 0.6 * std, sigma=std, channel_axis=axis
        ),
    }
    if importlib.util.find_spec("bm3d"):
        import bm3d

        methods["BM3D"] = lambda b: (bm3d.bm3d_rgb if colour else bm3d.bm3d)(b, std)
    scenes = [
        photograph(name, colour)[20 : 20 + side, 100 : 100 + side]
        for name in PHOTOGRAPHS[colour:][:count]
    ]
    for name, method in methods.items():
        runs = [timed(method, tvr.degrade(s, None, std, channel_axis=axis, rng=0)) for s in scenes]
        mean = np.mean([psnr(scene, image) for scene, (image, _) in zip(scenes, runs, strict=True)])
        yield [
            "colour" if colour else "grey",
            name,
            f"{mean:.2f}",
            np.median([seconds for _, seconds in runs]),
        ]


def low_counts(shape: tuple[int, int, int], peak: float, shells: float) -> list[Any]:
    """Balls, a share of them hollow, on a dim background, as a fluorescence microscope sees them."""
    rng, psf = np.random.default_rng(0), tvr.psf.gaussian((2.0, 1.3, 1.3))
    scene, places = np.full([n + 16 for n in shape], 0.05), np.indices([n + 16 for n in shape])
    for _ in range(scene.size // 12000):
        distance = np.linalg.norm(places.T - rng.random(3) * scene.shape, axis=-1).T
        radius, hollow = rng.uniform(3, 10), rng.random() < shells
        scene[(distance < radius) & (distance >= hollow * (radius - 2.5))] = rng.uniform(0.3, 1)
    frame = (slice(8, -8),) * 3
    counts = rng.poisson(peak * signal.fftconvolve(scene, psf, "same")[frame]).astype(np.float32)
    wide, best = np.pad(counts, 16, mode="symmetric"), -np.inf
    estimate = np.full_like(wide, counts.mean())
    for _ in range(40):
        ratio = wide / np.maximum(signal.fftconvolve(estimate, psf, "same"), 1e-9)
        estimate = estimate * signal.fftconvolve(ratio, psf, "same")
        best = max(best, psnr(scene[frame], estimate[(slice(16, -16),) * 3] / peak))
    ours = psnr(scene[frame], tvr.deblur(counts, psf, noise="poisson").image / peak)
    return [
        f"{shells:.0%}",
        peak,
        *(f"{value:.2f}" for value in (psnr(scene[frame], counts / peak), best, ours)),
    ]


if __name__ == "__main__":
    given = arguments(__doc__, data=REAL_DATA)
    if not importlib.util.find_spec("sporco"):
        print("SPORCO is left out; `make bench-setup` installs it")
        del PEERS["SPORCO"]
    size = (24, 1) if given.quick else (256, 5)
    sets = {
        "Gaussian 2, noise 0.01": simulated(tvr.psf.gaussian(2), 0.01, *size),
        "disk 9, noise 0.003": simulated(tvr.psf.disk(9), 0.003, *size),
    } | ({"real camera shake": camera_shake(given.data)} if given.data else {})
    chosen = list(sets.items())[: 1 if given.quick else None]
    header = ["blur", *(f"{name}, dB" for name in ("input", *PEERS, "TV", "refined"))]
    table("Deblurring beside peers", header, (row(n, list(c)) for n, c in chosen), Tuning.SEEN)
    noisy = itertools.chain(*(white_noise(colour, *size) for colour in (False, True)))
    table("White noise", ["pictures", "method", "PSNR, dB", "time, s"], noisy, Tuning.SEEN)
    volumes = [((4, 8, 8), 5, 0)] if given.quick else [((48, 96, 96), 5, s) for s in (0, 0.4)]
    header = ["hollow balls", "photons at the peak", "input, dB", "Richardson-Lucy, dB", "TV, dB"]
    table("A faint volume", header, itertools.starmap(low_counts, volumes), Tuning.ALIKE)
