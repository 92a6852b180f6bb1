"""A GPU's times: a step beside a copy, the calls that people make, and the same work by peers."""

import functools
import math
import os
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import tvrestore as tvr
from benchmarks.gpu import gpu_rivals
from benchmarks.gpu.counts import JOBS, restore
from benchmarks.gpu.gpu_rivals import finished
from benchmarks.harness.common import arguments, median_seconds, mosaic, timed
from benchmarks.harness.tables import Tuning, table
from benchmarks.speed import racing
from tvrestore.backends import cuda

STREAK = tvr.psf.motion(22, 30)
_FFT_BYTES = 16
"""For each float32 value, taking an FFT for two passes that each read and write."""
_LEAST_BYTES = {"ADMM, periodic": 72, "ADMM, unknown, disk": 132}
"""For each value, if nothing were copied and TV's two kernels were one: `deblur`'s step and `restore`'s."""
_STARTING = """
import time
times = [time.perf_counter()]
import numpy as np, tvrestore as tvr, tvrestore.api.deblur, cupy
times.append(time.perf_counter())
assert not tvr.backends.why_no_cuda()
times.append(time.perf_counter())
tvr.deblur(np.eye({side}, dtype="f4"), tvr.psf.disk(9), 1e-3, mask="finite", backend="cuda")
print(*np.diff([*times, time.perf_counter()]))
"""


def copy_speed(image: Any) -> float:
    """In bytes a second, read and written. The arrays are many times the size of the cache."""
    backend = cuda.CudaBackend()
    source, target = (backend.empty((16, *image.shape), image.dtype) for _ in range(2))
    source[...] = image

    def copies() -> None:
        for _ in range(10):
            target[...] = source

    return 20 * source.nbytes / median_seconds({0: functools.partial(finished, copies)}, 5)[0]


def traffic(run: Callable[[], Any]) -> tuple[int, int]:
    """The bytes that our kernels are given and that FFTs need; and the values on the canvas."""
    moved, canvas, call = 0, 0, cuda.CudaBackend.call

    def launch(
        self: Any, module: Any, name: str, blocks: int, given: Any, *a: Any, **k: Any
    ) -> None:
        nonlocal moved
        moved += sum(array.nbytes for array in given if isinstance(array, self.xp.ndarray))
        call(self, module, name, blocks, given, *a, **k)

    def counting(name: str) -> Any:
        plain = getattr(cuda.CudaTransform, name)

        def transform(self: Any, array: Any) -> Any:
            nonlocal moved, canvas
            canvas = math.prod(self._grid.shape)
            moved += _FFT_BYTES * canvas
            return plain(self, array)

        return mock.patch.object(cuda.CudaTransform, name, transform)

    with mock.patch.object(cuda.CudaBackend, "call", launch):  # noqa: SIM117
        with counting("_to_fourier"), counting("_from_fourier"):
            run()
    return moved, canvas


def steps(shape: tuple[int, int], few: int, many: int) -> Iterator[list[Any]]:
    """The difference of a long and a short run, which leaves out the set-up."""
    image = cuda.CudaBackend().asarray(mosaic(*shape))
    copy = copy_speed(image)
    yield ["a copy", "-", 8, copy / 1e9, 100, "-"]
    for job in JOBS:
        runs = {
            n: functools.partial(finished, restore, image, job, tol=0, max_iter=n, backend="cuda")
            for n in (few, many)
        }
        runs[few]()
        (less, _), (more, canvas) = traffic(runs[few]), traffic(runs[many])
        times, values = median_seconds(runs, 3, warm_up=False), canvas or image.size
        seconds, moved = (times[many] - times[few]) / (many - few), (more - less) / (many - few)
        least = _LEAST_BYTES.get(job)
        shares = [100 * n / seconds / copy if n else "-" for n in (moved, least and least * values)]
        yield [job, 1e3 * seconds, round(moved / values), moved / seconds / 1e9, *shares]


def starts(side: int) -> Iterator[list[Any]]:
    """In a new process, as the command has them."""
    with tempfile.TemporaryDirectory() as cache:
        for name in ("the first ever, which compiles", "a later one"):
            command = [sys.executable, "-c", _STARTING.format(side=side)]
            said = subprocess.check_output(command, env=os.environ | {"CUPY_CACHE_DIR": cache})
            yield [name, *map(float, said.split())]


