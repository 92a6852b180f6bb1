"""tifffile logs a damaged file and goes on with what is left. Here that is an error."""

from __future__ import annotations

import contextlib
import logging
import re
import threading
from collections.abc import Iterator

_DAMAGE = re.compile("missing|failed to read|corrupt|invalid page|no pages|truncated|padded")
_complaints: dict[int, list[str]] = {}
"""By the threads that are reading."""


def _note(record: logging.LogRecord) -> bool:
    """What a decoder's own thread says goes to all readers, since it does not say whose it is."""
    readers = dict(_complaints)
    if _DAMAGE.search(message := record.getMessage()):
        for own in [readers[record.thread]] if record.thread in readers else readers.values():
            own.append(re.sub(r"^<.*?> ", "", message))
    return not readers


@contextlib.contextmanager
def strictly() -> Iterator[None]:
    logging.getLogger("tifffile").addFilter(_note)
    _complaints[thread := threading.get_ident()] = complaints = list[str]()
    try:
        yield
    finally:
        _complaints.pop(thread, None)
        if complaints:
            raise ValueError(f"it is truncated or damaged ({complaints[0]})")
