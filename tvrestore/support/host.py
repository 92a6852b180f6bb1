"""The CPUs and memory that this process may use, containers' limits included."""

from __future__ import annotations

import functools
import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def _control_group(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):  # no such controller, or "max"
        return []


@functools.cache
def _cpu_quota() -> int | None:
    quota = _control_group("cpu.max")
    return math.ceil(quota[0] / quota[1]) if quota else None


def available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        import psutil

        process = psutil.Process()  # it has an affinity on Windows, but not on macOS
        count = len(process.cpu_affinity() if hasattr(process, "cpu_affinity") else ())
    count = count or os.cpu_count() or 1
    return min(count, _cpu_quota() or count)


def available_memory() -> int:
    import psutil

    free: int = psutil.virtual_memory().available
    limit = _control_group("memory.max")
    return min(free, limit[0] - psutil.Process().memory_info().rss) if limit else free
