"""What the usual calls cost, in pairs of SciPy's `rfft2` and `irfft2` of the same picture. For Linux."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft

import tvrestore as tvr
from benchmarks.harness.common import arguments, jpeg, median_seconds, mosaic, with_peak
from benchmarks.harness.tables import Tuning, headline, table
from tvrestore.support.host import available_cpus

STREAK = tvr.psf.motion(22, 30)


def pair_of_transforms(planes: np.ndarray) -> None:
    with fft.set_workers(available_cpus()):
        fft.irfft2(fft.rfft2(planes), planes.shape[1:])


def calls_on(image: np.ndarray) -> dict[str, Callable[..., Any]]:
    calls = {
        "`deblur`": (tvr.deblur, image, STREAK),
        "`restore`, given the PSF": (tvr.restore, image, STREAK),
        "`restore`": (tvr.restore, image),
        "`restore`, of a JPEG": (tvr.restore, jpeg(image, 90)),
        "`restore(photo, None)`": (tvr.restore, image, None),
    }
    return {name: functools.partial(*call, channel_axis=-1) for name, call in calls.items()}


def rows(shapes: list[tuple[int, int]]) -> Iterator[list[Any]]:
    for shape in shapes:
        image = tvr.degrade(mosaic(*shape, colour=True), STREAK, 0.005, channel_axis=-1, rng=0)
        pair = functools.partial(pair_of_transforms, np.moveaxis(image, -1, 0).copy())
        tvr.restore(image[:300, :300], channel_axis=-1)  # which loads all that the calls need
        for name, call in calls_on(image).items():
            before = median_seconds({"pair": pair}, 3)["pair"]
            seconds, peak = with_peak(call)[1:]
            unit = min(before, median_seconds({"pair": pair}, 3, warm_up=False)["pair"])
            # A small picture reuses freed memory.
            copies = peak / image.nbytes if image.size > 3e6 else "-"
            yield [name, image[..., 0].size / 1e6, f"{seconds:.1f}", round(seconds / unit), copies]
            if name == "`restore`, of a JPEG" and shape == shapes[-1]:
                headline("seconds for a photograph", f"{seconds:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    shapes = [(96, 128)] if arguments(__doc__).quick else [(512, 512), (1500, 2000), (3000, 4000)]
    header = ["call", "megapixels", "time, s", "time, in pairs", "memory, in copies"]
    table("The usual calls", header, rows(shapes), Tuning.ALIKE)
