"""Nikon's ND2, through nd2. It is only read."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, require_size
from tvrestore.io.metadata.units import described_optics
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    with path.open("rb") as stream, require_extra("nd2").ND2File(stream) as file:
        require_size(file.shape, 1, file.dtype.itemsize, max_pixels)
        image = from_named_axes(np.array(file.asarray()), list(file.sizes))
        sizes = {
            a: size for a, size in zip("XYZ", file.voxel_size(), strict=True) if a in image.axes
        }
        channels = getattr(file.metadata, "channels", None) or []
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
    return image.replace(
        optics=optics, extras={"channels": {"Name": [light.name for light in lights]}}
    )


ND2 = Format("ND2", (), read, sign=rb"\xda\xce\xbe\x0a")
