"""Other people's photographs, and how they are scored. docs/benchmarks.md lists the files."""

import csv
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, signal

import tvrestore as tvr
from benchmarks.harness.common import psnr

Case = tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], float]]


def picture(path: Path) -> np.ndarray:
    return tvr.io.read(path).data / np.float32(255)


def shifted_score(sharp: np.ndarray, image: Any, shift: Any = None) -> float:
    """The best PSNR within half a pixel of the shift, without a border of 15.

    With no shift, the best whole one within 10 pixels is found first.
    """
    image, inner = np.clip(image, 0, 1), sharp[15:-15, 15:-15]
    if shift is None:
        wide = image[5:-5, 5:-5].astype(float)
        errors = signal.correlate(wide**2, np.ones(inner.shape), "valid")
        errors -= 2 * signal.correlate(wide, inner, "valid")
        shift = np.array(np.unravel_index(errors.argmin(), errors.shape)) - 10
    offsets = itertools.product(np.linspace(-0.5, 0.5, 5), repeat=2)
    moved = (ndimage.shift(image, -(shift + offset), order=1) for offset in offsets)
    return max(psnr(inner, one[15:-15, 15:-15]) for one in moved)


def camera_shake(folder: Path, blind: bool = False) -> Iterator[Case]:
    with np.load(folder / "camera_shake.npz") as file:
        for key in (f"im{i}_k{k}" for i in (1, 2) for k in range(1, 9)):
            sharp, blurred, psf, shift = (
                file[f"{key}_{n}"] for n in ("sharp", "blurred", "psf", "shift")
            )
            white = 255 if blurred.dtype == np.uint8 else 1
            score = functools.partial(shifted_score, sharp / white, shift=None if blind else shift)
            yield (blurred / white).astype(np.float32), psf, score


def camera_noise(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """A name, the mean of many shots, and one shot."""
    for path in sorted((folder / "camera_noise").glob("*_noisy.*")):
        yield (
            path.stem,
            picture(path.with_name(path.name.replace("_noisy", "_mean"))),
            picture(path),
        )


class Photograph(NamedTuple):
    name: str
    image: np.ndarray
    truth: np.ndarray | None
    rival: float | None
    """A published method's score."""


def blurred_photographs(folder: Path) -> Iterator[Photograph]:
    def colours(name: str) -> np.ndarray:
        with Image.open(folder / "photographs" / name) as file:
            return np.asarray(file.convert("RGB"))

    with (folder / "photographs" / "index.csv").open(encoding="utf-8") as index:
        for row in csv.DictReader(index):
            truth = colours(row["truth"]) if row["truth"] else None
            rival = float(row["rival_db"]) if row["rival_db"] else None
            yield Photograph(Path(row["file"]).stem, colours(row["file"]), truth, rival)


def registered_score(truth: np.ndarray, image: Any) -> float:
    """The PSNR of 8-bit colours, at the best shift and gain, without a border of at least 50."""
    from skimage.registration import phase_cross_correlation

    image, truth = np.clip(image, 0, 255) / np.float32(255), truth / np.float32(255)
    window = np.outer(*(signal.windows.tukey(n, 0.2) for n in image.shape[:2]))
    greys = (one.mean(-1) for one in (image, truth))
    details = (window * (grey - ndimage.gaussian_filter(grey, 20)) for grey in greys)
    shift = phase_cross_correlation(*details, upsample_factor=20, normalization=None)[0]
    border = max(50, int(np.abs(shift).max()) + 3)
    inner = (slice(border, -border),) * 2
    moved, image = ndimage.shift(truth, (*shift, 0))[inner], image[inner]
    return psnr(moved, image * np.sum(image * moved) / np.sum(image**2))
