"""The GPU beside the CPU; or with --counted, what a step launches and moves, which needs no GPU."""

import collections
import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import arguments, median_seconds, mosaic
from tables import Tuning, table

import tvrestore as tvr
from tvrestore.operators.blur import Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.model import Model

GAUSSIAN, DISK = tvr.psf.gaussian(4, 9), tvr.psf.disk(15)
JOBS = {
    "denoise, primal-dual": (None, "reflect", "primal-dual"),
    "Proximal AMA, Gaussian": (GAUSSIAN, "reflect", "proximal-ama"),
    "AMA, Gaussian": (GAUSSIAN, "reflect", "ama"),
    "PMM, periodic": (GAUSSIAN, "periodic", "pmm"),
    "ADMM, periodic": (GAUSSIAN, "periodic", "admm"),
    "ADMM, reflect": (GAUSSIAN, "reflect", "admm"),
    "ADMM, unknown, Gaussian": (GAUSSIAN, "unknown", "admm"),
    "ADMM, unknown, disk": (DISK, "unknown", "admm"),
}


def restore(image: Any, job: str, **keywords: Any) -> tvr.Result:
    psf, keywords["boundary"], keywords["method"] = JOBS[job]
    return (
        tvr.denoise(image, 0.05, **keywords)
        if psf is None
        else tvr.deblur(image, psf, 1e-3, **keywords)
    )


def timed(sides: tuple[int, ...]) -> Iterator[list[Any]]:
    """Whole calls of 100 steps. Each ends by reading the objective, so the device has finished."""
    import cupy

    for side in sides:
        image = mosaic(side, side)
        for job in JOBS:
            run = functools.partial(restore, job=job, tol=0, max_iter=100)
            places = {
                "cpu": (image, "cpu"),
                "host": (image, "cuda"),
                "device": (cupy.asarray(image), "cuda"),
            }
            t = median_seconds(
                {n: functools.partial(run, x, backend=b) for n, (x, b) in places.items()}, 5
            )
            yield [job, side, t["cpu"], t["host"], t["device"], t["cpu"] / t["device"]]


def counted() -> Iterator[list[Any]]:
    """The third step, in the tests' stand-in for CuPy. A launch moves each of its arrays once."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from emulation import fake_cupy

    sys.modules["cupy"] = fake_cupy.module()
    for job in JOBS:
        seen: list[collections.Counter[str]] = []

        def note(step: Any, seen: Any = seen) -> None:
            seen.append(fake_cupy.counts.copy())

        with mock.patch("tvrestore.backends.why_no_cuda", return_value=None):
            restore(
                np.eye(96, dtype=np.float32), job, backend="cuda", tol=0, max_iter=5, callback=note
            )
        step, (psf, boundary, _) = seen[3] - seen[2], JOBS[job]
        blur = None if psf is None else Convolution(Kernel.centred(psf[None]))
        canvas = Model(blur, boundary=boundary).grid((1, 96, 96))
        launches = step["launches"] + step["array operations"] - step["transforms"]
        yield [
            job,
            launches,
            step["transforms"],
            round(step["bytes"] / math.prod(canvas.shape)),
            step["reads"],
        ]


def default_call() -> Iterator[list[Any]]:
    from emulation import fake_cupy

    before, image = (
        fake_cupy.counts.copy(),
        tvr.degrade(mosaic(96, 96), DISK, 0.01, rng=0, backend="cpu"),
    )
    with mock.patch("tvrestore.backends.why_no_cuda", return_value=None):
        tvr.deblur(image, DISK, backend="cuda")
    used = fake_cupy.counts - before
    yield [
        used["launches"] + used["array operations"] - used["transforms"],
        used["transforms"],
        used["syncs"],
    ]


if __name__ == "__main__":
    given = arguments(__doc__, counted={"action": "store_true"})
    if given.counted:
        table(
            "A step, counted and not timed",
            ["job", "launches", "FFTs", "bytes a pixel", "reads by the host"],
            counted(),
            Tuning.NONE,
        )
        table("A whole call, counted", ["launches", "FFTs", "waits"], default_call(), Tuning.ALIKE)
    elif reason := tvr.backends.why_no_cuda():
        sys.exit(reason)
    else:
        header = ["job", "side", "cpu, s", "cuda from the host, s", "cuda, s", "cpu ÷ cuda"]
        table("100 steps", header, timed((64,) if given.quick else (512, 2048, 4096)))
