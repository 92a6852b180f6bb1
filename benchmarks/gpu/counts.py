"""What a step launches and moves, counted in the tests' stand-in for CuPy. It needs no GPU."""

import collections
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import tvrestore as tvr
from benchmarks.harness.common import arguments, mosaic
from benchmarks.harness.tables import Tuning, table
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel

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


def counted() -> Iterator[list[Any]]:
    """The third step, in the tests' stand-in for CuPy. A launch moves each of its arrays once."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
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
    arguments(__doc__)
    header = ["job", "launches", "FFTs", "bytes a pixel", "reads by the host"]
    table("A step, counted and not timed", header, counted(), Tuning.NONE)
    table("A whole call, counted", ["launches", "FFTs", "waits"], default_call(), Tuning.ALIKE)
