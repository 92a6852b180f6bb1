"""The boxes of which AVIF, JPEG XL and JPEG 2000 files are made."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple


class Box(NamedTuple):
    kind: bytes
    start: int
    stop: int
    """Of its body."""


def boxes(content: bytes, start: int = 0, stop: int | None = None) -> Iterator[Box]:
    stop = len(content) if stop is None else min(stop, len(content))
    while start + 8 <= stop:
        (size, kind), head = struct.unpack_from(">I4s", content, start), 8
        if size == 1:
            size, head = int.from_bytes(content[start + 8 : start + 16]), 16
        size = size or stop - start
        if size < head:
            return
        yield Box(kind, start + head, start + size)
        start += size


def inside(content: bytes, *path: bytes) -> list[Box]:
    """The children of the first box at that path."""
    found = list(boxes(content))
    for kind in path:
        parent = next((box for box in found if box.kind == kind), Box(kind, 0, 0))
        found = list(boxes(content, parent.start + 4 * (kind == b"meta"), parent.stop))
    return found


def box(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I4s", len(body) + 8, kind) + body
