"""DeltaVision's .dv, through mrc. It is only read."""

from __future__ import annotations

from pathlib import Path

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, leaving, require_size, unlabelled
from tvrestore.io.metadata.units import described_optics
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    try:
        opened = require_extra("mrc").DVFile(path)
    except ValueError as error:  # from its memory map
        raise ValueError(f"it is truncated or damaged ({error})") from error
    with opened as file:
        header = file.hdr
        require_size(file.shape, 1, file.dtype.itemsize, max_pixels)
        image = from_named_axes(unlabelled(file.asarray(squeeze=False)).data, file.axes)
    steps = {"X": header.dx, "Y": header.dy, "Z": header.dz}
    sizes = {axis: float(size) for axis, size in steps.items() if axis in image.axes and size > 0}
    lens = require_extra("mrc.lenses").D.get(header.lens_num, {})
    waves = [getattr(header, f"wave{n + 1}", 0) for n in range(header.nc)]
    optics = described_optics(lens.get("lensNA"), lens.get("immersion"), waves)
    image = image.replace(voxel_size=sizes, unit="µm" if sizes else None, optics=optics)
    return leaving(image, "DeltaVision header, with each plane's time and place")


# A type of pixel and DeltaVision's number, in either byte order; and not the sign of MRC.
_SIGN = rb"(?!.{208}MAP).{12}([\0-\7]\0\0\0.{80}\xa0\xc0|\0\0\0[\0-\7].{80}\xc0\xa0)"
DELTAVISION = Format("DeltaVision", (), read, sign=_SIGN)
