"""From a DICOM file's stored pixels to the modality's values (PS3.3 C.7.6.3 and C.11.1)."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.image import unlabelled
from tvrestore.support.arrays import Array
from tvrestore.support.extras import require_extra


class Plane(NamedTuple):
    values: Array
    padding: Array | None
    """Where nothing was measured."""
    ends: tuple[float, float]
    """The least and the largest value that it could hold."""


def of_frame(file: Any, frame: int, macro: str) -> Any:
    """An enhanced file keeps a frame's facts in its own group, or in the shared one."""
    groups = (
        *(file.get("PerFrameFunctionalGroupsSequence") or ())[frame : frame + 1],
        *(file.get("SharedFunctionalGroupsSequence") or ()),
    )
    return next((one.get(macro)[0] for one in groups if one.get(macro)), file)


def _decoded_frame(content: bytes, file: Any) -> Array:
    uid, syntax = require_extra("pydicom.uid"), file.file_meta.TransferSyntaxUID
    if syntax in uid.JPEGLSTransferSyntaxes:
        return codecs.jpegls_decode(content)
    if syntax in uid.JPEG2000TransferSyntaxes:
        return codecs.jpeg2k_decode(content, planar=False)
    # The header alone says what the three samples are, so the codec must not convert them.
    model = "RGB" if file.SamplesPerPixel == 3 else None
    try:
        return codecs.jpeg8_decode(content, colorspace=model, outcolorspace=model)
    except codecs.Jpeg8Error:
        if syntax not in (uid.JPEGLossless, uid.JPEGLosslessSV1):
            raise
        return codecs.jpegsof3_decode(content)


def _decoded(file: Any, count: int) -> Array:
    """By imagecodecs, for the kinds of JPEG that pydicom needs a plugin for."""
    frames = require_extra("pydicom.encaps").generate_frames(file.PixelData, number_of_frames=count)
    dtype = np.dtype(f"{'ui'[file.PixelRepresentation]}{file.BitsAllocated // 8}")
    values = np.stack([_decoded_frame(frame, file) for frame in frames]).astype(dtype)
    unused = file.BitsAllocated - file.BitsStored
    values = (values << unused) >> unused  # which spreads the sign
    if file.SamplesPerPixel == 3 and values.shape[-1] != 3:
        values = np.moveaxis(values, 1, -1)
    if file.PhotometricInterpretation.startswith("YBR_FULL"):
        return require_extra("pydicom.pixels").convert_color_space(values, "YBR_FULL", "RGB")
    return values


def _stored(file: Any, count: int) -> Array:
    """Frame by frame, and in RGB if it has three samples."""
    uid, syntax = require_extra("pydicom.uid"), file.file_meta.TransferSyntaxUID
    known = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
    if syntax.is_compressed and syntax not in (*known, uid.RLELossless):
        raise ValueError(f"its compression, {syntax.name}, is not supported")
    values = None
    with contextlib.suppress(*(RuntimeError,) * (syntax in known)):
        values = unlabelled(file.pixel_array).data
    values = _decoded(file, count) if values is None else values
    shape = (file.Rows, file.Columns, *[3] * (file.SamplesPerPixel == 3))
    if values.size < count * np.prod(shape):
        raise ValueError("it is truncated")
    return values.reshape(-1, *shape)[:count]


def _in_units(stored: Array, file: Any, frame: int) -> Array:
    if file.get("ModalityLUTSequence"):
        wide = stored.astype(np.int32)
        return require_extra("pydicom.pixels").apply_modality_lut(wide, file).astype(np.float32)
    scale = of_frame(file, frame, "PixelValueTransformationSequence")
    slope = float(scale.get("RescaleSlope") or 1) * float(file.get("DoseGridScaling") or 1)
    intercept = float(scale.get("RescaleIntercept") or 0)
    if (slope, intercept) == (1, 0):
        return stored
    return (stored * np.float64(slope) + intercept).astype(np.float32)


def _padding(stored: Array, file: Any) -> Array | None:
    keys = ("PixelPaddingValue", "PixelPaddingRangeLimit")
    limits = [limit for key in keys if isinstance(limit := file.get(key), int)]
    if not limits or stored.dtype.kind == "f":
        return None
    ends = np.array(limits).astype(stored.dtype)  # some write -2000 as unsigned
    padding = (stored >= ends.min()) & (stored <= ends.max())
    return padding if padding.any() else None


def planes(file: Any, count: int) -> list[Plane]:
    stored = _stored(file, count)
    if file.PhotometricInterpretation == "PALETTE COLOR":
        stored = require_extra("pydicom.pixels").apply_color_lut(stored, file)[..., :3]
    if stored.ndim == 4:
        return [Plane(values, None, (0, np.iinfo(values.dtype).max)) for values in stored]
    if stored.dtype.kind == "f":
        ends = np.array([stored.min(), stored.max()])
    else:
        ends = np.array([0, 2**file.BitsStored - 1]) - file.PixelRepresentation * 2 ** (
            file.BitsStored - 1
        )
    found = []
    for frame, values in enumerate(stored):
        low, high = sorted(_in_units(ends, file, frame).tolist())
        found.append(Plane(_in_units(values, file, frame), _padding(values, file), (low, high)))
    return found
