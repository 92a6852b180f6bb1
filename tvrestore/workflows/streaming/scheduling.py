"""Running a file's tasks, on threads or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

Task = Callable[[], None]


def compute(
    tasks: Sequence[Task], threads: int, scheduler: str | None, tick: Callable[[], Any]
) -> None:
    """It ticks for each task that ends."""
    if scheduler:
        for _ in _on_cluster(tasks, scheduler):
            tick()
        return
    graph = {f"tile-{number}": (task,) for number, task in enumerate(tasks)}
    with require_extra("dask.callbacks").Callback(posttask=lambda *_: tick()):
        require_extra("dask.threaded").get(graph, list(graph), num_workers=threads)


def _call(task: Task) -> None:
    task()


def _on_cluster(tasks: Sequence[Task], address: str) -> Iterator[None]:
    distributed = require_extra("distributed")
    try:
        client = distributed.Client(address, set_as_default=False, timeout=10)
    except OSError as error:
        raise OSError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            warn_caller(
                f"the cluster at {address} has no workers; waiting for one (`dask worker {address}`)"
            )
        for future in distributed.as_completed(
            client.map(_call, tasks, pure=False), loop=client.loop
        ):
            yield future.result()
