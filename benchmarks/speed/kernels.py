"""The compiled kernels: beside NumPy, beside their transforms, and beside a plain copy."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import fft

import tvrestore as tvr
from benchmarks.harness.common import arguments, median_seconds, mosaic
from benchmarks.harness.tables import Tuning, table
from tvrestore.backends.cpu import CpuBackend
from tvrestore.backends.protocol import Diagonal, Grid, PrimalDualStep, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.registry import SOLVERS

PSF = tvr.psf.gaussian(4, 9)


def steps(
    data: np.ndarray, boundary: str, method: str, backend: Backend, count: int
) -> Callable[[], None]:
    blur = None if method == "primal-dual" else Convolution(Kernel.centred(PSF[None]))
    problem = InverseProblem(data, 5e-5, Model(blur, boundary=boundary), backend)
    solver = SOLVERS[method]()
    state = solver.init(problem)

    def advance() -> None:
        for _ in range(count):
            solver.step(problem, state)

    return advance


def papers_setting(shape: tuple[int, int]) -> Iterator[list[Any]]:
    blurred = tvr.degrade(mosaic(*shape, colour=True), PSF, 1e-3, channel_axis=-1, rng=0)
    planes = np.ascontiguousarray(np.moveaxis(blurred, -1, 0))
    backends = (Backend(2), CpuBackend(2))
    times = median_seconds(
        {b.name: steps(planes, "reflect", "proximal-ama", b, 5) for b in backends}, 7
    )
    yield [times["numpy"] * 200, times["cpu"] * 200, times["numpy"] / times["cpu"]]


def transforms_alone(grid: Grid, backend: Backend, count: int) -> Callable[[], None]:
    """Forward and back, with the least that can stand between them: a division."""
    transform, matrix = backend.transform(grid, np.float32), Diagonal(1.0, 0.0, 0.0, None)
    x, out = (backend.zeros(grid.shape, np.float32) for _ in range(2))

    def run() -> None:
        for _ in range(count):
            transform.solve(out, x, matrix)

    return run


def scipys_transforms(image: np.ndarray, periodic: bool, count: int) -> Callable[[], None]:
    forward, back = (fft.rfft2, fft.irfft2) if periodic else (fft.dctn, fft.idctn)

    def run() -> None:
        for _ in range(count):
            back(forward(image, workers=2), workers=2)

    return run


def step_costs(sides: tuple[int, ...]) -> Iterator[list[Any]]:
    for side in sides:
        data, count = mosaic(side, side)[None], max(2, 20 * 512 // max(side, 512))
        for method, boundary in [("admm", "periodic"), ("admm", "reflect"), ("pmm", "periodic")]:
            calls = {n: steps(data, boundary, method, CpuBackend(n), count) for n in (1, 2)}
            calls[0] = transforms_alone(
                Grid(data.shape, boundary == "periodic"), CpuBackend(2), count
            )
            calls[-1] = scipys_transforms(data[0], boundary == "periodic", count)
            t = median_seconds(calls, 11)
            yield [
                side,
                f"{method}, {boundary}",
                t[2] / count * 1e3,
                t[2] / t[0],
                t[2] / t[-1],
                t[1] / t[2],
            ]


def stencils(grid: Grid, backend: Backend) -> dict[str, tuple[int, Callable[[], Any]]]:
    """Each with the number of images that it reads, plus those that it writes."""
    rng = np.random.default_rng(0)
    x, lead, out = (backend.copy(rng.random(grid.shape, np.float32)) for _ in range(3))
    z, w = (backend.copy(rng.random(grid.field_shape, np.float32)) for _ in range(2))
    return {
        "ADMM split": (6, lambda: backend.split(out, grid, z, x, 0.1, SplitStep(1, 1, 1.8), None)),
        "primal-dual step": (
            9,
            lambda: backend.primal_dual(x, grid, lead, z, out, 0.1, PrimalDualStep(0.3, 0.3, 1)),
        ),
        "AMA ascent": (6, lambda: backend.ascend(out, grid, z, x, 0.1, 0.1)),
        "PMM pull": (5, lambda: backend.projective_pull(out, grid, z, w, 0.1, 1.0, None)),
        "PMM sums": (5, lambda: backend.projective_sums(grid, z, w, x, 0.1)),
        "PMM update": (9, lambda: backend.projective_update(z, grid, w, x, 0.1, 0.01, 1.0)),
    }


def bandwidths(side: int) -> Iterator[list[Any]]:
    grid = Grid((1, side, side))
    source, target = np.ones((2, 2, side, side), np.float32)
    one, two = stencils(grid, CpuBackend(1)), stencils(grid, CpuBackend(2))
    with ThreadPoolExecutor(2) as pool:
        for name, (images, call) in two.items():
            calls = {
                "copy": lambda: list(pool.map(np.copyto, target, source)),
                1: one[name][1],
                2: call,
            }
            t = median_seconds(calls, 15)
            copy, rate = 2 * source.nbytes / t["copy"] / 1e9, images * 4 * side**2 / t[2] / 1e9
            yield [name, rate, copy, f"{rate / copy:.0%}", t[1] / t[2]]


if __name__ == "__main__":
    quick = arguments(__doc__).quick
    header = ["NumPy, ms", "compiled, ms", "times as fast"]
    rows = papers_setting((40, 60) if quick else (600, 903))
    table("A step of Proximal AMA", header, rows, Tuning.NONE)
    second = "two threads ÷ one, speed"
    header = ["side, pixels", "step", "time, ms", "÷ our transforms", "÷ SciPy's", second]
    table("A whole step", header, step_costs((32,) if quick else (512, 2048)), Tuning.NONE)
    header = ["kernel", "GB/s", "a copy, GB/s", "share", second]
    table("Kernels beside a copy", header, bandwidths(64 if quick else 4096), Tuning.NONE)
