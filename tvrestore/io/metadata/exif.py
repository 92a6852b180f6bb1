"""EXIF blocks, held as TIFF structures without the JPEG marker's prefix, and their orientation."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from PIL import Image as Pillow

from tvrestore.io.image import Image

PREFIX = b"Exif\0\0"
ORIENTATION, DETAILS, GPS, MAKER_NOTE = 274, 34665, 34853, 37500
_X_RESOLUTION, _Y_RESOLUTION, _WIDTH, _HEIGHT = 282, 283, 40962, 40963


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


def as_upright(block: bytes) -> bytes | None:
    """For a picture that its decoder has turned."""
    if not block or (tags := parsed(block)).get(ORIENTATION, 1) == 1:
        return block or None
    tags[ORIENTATION] = 1
    return bytes(tags.tobytes()).removeprefix(PREFIX)


def _swap(tags: Any, first: int, second: int) -> None:
    if first in tags and second in tags:
        tags[first], tags[second] = tags[second], tags[first]


def upright(image: Image, orientation: int | None = None) -> Image:
    """Apply the orientation, by default the EXIF block's, and record that it has been."""
    tags = parsed(image.exif) if image.exif else {}
    orientation = orientation or tags.get(ORIENTATION)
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
    if isinstance(tags, Pillow.Exif):
        tags[ORIENTATION] = 1
        if transposed:
            _swap(tags, _X_RESOLUTION, _Y_RESOLUTION)
            _swap(tags.get_ifd(DETAILS), _WIDTH, _HEIGHT)
        image = image.replace(exif=tags.tobytes().removeprefix(PREFIX))
    return image
