"""The CPUs and memory that this process may use, containers' limits included."""

from __future__ import annotations

import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def _control_group(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):  # no such controller, or "max"
        return []


def available_cpus() -> int:
    count = os.cpu_count()
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        import psutil

        if hasattr(process := psutil.Process(), "cpu_affinity"):  # on Windows, but not macOS
            count = len(process.cpu_affinity())
    quota = _control_group("cpu.max")
    return min(count or 1, math.ceil(quota[0] / quota[1])) if quota else count or 1


def available_memory() -> int:
    import psutil

    free: int = psutil.virtual_memory().available
    limit = _control_group("memory.max")
    return min(free, limit[0] - psutil.Process().memory_info().rss) if limit else free
