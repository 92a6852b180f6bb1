"""EXIF blocks, held as TIFF structures without the JPEG marker's prefix, and their orientation."""

from __future__ import annotations

import re
import struct
from typing import Any

import numpy as np
from PIL import Image as Pillow

from tvrestore.io.image import Image
from tvrestore.support.messages import warn_caller

PREFIX = b"Exif\0\0"
ORIENTATION, DETAILS, GPS, MAKER_NOTE = 274, 34665, 34853, 37500
_X_RESOLUTION, _Y_RESOLUTION, _WIDTH, _HEIGHT = 282, 283, 40962, 40963
_SELF_CONTAINED = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX ", b"Apple iOS")
"""The makers' notes that point from their own start. Others point from the block's, and cannot move."""


def parsed(block: bytes) -> Any:
    tags = Pillow.Exif()
    tags.load(block)
    keep_accents(tags)
    return tags


def keep_accents(tags: Any) -> None:
    """Pillow reads text as Latin-1, and would write all but ASCII as "?". Bytes it leaves alone."""
    for directory in (tags, *(tags.get_ifd(code) for code in (DETAILS, GPS) if code in tags)):
        for code, value in list(directory.items()):
            if isinstance(value, str) and not value.isascii():
                directory[code] = value.encode("latin-1", "replace")


def upright_xmp(packet: bytes | str | None) -> bytes | None:
    """With an orientation of 1, or a viewer would turn the picture a second time."""
    packet = packet.encode() if isinstance(packet, str) else packet
    return re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", packet) if packet else None


def is_movable(details: Any) -> bool:
    note = details.get(MAKER_NOTE)
    return note is None or (isinstance(note, bytes) and note.startswith(_SELF_CONTAINED))


def _made_upright(block: bytes, transposed: bool) -> bytes:
    """Each value stays in its place, since a maker's note points to some. The thumbnail goes."""
    out, order = bytearray(block), "<" if block.startswith(b"II") else ">"

    def entries(pointer: int) -> dict[int, int]:
        (start,) = struct.unpack_from(f"{order}I", block, pointer)
        (count,) = struct.unpack_from(f"{order}H", block, start)
        places = range(start + 2, start + 2 + 12 * count, 12)
        return {struct.unpack_from(f"{order}H10x", block, at)[0]: at for at in places}

    def swap(places: dict[int, int], *codes: int) -> None:
        if transposed and set(codes) <= set(places):
            first, second = (slice(places[code] + 2, places[code] + 12) for code in codes)
            out[first], out[second] = block[second], block[first]

    if ORIENTATION in (main := entries(4)):
        struct.pack_into(f"{order}HIHH", out, main[ORIENTATION] + 2, 3, 1, 1, 0)
    end = max(main.values(), default=len(block)) + 12
    out[end : end + 4] = bytes(len(block[end : end + 4]))
    swap(main, _X_RESOLUTION, _Y_RESOLUTION)
    swap(entries(main[DETAILS] + 8) if DETAILS in main else {}, _WIDTH, _HEIGHT)
    return bytes(out)


def _checked(block: bytes | None) -> tuple[bytes | None, Any]:
    """With its orientation. Whole pixels are still read if it is damaged."""
    if not block:
        return None, None
    try:
        if parsed(_made_upright(block, True)).get(ORIENTATION, 1) != 1:
            raise ValueError("it has two orientations")
        orientation = parsed(block).get(ORIENTATION)
    except (SyntaxError, struct.error, ValueError, TypeError, LookupError, OSError):
        warn_caller("its EXIF is damaged, and left out; the picture is read as it is stored")
        return None, None
    return block, orientation


def as_upright(stored: bytes) -> bytes | None:
    """For a picture that its decoder has turned."""
    block, orientation = _checked(stored)
    return _made_upright(block, False) if block and orientation in range(2, 9) else block


def upright(image: Image, orientation: int | None = None) -> Image:
    """Apply the orientation, by default the EXIF block's, and record that it has been."""
    block, stated = _checked(image.exif)
    image, orientation = image.replace(exif=block), orientation or stated
    if orientation not in range(2, 9):
        return image
    transposed = orientation in (5, 6, 7, 8)

    def turned(array: Any, axes: str) -> Any:
        y, x = axes.index("Y"), axes.index("X")
        array = np.swapaxes(array, y, x) if transposed else array
        array = np.flip(array, x) if orientation in (2, 3, 6, 7) else array
        return np.flip(array, y) if orientation in (3, 4, 7, 8) else array

    alpha = None if image.alpha is None else turned(image.alpha, image.axes.replace("S", ""))
    image = image.replace(data=turned(image.data, image.axes), alpha=alpha)
    if transposed:
        sizes = dict(image.voxel_size)
        sizes = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in sizes.items()}
        image = image.replace(
            resolution=image.resolution and image.resolution[::-1], voxel_size=sizes
        )
    return image.replace(exif=block and _made_upright(block, transposed))
