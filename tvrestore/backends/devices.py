"""Sharing GPUs among jobs, and going on when one runs out of memory."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from tvrestore import backends
from tvrestore.backends.cuda import CudaBackend
from tvrestore.backends.first_use import OUT_OF_MEMORY
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array, is_on_device
from tvrestore.support.messages import warn_caller

T = TypeVar("T")
R = TypeVar("R")
_busy: set[int] = set()
_freed = threading.Condition()
_held = threading.local()


def devices_for(backend: Backend, array: Array) -> list[int]:
    """An array on a GPU stays there. One on the host may go to any, the current one first."""
    if not isinstance(backend, CudaBackend):
        return []
    others = range(0 if is_on_device(array) else backend.xp.cuda.runtime.getDeviceCount())
    return [backend.device, *(d for d in others if d != backend.device)]


def _let_go(device: int) -> None:
    with _freed:
        _busy.discard(device)
        _freed.notify_all()


def _take(devices: list[int]) -> int:
    """The first works. Another is tried only if it is needed, since that opens a context on it."""
    while True:
        with _freed:
            _freed.wait_for(lambda: not _busy.issuperset(devices))
            device = next(d for d in devices if d not in _busy)
            _busy.add(device)
        if device == devices[0] or not backends.why_no_cuda(device):
            return device
        devices.remove(device)
        _let_go(device)


@contextlib.contextmanager
def claimed(backend: Backend, array: Array) -> Iterator[Backend]:
    """A GPU takes one job at a time, which so has all of its memory."""
    if not (devices := devices_for(backend, array)):
        yield backend
        return
    if (own := getattr(_held, "device", None)) in devices:
        yield CudaBackend(own)
        return
    device = _take(devices)
    _held.device, chosen = device, CudaBackend(device)
    try:
        yield chosen
    finally:
        _held.device = own
        _let_go(device)
        chosen.release()


def each(work: Callable[[T], R], items: Sequence[T], backend: Backend, array: Array) -> Iterator[R]:
    """In order; with a worker for each GPU, if there are several."""
    if (count := min(len(devices_for(backend, array)), len(items))) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(work, items)


def attempted(work: Callable[[], R], backend: Backend) -> R | None:
    """None if a GPU ran out of memory, which is then freed."""
    if backend.name != "cuda":
        return work()
    try:
        return work()
    except backend.xp.cuda.memory.OutOfMemoryError:
        pass
    except RuntimeError as error:
        if not any(word in str(error) for word in OUT_OF_MEMORY):
            raise
    backend.release(everything=True)  # only now, since the exception held the job's arrays
    return None


def host_instead(asked: str, workers: int | None) -> Backend:
    if asked == "cuda":
        raise MemoryError("the GPU ran out of memory; give a memory_limit, or use backend='auto'")
    warn_caller("the GPU ran out of memory, so the CPU takes over")
    return backends.select("auto", workers, np.zeros(1))


def on_gpu_or_host(
    work: Callable[[Backend], R], backend: Backend, array: Array, asked: str, workers: int | None
) -> R:
    with claimed(backend, array) as chosen:
        done = attempted(lambda: work(chosen), chosen)
    return work(host_instead(asked, workers)) if done is None else done
