"""How a command runs: one-line messages, exit codes, and Ctrl-C."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import click

from tvrestore.support import atomic
from tvrestore.support.messages import printable

EXPECTED = (
    ValueError,
    TypeError,
    OSError,
    MemoryError,
    ImportError,
    RuntimeError,
    FloatingPointError,
)


def say(message: str, err: bool = False) -> None:
    # A bar may be showing another file's progress.
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with bars.external_write_mode() if bars else contextlib.nullcontext():
        click.echo(printable(message), err=err)


class _Subject(NamedTuple):
    name: object
    said: set[str]


_subjects: dict[int, _Subject] = {}
"""By thread."""


@contextlib.contextmanager
def warnings_about(name: object, said: set[str]) -> Iterator[None]:
    """In this thread. `said` collects them, so that each is said once."""
    _subjects[threading.get_ident()] = _Subject(name, said)
    try:
        yield
    finally:
        del _subjects[threading.get_ident()]


@contextlib.contextmanager
def warnings_as_lines() -> Iterator[None]:
    """A thread with no subject of its own works for this one."""
    owner, nobody = threading.get_ident(), _Subject(None, set())

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        name, said = _subjects.get(threading.get_ident()) or _subjects.get(owner, nobody)
        if (text := str(message)) not in said:
            said.add(text)
            say(f"warning: {name}: {text}" if name else f"warning: {text}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def _abandon(number: int, *_: Any) -> NoReturn:
    """A codec or a kernel cannot be interrupted, so tidy up and leave without waiting for it."""
    end = time.monotonic() + 1
    while left := [path for path in list(atomic.PENDING) if path.exists()]:
        for path in left:  # the work goes on meanwhile, and may add to a folder
            atomic.remove(path)
        if time.monotonic() > end:
            break
    os.write(2, b"\ninterrupted\n")
    os._exit(128 + number)


def execute(command: str, arguments: dict[str, Any]) -> NoReturn:
    """Run ``module:function`` of this package in a thread, leaving this one free for signals."""
    outcome: list[Any] = []

    def work() -> None:
        try:
            module, function = command.split(":")
            with warnings_as_lines():
                outcome.append(
                    getattr(importlib.import_module(f"tvrestore.cli.{module}"), function)(
                        **arguments
                    )
                )
        except BaseException as error:  # handed to the main thread
            outcome.append(error)

    on_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in signal.Signals if n.name in ("SIGINT", "SIGTERM", "SIGBREAK")]
    before = {n: signal.signal(n, _abandon) for n in numbers if on_main}
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.05)
    for number, handler in before.items():
        signal.signal(number, handler)
    (result,) = outcome
    if isinstance(result, EXPECTED) and not isinstance(result, BrokenPipeError):
        say(f"error: {result}", err=True)
        result = 1
    if isinstance(result, BaseException):
        raise result
    sys.exit(result or 0)
