"""Compiles the CPU kernels for other systems, and holds them to NumPy where an emulator runs them."""

import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np

from tvrestore.backends import contract
from tvrestore.backends.cpu import CpuBackend
from tvrestore.backends.protocol import Grid
from tvrestore.support.arrays import in_three_axes

HERE = Path(__file__).parent
TARGETS = {
    "linux-aarch64": (["-target", "aarch64-linux-musl"], "qemu-aarch64"),
    "windows-x86_64": (["-target", "x86_64-windows-gnu", "-mcpu=baseline"], "wine"),
    "windows-x86_64-avx2": (["-target", "x86_64-windows-gnu", "-mcpu=x86_64_v3"], "wine"),
    "macos-arm64": (["-target", "aarch64-macos", "-c"], None),
}
THREADED = (Grid((1, 150, 173), periodic=True), np.float32)


def four(array):
    return (len(array), *in_three_axes(array.shape[1:]))


class Piped:
    """What the compiled module offers for one type, by way of runner.cpp."""

    def __init__(self, process, itemsize):
        self._process, self._itemsize = process, itemsize
        self.lanes = int(self._call("about", [0, 0])[0][0])

    def _call(self, name, integers, arrays=(), reals=()):
        numbers = np.array(integers, np.int64), np.array(reals, float)
        blocks = [np.array(list(f"{self._itemsize}{name}".encode()), np.uint8), *numbers]
        blocks += [np.zeros(0) if array is None else array for array in arrays]
        sent = [block.tobytes() for block in blocks]
        message = b"".join(np.int64(len(raw)).tobytes() + raw for raw in sent)
        self._process.stdin.write(np.int64(len(blocks)).tobytes() + message)
        self._process.stdin.flush()
        for block, raw in zip(blocks, sent, strict=True):
            # An array may be given twice, and then only the copy that was written counts.
            if (answer := self._process.stdout.read(len(raw))) != raw:
                block[...] = np.frombuffer(answer, block.dtype).reshape(block.shape)
        return numbers

    def stencil(self, name, dims, integers, slopes, arrays, scalars, control, _):
        reals = [*[*scalars, 0, 0, 0, 0, 0][:5], control, *slopes]
        return self._call(name, [dims, *integers], [*arrays, *[None] * 4][:5], reals)[1][
            :3
        ].tolist()

    def pointwise(self, name, count, *rest):
        return self.stencil(name, 0, [count, *[0] * 9], (1, 1, 1), *rest)

    def correlate_separable(self, out, image, down, across, periodic, _):
        integers = [*four(image), down.shape[1], across.shape[1], len(down) > 1, periodic]
        self._call("correlate_separable", integers, (out, image, down, across))

    def correlate(self, out, image, kernel, periodic, _):
        self._call("correlate", [*four(image), *four(kernel), periodic], (out, image, kernel))

    def extend(self, out, image, before, _, name="extend"):
        self._call(name, [*four(out), *four(image), 0, *before], (out, image))

    def fold(self, *arguments):
        self.extend(*arguments, name="fold")

    def match_patches(self, table, guide, layout, cubes, _):
        self._call("match", [*layout, cubes], (table, guide))

    def filter_groups(self, arrays, table, layout, cubes, _):
        self._call("filter", [*layout, cubes], (*arrays, table))

    def plan(self, size, cosine):
        positions = [np.zeros(n, np.int64) for n in size[:2]]
        return (
            (*size, cosine),
            int(self._call("plan", [*size, cosine, 0], positions)[0][4]),
            *positions,
        )

    def forward(self, plan, out, image, _):
        self._call("forward", [*plan, len(image)], (out, image))

    def convolve(self, plan, out, image, work, symbol, adjoint, _):
        self._call(
            "convolve", [*plan, len(image), len(symbol) > 1, adjoint], (out, image, work, symbol)
        )

    def solve(self, plan, given, optional, factors, _):
        per_channel = optional[0] is not None and len(optional[0]) > 1
        self._call("solve", [*plan, len(given[1]), per_channel], (*given, *optional), factors)


def built(name, options):
    program = HERE.parents[1] / "build" / "cross" / f"{name}.exe"
    program.parent.mkdir(parents=True, exist_ok=True)
    flags = [
        "-std=c++17",
        "-O2",
        "-g0",
        "-fno-math-errno",
        "-ffp-contract=fast",
        "-Wall",
        "-Wextra",
        "-Werror",
    ]
    zig = [
        sys.executable,
        "-m",
        "ziglang",
        "c++",
        *flags,
        *options,
        HERE / "runner.cpp",
        "-o",
        program,
    ]
    if (done := subprocess.run(zig, capture_output=True, text=True)).returncode:
        sys.exit(done.stderr[-6000:])
    return program


def wrong_primitives(emulator, program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [emulator, program], env=os.environ | {"WINEDEBUG": "-all"}, **pipes
    ) as process:
        backend = CpuBackend()
        backend._module = types.SimpleNamespace(
            float32=Piped(process, 4), float64=Piped(process, 8)
        )
        errors = (
            contract.largest_errors(backend, *trial) for trial in (*contract.THOROUGH, THREADED)
        )
        return {
            name for found in errors for name, error in found.items() if error > contract.TOLERANCE
        }


if __name__ == "__main__":
    for name in sys.argv[1:] or TARGETS:
        options, emulator = TARGETS[name]
        program = built(name, options)
        if not (emulator and shutil.which(emulator)):
            print(
                f"{name}: compiled, but not run" + f", since {emulator} is missing" * bool(emulator)
            )
        elif wrong := wrong_primitives(emulator, program):
            sys.exit(f"{name}: WRONG VALUES in {', '.join(sorted(wrong))}")
        else:
            print(f"{name}: compiled, and agrees with NumPy under {emulator}", flush=True)
