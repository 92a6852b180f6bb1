"""Whether a GPU works: tried once in a process, as far as a small comparison with NumPy."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from typing import Any

_INSTALL = "pip install '.[cuda12]', or '.[cuda13]' for a CUDA 13 driver and a GPU newer than Volta"
OUT_OF_MEMORY = ("cudaErrorMemoryAllocation", "OUT_OF_MEMORY", "ALLOC_FAILED")
"""In the errors of the runtime, the driver and cuFFT, which allocate outside CuPy's pool."""
_PASSING = (*OUT_OF_MEMORY, "cudaErrorDevicesUnavailable")
VERDICTS: dict[tuple[int, int | None], str | None] = {}
"""By process and device."""


class _Busy(Exception):
    """A failure that may be gone by the next call."""


def _attempt(what: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """CuPy reports a broken set-up with exceptions of many kinds."""
    try:
        return what(), None
    except Exception as error:
        if isinstance(error, MemoryError) or any(word in str(error) for word in _PASSING):
            raise _Busy(f"the GPU is full or busy ({error}); try again when it is free") from None
        return None, error


def _verdict(device: int | None) -> str | None:
    cupy, error = _attempt(lambda: importlib.import_module("cupy"))
    if error:
        return f"CuPy cannot be imported ({error}); in the source folder, {_INSTALL}"
    count, error = _attempt(cupy.cuda.runtime.getDeviceCount)
    if not count:
        return (
            f"CUDA finds no GPU ({error or 'no device'}); check the NVIDIA driver with nvidia-smi"
        )
    from tvrestore.backends.contract import disagreements
    from tvrestore.backends.cuda import CudaBackend

    wrong, error = _attempt(lambda: disagreements(CudaBackend(device)))
    if error:
        return (
            f"the kernels do not compile or run ({type(error).__name__}: {error}); "
            f"NVRTC and cuFFT come with {_INSTALL}"
        )
    if wrong:
        return (
            f"the GPU disagrees with NumPy in {', '.join(wrong)}; use backend='cpu', "
            "and report the output of `tvrestore doctor --gpu-check`"
        )
    return None


def why_no_cuda(device: int | None = None) -> str | None:
    process = os.getpid()
    if any(other != process and verdict is None for (other, _), verdict in list(VERDICTS.items())):
        return "this process was forked from one that uses CUDA, which CUDA forbids; start it with 'spawn'"
    if (process, device) not in VERDICTS:
        try:
            VERDICTS[process, device] = _verdict(device)
        except _Busy as error:
            return str(error)
    return VERDICTS[process, device]
