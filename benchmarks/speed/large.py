"""The command on files larger than its memory limit, and tiles beside the whole."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
from scipy import ndimage

import tvrestore as tvr
from benchmarks.harness.common import arguments, mosaic, timed
from benchmarks.harness.tables import Tuning, table
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel
from tvrestore.running.tiles.cutting import LARGEST_CORE

PSF = tvr.psf.gaussian(1.5)


def write_scene(path: Path, height: int, width: int) -> None:
    band = tvr.degrade(mosaic(min(height, 1024), width), PSF, 0.01, rng=0)
    band = np.rint(band.clip(0) * 50000).astype(np.uint16)
    bands = (band[: height - top].tobytes() for top in range(0, height, len(band)))
    tifffile.imwrite(path, bands, shape=(height, width), dtype=np.uint16, bigtiff=True)


def streamed(shapes: list[tuple[int, int]], limit: str) -> Iterator[list[Any]]:
    for height, width in shapes:
        with tempfile.TemporaryDirectory() as folder:
            write_scene(Path(folder, "in.tif"), height, width)
            typed = f"deblur in.tif -o out.zarr --psf gaussian:1.5 --memory-limit {limit} --json"
            # A child's peak starts from its parent's, so a small go-between starts the command.
            between = "from os import *; from sys import argv as a; "
            between += "print(wait4(spawnv(P_NOWAIT, a[1], a[1:]), 0)[2].ru_maxrss)"
            command = [
                sys.executable,
                "-c",
                between,
                sys.executable,
                "-m",
                "tvrestore",
                *typed.split(),
            ]
            start = time.perf_counter()
            report, peak = subprocess.check_output(command, cwd=folder, text=True).splitlines()
            seconds, pixels = time.perf_counter() - start, height * width
        peak_megabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) // 10**6
        tiles = json.loads(report)["tiles"]
        yield [
            f"{height} x {width}",
            4 * pixels // 10**6,
            limit,
            peak_megabytes,
            tiles,
            f"{seconds:.1f}",
        ]


def layers(shape: tuple[int, ...]) -> np.ndarray:
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 4)
    return np.digitize(field / field.std(), [-1, 0, 0.7]).astype(np.float32) / 3


def terabyte(core: int) -> Iterator[list[Any]]:
    psf, weight = tvr.psf.gaussian((1, 1, 1), 5), 1e-3
    side = core + 2 * max(Model(Convolution(Kernel(psf[None]))).halo(3, weight))
    tile = tvr.degrade(layers((side,) * 3), psf, 0.01, rng=0)
    result, seconds = timed(tvr.deblur, tile, psf, weight, workers=1)
    hours = 5e11 / core**3 * seconds / 3600
    yield [core, side, result.iterations, seconds, hours, hours / 64]


def seams(side: int, steps: int) -> Iterator[list[Any]]:
    volume, plane = layers((side // 3, 16, side // 3)), mosaic(side, side)
    for name, sharp, psf, noise, weight in (
        ("denoise, 2-D", plane, None, 0.1, 0.08),
        ("Gaussian 1.5, 2-D", plane, PSF, 0.01, 1e-3),
        ("motion 9, 2-D", plane, tvr.psf.motion(9, 30), 0.005, 3e-4),
        ("denoise, 3-D", volume, None, 0.1, 0.05),
        ("Gaussian 1, 3-D", volume, tvr.psf.gaussian((1, 1, 1), 5), 0.01, 1e-3),
    ):
        image, keywords = (
            tvr.degrade(sharp, psf, noise, rng=0),
            {"weight": weight, "tol": 0, "max_iter": steps},
        )
        whole, tiled = (
            np.asarray(
                tvr.denoise(x, **keywords) if psf is None else tvr.deblur(x, psf, **keywords)
            )
            for x in (image, da.from_array(image, len(image) // 4))
        )
        yield [name, f"{100 * abs(tiled - whole).max() / np.ptp(image):.2f}"]


if __name__ == "__main__":
    quick = arguments(__doc__).quick
    rows = seams(*((60, 5) if quick else (512, 4000)))
    table("Seams", ["job", "largest difference, % of the range"], rows, Tuning.ALIKE)
    shapes = [(300, 400)] if quick else [(4096, 5120), (16384, 12800)]
    header = ["pixels", "as float32, MB", "limit", "peak memory, MB", "tiles", "time, s"]
    table("Streaming", header, streamed(shapes, "400MB"), Tuning.ALIKE)
    header = ["tile's side, voxels", "with its overlap", "steps", "on one core, s"]
    header += ["all on one core, hours", "on 64 cores, hours"]
    table("A terabyte, estimated", header, terabyte(8 if quick else LARGEST_CORE[3]), Tuning.ALIKE)
