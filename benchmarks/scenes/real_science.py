"""The real rows of microscopy.py: pairs with a cleaner or sharper reference, and skies."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage
from skimage import restoration

import tvrestore as tvr

_CONFOCAL = {"na": 1.4, "wavelength": 670, "n": 1.518, "voxel_size": (20, 20)}
PAIRS = ("fmd_mice", "w2s_077_2", "mitochondria_confocal", "ct_88", "sted_axon_1", "sted_live")
_SCORED = ("input", "Gaussian filter", "non-local means", "Richardson-Lucy", "`restore`", "lead")
PAIR_HEADER = ["pair", *(f"{name}, dB" for name in _SCORED)]
SKIES = ("spitzer", "emmi", "m51")
SKY_HEADER = [
    "sky",
    "darkest pixel, σ",
    *(f"{n} ÷ input" for n in ("sky's noise", "height", "light")),
]
_BOX = 7


def psf_of(pair: str) -> np.ndarray | None:
    return tvr.psf.confocal(**_CONFOCAL) if pair.startswith("sted") else None


def fitted_psnr(reference: np.ndarray, image: np.ndarray) -> float:
    """After the straight line that takes it nearest to the reference."""
    unexplained = 1 - np.corrcoef(np.ravel(image), reference.ravel())[0, 1] ** 2
    return float(10 * np.log10(np.ptp(reference) ** 2 / (reference.var() * unexplained)))


def _gaussian(image: np.ndarray) -> Iterator[np.ndarray]:
    return (ndimage.gaussian_filter(image, width) for width in np.geomspace(0.3, 8, 30))


def _nonlocal_means(image: np.ndarray) -> Iterator[np.ndarray]:
    noise = (image - ndimage.uniform_filter(image, 3)).std()
    for side, strength in itertools.product((5, 7), np.geomspace(0.25, 4, 13)):
        yield restoration.denoise_nl_means(image, side, 7, strength * noise)


def _richardson_lucy(image: np.ndarray, psf: np.ndarray) -> Iterator[np.ndarray]:
    """Padded by a mirror."""
    margin = len(psf)
    wide = np.pad(image - min(image.min(), 0), margin, "symmetric") + 1e-3
    for steps in (1, 2, 3, 5, 8, 12, 18, 27, 40, 60):
        result = restoration.richardson_lucy(wide, psf, steps, clip=False)
        yield result[margin:-margin, margin:-margin]


def peers_on(pair: str, image: np.ndarray, reference: np.ndarray) -> list[float]:
    """Each at the setting that the reference picks. With no PSF, that includes a Gaussian's width."""
    psf = psf_of(pair)
    psfs = [tvr.psf.gaussian(width) for width in (0.7, 1, 1.5, 2.2)] if psf is None else [psf]
    deconvolved = itertools.chain.from_iterable(_richardson_lucy(image, one) for one in psfs)
    tries = _gaussian(image), _nonlocal_means(image), deconvolved
    return [max(fitted_psnr(reference, one) for one in results) for results in tries]


def pairs(folder: Path) -> Iterator[list[Any]]:
    leads = []
    for pair in PAIRS:
        stored, reference = tifffile.imread(folder / "science" / f"{pair}.tif")
        image, reference = stored.astype(float), reference.astype(float)
        peers = peers_on(pair, image, reference)
        ours = fitted_psnr(reference, tvr.restore(stored, psf_of(pair)).image)
        leads.append(ours - max(peers))
        scores = fitted_psnr(reference, image), *peers, ours
        yield [pair, *(f"{score:.2f}" for score in scores), f"{leads[-1]:+.2f}"]
    yield ["mean", *[""] * 5, f"{np.mean(leads):+.2f}"]


def _lone_stars(above: np.ndarray, noise: float) -> list[tuple[slice, ...]]:
    """The boxes of the 20 highest peaks that are narrow, and have nothing bright on their rim."""
    is_peak = (above == ndimage.maximum_filter(above, 2 * _BOX + 1)) & (above > 20 * noise)
    boxes = []
    for place in sorted(np.argwhere(is_peak), key=lambda place: -above[*place]):
        box = tuple(slice(max(at - _BOX, 0), at + _BOX + 1) for at in place)
        star = above[box] / above[*place]
        if star.size == (2 * _BOX + 1) ** 2 and _rim(star).max() < 0.1 and star.sum() > 2:
            boxes.append(box)
    return boxes[:20]


def _rim(box: np.ndarray) -> np.ndarray:
    return np.concatenate([box[0], box[-1], box[1:-1, 0], box[1:-1, -1]])


def sky_figures(image: np.ndarray, result: np.ndarray) -> list[float]:
    """The sky is the darker half of the frame, or the local level where that is lower still.

    Heights and fluxes are medians, over the input's.
    """
    smooth = ndimage.gaussian_filter(image, 3)
    is_sky = ndimage.maximum_filter(smooth, 7) < np.median(smooth)
    noise, after = ((v - ndimage.median_filter(v, 15))[is_sky].std() for v in (image, result))
    ground = ndimage.median_filter(image, 31)
    before, now = (
        np.array([(v - ground)[box] for box in _lone_stars(image - ground, noise)])
        for v in (image, result)
    )
    return [
        (result - np.minimum(ground, np.median(image[is_sky]))).min() / noise,
        after / noise,
        np.median(now.max((1, 2)) / before.max((1, 2))),
        np.median(now.sum((1, 2)) / before.sum((1, 2))),
    ]


def skies(folder: Path) -> Iterator[list[Any]]:
    for sky in SKIES:
        image = tvr.io.read(folder / "science" / f"{sky}.fits").data.astype(np.float32)
        result = tvr.restore(image, "stars").image
        both = (np.where(np.isnan(image), np.nanmedian(image), v) for v in (image, result))
        yield [sky, *(f"{figure:.2f}" for figure in sky_figures(*both))]
