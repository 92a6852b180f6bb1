"""Back ends, and the choice among them."""

from __future__ import annotations

import functools
import warnings

from tvrestore.backends import first_use
from tvrestore.backends.first_use import why_no_cuda as why_no_cuda
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array, is_on_device
from tvrestore.support.host import available_cpus
from tvrestore.support.messages import warn_caller

__all__ = ["BackendError", "explain"]

NAMES = ("auto", "cuda", "cpu", "numpy")
GPU_THRESHOLD = 500_000
"""Samples from which `auto` moves a host image to a GPU. Below it, launches outweigh the work."""
_left_gpu: list[str] = []
"""Why `auto` first kept a job from the GPU."""


class BackendError(RuntimeError):
    """The back end that was asked for cannot run here. The message says why, and what to do."""


@functools.cache
def why_no_cpu() -> str | None:
    from tvrestore.backends.cpu import best_instruction_set

    try:
        best_instruction_set()
    except ImportError as error:
        return (
            f"the compiled kernels are missing ({error}); install a C++17 compiler (GCC, Clang or clang-cl) "
            "and the Python headers, then reinstall tvrestore with pip's --no-cache-dir"
        )
    return None


@functools.cache
def _warn_of_numpy() -> None:
    warnings.warn(f"tvrestore runs on NumPy, which is slow: {why_no_cpu()}", stacklevel=2)


def _why_not_gpu(needed: int, device: int | None) -> str | None:
    if reason := why_no_cuda(device):
        return reason
    from tvrestore.backends.cuda import CudaBackend

    free = CudaBackend(device).available_memory()
    if needed > free:
        return f"the job needs {needed / 1e6:.0f} MB and the GPU has {free / 1e6:.0f} MB free"
    return None


def _suits_gpu(array: Array, needed: int, device: int | None) -> bool:
    """A job that is large enough leaves a GPU with a warning, once in a process."""
    if device is None and array.size < GPU_THRESHOLD:
        return False
    reason = _why_not_gpu(needed, device)
    if reason and not _left_gpu:
        _left_gpu.append(reason)
        if first_use.is_present():
            warn_caller(f"this runs on the CPU, though there is a GPU: {reason}")
    return not reason


def explain(samples: int = GPU_THRESHOLD, needed: int = 0) -> str:
    """Say where ``backend="auto"`` runs a job of so many samples and bytes, and why.

    >>> explain(samples=100).split(":")[0]
    'not on the GPU'
    """
    few = f"{samples} samples are too few to gain from a GPU (fewer than {GPU_THRESHOLD})"
    reason = few if samples < GPU_THRESHOLD else _why_not_gpu(needed, None)
    return f"not on the GPU: {reason}" if reason else "on the GPU"


def select(name: str, workers: int | None, array: Array, needed: int = 0) -> Backend:
    """The back end for a job on `array` that cannot do with less than `needed` bytes."""
    device = array.device.id if is_on_device(array) else None
    if name == "cuda" and (reason := why_no_cuda(device)):
        raise BackendError(f"backend='cuda' cannot run: {reason}")
    if name == "cuda" or (name == "auto" and _suits_gpu(array, needed, device)):
        from tvrestore.backends.cuda import CudaBackend

        return CudaBackend(device)
    workers = workers or available_cpus()
    if name != "numpy" and not why_no_cpu():
        from tvrestore.backends.cpu import CpuBackend

        return CpuBackend(workers)
    if name == "cpu":
        raise BackendError(f"backend='cpu' cannot run: {why_no_cpu()}")
    if name == "auto":
        _warn_of_numpy()
    return Backend(workers)
