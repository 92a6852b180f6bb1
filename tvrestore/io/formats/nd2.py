"""Nikon's ND2, through nd2. It is only read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, leaving, require_size
from tvrestore.io.metadata.units import described_optics
from tvrestore.io.series import Series, chosen
from tvrestore.io.values import with_white
from tvrestore.support.extras import require_extra

_OLD_END = b"LABORATORY IMAGING ND BOX MAP 00"


def is_of_the_old_kind(path: Path) -> bool:
    """Which begins as a JPEG 2000 does."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 40, 0))
        return file.read().startswith(_OLD_END)


def _pixels(file: Any, path: Path, max_pixels: int, series: Series) -> Image:
    sizes, position = dict(file.sizes), None
    if series is not None:
        loops = (loop for loop in file.experiment if loop.type == "XYPosLoop")
        names = [point.name or "" for loop in loops for point in loop.parameters.points]
        position = chosen(path, names or [""], series)
        sizes |= {"P": 1} if "P" in sizes else {}
    require_size(tuple(sizes.values()), 1, file.dtype.itemsize, max_pixels)
    data = np.array(file.asarray(position if "P" in sizes else None)).reshape(*sizes.values())
    if "S" in sizes and not file.is_legacy:  # stored as blue, green, red
        data = np.flip(data, list(sizes).index("S"))
    return from_named_axes(data, list(sizes))


def _steps(file: Any) -> dict[str, Any]:
    loops = {loop.type: loop.parameters for loop in file.experiment}
    period = getattr(loops.get("TimeLoop"), "periodMs", 0)
    return {
        "time_step": (period / 1000, "s") if period else None,
        "z_descends": not getattr(loops.get("ZStackLoop"), "bottomToTop", True),
    }


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    with path.open("rb") as stream, require_extra("nd2").ND2File(stream) as file:
        image = _pixels(file, path, max_pixels, series)
        image = with_white(image, 2**file.attributes.bitsPerComponentSignificant - 1)
        image.extras.update(_steps(file))
        sizes = {a: s for a, s in zip("XYZ", file.voxel_size(), strict=True) if a in image.axes}
        channels = getattr(file.metadata, "channels", None) or []
    image = leaving(image, "other ND2 metadata, with any regions and masks")
    if not channels:
        return image
    lens, lights = channels[0].microscope, [one.channel for one in channels]
    optics = described_optics(
        lens.objectiveNumericalAperture,
        lens.immersionRefractiveIndex,
        [light.emissionLambdaNm for light in lights],
        [light.excitationLambdaNm for light in lights],
    )
    if channels[0].volume.axesCalibrated[0]:
        image = image.replace(voxel_size=sizes, unit="µm")
    image.extras["channels"] = {"Name": [light.name for light in lights]}
    return image.replace(optics=optics)


ND2 = Format("ND2", (), read, sign=rb"\xda\xce\xbe\x0a", has_series=True)