def usual_calls(shapes: list[tuple[int, ...]]) -> Iterator[tuple[str, np.ndarray, Any]]:
    is_rehearsal = gpu_rivals.is_rehearsal()  # in which a step takes a tenth of a second
    budget = {"max_iter": 2} if is_rehearsal else {}
    for shape in shapes:
        if len(shape) == 3:
            psf = tvr.psf.widefield(na=1.4, wavelength=520, n=1.515, voxel_size=(300, 130, 130))
            psf = tvr.psf.gaussian((1, 1, 1), 3) if is_rehearsal else psf
            spots = np.random.default_rng(0).random(shape, np.float32) < 2e-3
            light = tvr.degrade(2e4 * spots.astype(np.float32) + 20, psf, backend="cpu")
            counts = np.random.default_rng(1).poisson(light).astype(np.uint16)
            yield "`restore`, a stack", counts, functools.partial(tvr.restore, psf=psf)
            continue
        sharp, colour = mosaic(*shape, colour=True), {"channel_axis": -1}
        shaky, noisy = (
            tvr.degrade(sharp, psf, std, rng=0, backend="cpu", **colour)
            for psf, std in ((STREAK, 0.005), (None, 0.05))
        )
        yield "`deblur`", shaky, functools.partial(tvr.deblur, psf=STREAK, **colour)
        yield "`restore`", shaky, functools.partial(tvr.restore, **colour)
        yield "`denoise`", noisy, functools.partial(tvr.denoise, **colour)
        racing_four = functools.partial(tvr.compare, psf=STREAK, **budget)
        yield "`compare`, grey", shaky[..., 1].copy(), racing_four


def cold_and_warm(call: Callable[[], Any], rounds: int) -> list[float]:
    """Cold is with no memory in CuPy's pool, and none of our kernels loaded."""
    cuda.CudaBackend().release(everything=True)
    cuda._compiled.cache_clear()
    cuda._kernel.cache_clear()
    return [timed(call)[1], median_seconds({0: call}, rounds, warm_up=False)[0]]


def calls(shapes: list[tuple[int, ...]]) -> Iterator[list[Any]]:
    for name, image, call in usual_calls(shapes):
        is_large = image.size > 3e6 or gpu_rivals.is_rehearsal()
        rounds, times = 1 if is_large else 3, []
        for given in (image, cuda.CudaBackend().asarray(image)):
            times += cold_and_warm(functools.partial(finished, call, given, backend="cuda"), rounds)
        on_cpu: Any = "-"
        if not (is_large and call.func is tvr.compare):  # which would take half a minute
            run = functools.partial(call, image, backend="cpu")
            on_cpu = median_seconds({0: run}, rounds, warm_up=False)[0]
        yield [name, "×".join(map(str, image.shape)), *times, on_cpu]


def peers(sides: list[int], failures: list[str]) -> Iterator[list[Any]]:
    """A peer that is not installed is left out. One that fails does not stop the others."""
    for name, (job, _, rivals) in gpu_rivals.races(sides[0]).items():
        for rival in list(rivals):
            try:
                rival.run(job, rival.settings[0], 1)
            except Exception as error:
                rivals.remove(rival)
                if not isinstance(error, ModuleNotFoundError):
                    traceback.print_exc()
                    failures.append(rival.name)
                why = f"left out: {type(error).__name__}: {str(error).partition(chr(10))[0][:80]}"
                yield [name, "-", "-", rival.name, why, *"----"]
        yield from racing.rows(gpu_rivals.races, sides, [name], (1e-3,), longest=20)


def main() -> None:
    parts = ["steps", "calls", "peers"]
    given = arguments(__doc__, parts={"nargs": "+", "default": parts, "choices": parts})
    if reason := tvr.backends.why_no_cuda():
        sys.exit(reason)
    warnings.simplefilter("ignore")
    failures: list[str] = []
    if "steps" in given.parts:
        header = [
            "job",
            "ms a step",
            "bytes a value",
            "GB/s",
            "% of a copy",
            "at the least bytes, %",
        ]
        sizes = ((32, 40), 2, 6) if given.quick else ((3000, 4000), 20, 220)
        table("A step beside a copy", header, steps(*sizes), Tuning.NONE)
    if "calls" in given.parts:
        shapes = [(256, 256), (1024, 1024), (48, 256, 256), (3000, 4000)]
        header = ["call", "shape", "NumPy, cold", "warm", "CuPy, cold", "warm", "on the CPU"]
        rows = calls([(24, 26), (3, 6, 6)] if given.quick else shapes)
        table("Calls on a GPU, in seconds", header, rows, Tuning.ALIKE)
        header = ["process", "imports", "the check at first use", "a first `deblur`"]
        table("Starting up, in seconds", header, starts(24 if given.quick else 1024), Tuning.NONE)
    if "peers" in given.parts:
        rows = peers([24, 32] if given.quick else [512, 3456], failures)
        table("Time to accuracy on a GPU", racing.HEADER, rows, Tuning.ALIKE)
    if failures:
        sys.exit(f"these peers failed: {', '.join(failures)}")


if __name__ == "__main__":
    main()
