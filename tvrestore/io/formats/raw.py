"""A camera's raw file, through rawpy: demosaiced and white-balanced, in linear light."""

from __future__ import annotations

from pathlib import Path

import tifffile

from tvrestore.io.format import Format
from tvrestore.io.formats.tiff_read import strictly
from tvrestore.io.image import Image, require_size, without_alpha
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller

_MOSAIC, _LINEAR_RAW = 32803, 34892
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


def read(path: Path, max_pixels: int) -> Image:
    with path.open("rb") as file, require_extra("rawpy").imread(file) as photograph:
        require_size((photograph.sizes.height, photograph.sizes.width), 4, 2, max_pixels)
        samples = photograph.postprocess(
            gamma=(1, 1),
            no_auto_bright=True,
            output_bps=16,
            use_camera_wb=True,
            adjust_maximum_thr=0,
        )
    warn_caller(
        f"{path} is a raw file: it is read in linear light, which looks dark, and without its EXIF"
    )
    return without_alpha(samples, "YXS", None)


RAW = Format("camera raw", (), read, sign=rb"FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|.{4}ftypcrx |\0MRM")
