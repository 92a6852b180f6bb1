"""Builds CUDA source against device.h and runtime.cpp, and launches its kernels."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulation"
CHECKS = [
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
    "-fno-sanitize-address-use-after-scope",
]
SCALARS = {"f": np.float32, "d": np.float64, "q": np.int64, "i": np.int32}
ELEMENTS = {
    "I": np.int32,
    "F": np.float32,
    "D": np.float64,
    "C": np.complex64,
    "Z": np.complex128,
    "H": np.int16,
    "Q": np.uint64,
}


class KernelFault(RuntimeError):
    pass


@functools.cache
def missing():
    """Why the harness cannot be built here, if it cannot."""
    try:
        version = subprocess.run(["g++", "--version"], capture_output=True, text=True).stdout
    except FileNotFoundError:
        version = ""
    usable = sys.platform == "linux" and "Free Software Foundation" in version
    return None if usable else "the CUDA harness needs Linux and GCC"


def _gcc(*arguments, text=None):
    done = subprocess.run(["g++", *map(str, arguments)], input=text, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def kernel_names(code, options):
    expanded = _gcc("-E", "-P", *options, "-xc++", "-", text=code)
    return re.findall(r"TV_KERNEL (\w+)\(", expanded)


_building = threading.Lock()


def build(code, options):
    """One thread at a time, since those of a process would write the same files."""
    with _building:
        return _built(code, options)


@functools.cache
def _built(code, options):
    ours = "".join(path.read_text() for path in sorted(HERE.glob("*.[hcp]*")) if path.is_file())
    library = (
        CACHE / f"{hashlib.sha256((code + ours + repr(options)).encode()).hexdigest()[:20]}.so"
    )
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        kernels, linked = (library.with_suffix(f".{os.getpid()}.{end}") for end in ("o", "tmp"))
        exports = "".join(f"EXPORT({name})\n" for name in kernel_names(code, options))
        common = ["-O1", "-fPIC", *options]
        header = ["-include", HERE / "device.h"]
        _gcc(*common, *CHECKS, *header, "-c", "-o", kernels, "-xc++", "-", text=code + exports)
        _gcc(*common, "-shared", "-Wl,-Bsymbolic", kernels, HERE / "runtime.cpp", "-o", linked)
        kernels.unlink()
        linked.replace(library)
    # PyDLL keeps the GIL, and so keeps two threads out of the runtime's globals.
    loaded = ctypes.PyDLL(str(library))
    loaded.launch.restype = ctypes.c_char_p
    return loaded


class Kernel:
    def __init__(self, library, name):
        self.name, self._library, self._launches = name, library, 0
        describe = getattr(library, f"signature_{name}")
        describe.restype = ctypes.c_char_p
        self._signature = describe().decode()

    def launch(self, blocks, threads, arguments, shared):
        """Arguments are NumPy scalars, and NumPy arrays standing for device memory."""
        if len(arguments) != len(self._signature):
            raise TypeError(
                f"{self.name} takes {len(self._signature)} arguments, not {len(arguments)}"
            )
        slots, bounds = b"", []
        for number, (kind, value) in enumerate(zip(self._signature, arguments, strict=True)):
            if isinstance(value, np.ndarray):
                fits = value.dtype == ELEMENTS.get(kind, object) and value.flags.c_contiguous
                bounds += [value.ctypes.data, value.ctypes.data + value.nbytes]
                value = np.uint64(value.ctypes.data)
            elif kind in ELEMENTS:
                fits = type(value) is np.uint64 and value == 0
            else:
                fits = type(value) is SCALARS[kind]
            if not fits:
                raise TypeError(f"argument {number} of {self.name} is mistyped: {kind} is wanted")
            slots += value.tobytes().ljust(8, b"\0")
        # Every other launch runs its threads in reverse, to expose a dependence on their order.
        self._launches += 1
        fault = self._library.launch(
            getattr(self._library, f"run_{self.name}"),
            slots,
            blocks,
            threads,
            ctypes.c_size_t(shared),
            (ctypes.c_size_t * len(bounds))(*bounds),
            ctypes.c_size_t(len(bounds) // 2),
            ctypes.c_bool(self._launches % 2 == 0),
        )
        if fault:
            raise KernelFault(f"{self.name}: {fault.decode()}")
