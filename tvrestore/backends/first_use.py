"""Whether a GPU works: tried once in a process, as far as a small comparison with NumPy."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

_INSTALL = "pip install '.[cuda12]', or '.[cuda13]' for a CUDA 13 driver and a GPU newer than Volta"
OUT_OF_MEMORY = ("cudaErrorMemoryAllocation", "OUT_OF_MEMORY", "ALLOC_FAILED")
"""In the errors of the runtime, the driver and cuFFT, which allocate outside CuPy's pool."""
_PASSING = (*OUT_OF_MEMORY, "MemoryError", "cudaErrorDevicesUnavailable")
"""Failures that may be gone by the next call."""
_DEVICES = Path("/dev")
VERDICTS: dict[tuple[int, int | None], str | None] = {}
"""By process and device."""


def why_no_device() -> str | None:
    """Why CUDA has no GPU to offer; none of our kernels is tried."""
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        return f"CuPy cannot be imported ({error}); in the source folder, {_INSTALL}"
    try:
        if cupy.cuda.runtime.getDeviceCount():
            return None
        reason = "no device"
    except Exception as error:
        reason = str(error)
    return f"CUDA finds no GPU ({reason}); check the NVIDIA driver with nvidia-smi"


def is_present() -> bool:
    """Whether this process is meant to see a GPU, even if CuPy does not."""
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    return not why_no_device() or (not is_hidden and any(_DEVICES.glob("nvidia[0-9]*")))


def _why_no_kernels(device: int | None) -> str | None:
    from tvrestore.backends import contract
    from tvrestore.backends.cuda import CudaBackend

    mend = "use backend='cpu', and report the output of `tvrestore doctor --gpu-check`"
    try:
        wrong = contract.disagreements(CudaBackend(device))
    except Exception as error:  # CuPy reports a broken set-up with exceptions of many kinds
        return (
            f"a kernel fails ({contract.cause(error)}); if NVRTC or cuFFT is missing, "
            f"{_INSTALL}; otherwise {mend}"
        )
    return f"the GPU disagrees with NumPy in {', '.join(wrong)}; {mend}" if wrong else None


def is_faulty(reason: str) -> bool:
    """Whether there is a GPU that is free, and our kernels fail on it."""
    return reason.startswith(("a kernel fails", "the GPU disagrees"))


def why_no_cuda(device: int | None = None) -> str | None:
    process = os.getpid()
    if any(other != process and verdict is None for (other, _), verdict in list(VERDICTS.items())):
        return "this process was forked from one that uses CUDA, which CUDA forbids; start it with 'spawn'"
    if (process, device) not in VERDICTS:
        verdict = why_no_device() or _why_no_kernels(device)
        if verdict and (word := next((w for w in _PASSING if w in verdict), None)):
            return f"the GPU is full or busy ({word}); try again when it is free"
        VERDICTS[process, device] = verdict
    return VERDICTS[process, device]
