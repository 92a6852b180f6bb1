"""DICOM, through pydicom, in the modality's units. It is only read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import Image, require_size, unlabelled
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    pixels, file = require_extra("pydicom.pixels"), require_extra("pydicom").dcmread(path)
    if "Rows" not in file:
        raise ValueError("it is DICOM without an image")
    frames = int(file.get("NumberOfFrames") or 1)
    require_size((frames, file.Rows, file.Columns), file.SamplesPerPixel, 8, max_pixels)
    try:
        data = file.pixel_array
    except (RuntimeError, NotImplementedError) as error:  # which names the decoder to install
        raise ValueError(str(error)) from error
    if file.PhotometricInterpretation == "PALETTE COLOR":
        data = pixels.apply_color_lut(data, file)
    elif (file.get("RescaleSlope", 1), file.get("RescaleIntercept", 0)) != (
        1,
        0,
    ) or "ModalityLUTSequence" in file:
        data = pixels.apply_modality_lut(data, file).astype(np.float32)
    axes = "Q" * (frames > 1) + "YX"
    sizes = dict(zip("YX", map(float, file.get("PixelSpacing") or ()), strict=False))
    extras: dict[str, Any] = {"dicom": True}
    if (place := file.get("ImagePositionPatient")) and (
        turn := file.get("ImageOrientationPatient")
    ):
        extras["position"] = float(
            np.cross(*np.array(turn, float).reshape(2, 3)) @ np.array(place, float)
        )
    data = unlabelled(data).data
    return Image(
        data,
        axes + "S" * (data.ndim - len(axes)),
        voxel_size=sizes,
        unit="mm" if sizes else None,
        extras=extras,
    )


DICOM = Format("DICOM", (), read)
