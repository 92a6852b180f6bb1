"""A camera's raw file, through rawpy: demosaiced and white-balanced, in linear light."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvrestore.io.format import Format
from tvrestore.io.formats.tiff_log import strictly
from tvrestore.io.formats.tiff_read import SIGNATURES
from tvrestore.io.image import Image, leaving, require_size, without_alpha
from tvrestore.io.metadata import exif, tiff_tags
from tvrestore.io.values import as_photograph
from tvrestore.support.extras import require_extra

_MOSAIC, _LINEAR_RAW = 32803, 34892
_ALIKE, _FEW, _HOT = 0.98, 4, 1e-3
"""How near full pixels lie, how many cells make a highlight, and the share that may be hot."""
_SUFFIXES = (".nef", ".nrw", ".arw", ".sr2", ".cr2", ".dng", ".pef", ".srw", ".3fr", ".iiq", ".erf")


def is_in_tiff(path: Path) -> bool:
    """Many are TIFFs whose first image is only a thumbnail."""
    with strictly(), tifffile.TiffFile(path) as file:
        first = file.pages.first
        pages = [first, *(first.pages or ())]
        sensed = any(page.keyframe.photometric in (_MOSAIC, _LINEAR_RAW) for page in pages)
        file.filehandle.seek(8)
        return (
            sensed
            or file.filehandle.read(3) == b"CR\2"
            or (path.suffix.lower() in _SUFFIXES and "Make" in first.tags)
        )


def _full_level(photograph: Any) -> int | None:
    """Where the sensor fills up, if it did so below the white on record.

    Only in a blown highlight are all colours equal, and as bright as anything in the picture.
    """
    mosaic = photograph.raw_image_visible
    if mosaic.ndim != 2:
        return None
    rows, columns = (n // 2 * 2 for n in mosaic.shape)
    cells = [mosaic[y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)]
    least, most = (functools.reduce(pick, cells) for pick in (np.minimum, np.maximum))
    level = int(least.max())
    is_shared = np.count_nonzero(least > _ALIKE * level) >= _FEW
    is_top = np.mean(_ALIKE * most > level) < _HOT
    if not (is_shared and is_top and photograph.white_level / 2 < level < photograph.white_level):
        return None
    # LibRaw counts from the darkest of the black levels.
    return int(_ALIKE * level) - int(min(photograph.black_level_per_channel))


def _exif(path: Path) -> bytes | None:
    with path.open("rb") as stream:
        if stream.read(4) not in SIGNATURES:
            return None
    with strictly(), tifffile.TiffFile(path) as file:
        return tiff_tags.exif_of(file, path, without=(exif.MAKER_NOTE,))


def read(path: Path, max_pixels: int) -> Image:
    rawpy = require_extra("rawpy")
    try:
        with path.open("rb") as file, rawpy.imread(file) as photograph:
            require_size((photograph.sizes.height, photograph.sizes.width), 4, 2, max_pixels)
            samples = photograph.postprocess(
                gamma=(1, 1),
                no_auto_bright=True,
                output_bps=16,
                use_camera_wb=True,
                user_sat=_full_level(photograph),
            )
    except rawpy.LibRawFileUnsupportedError:
        raise ValueError("it is a raw file that LibRaw does not know, or a damaged one") from None
    image = without_alpha(samples, "YXS", None).replace(
        exif=_exif(path), curve="linear", primaries="sRGB", extras={"raw": True}
    )
    return as_photograph(leaving(image, "maker's notes" + " and EXIF" * (not image.exif)))


RAW = Format("camera raw", (), read, sign=rb"FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|.{4}ftypcrx |\0MRM")
