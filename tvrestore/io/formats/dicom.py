"""DICOM, a file or a folder, through pydicom and in the modality's units. It is only read."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.faults import reading
from tvrestore.io.format import Format
from tvrestore.io.formats import dicom_stack, dicom_values, slice_folder
from tvrestore.io.formats.dicom_stack import Frame
from tvrestore.io.formats.dicom_values import Plane
from tvrestore.io.image import Image, require_size
from tvrestore.io.series import Series, chosen
from tvrestore.io.values import with_white
from tvrestore.support.extras import require_extra
from tvrestore.support.messages import warn_caller


def is_bare(head: bytes) -> bool:
    """Without the preamble, it begins with one of the first elements of group 2 or 8."""
    explicit = rb"[\2\x08]\0[\0-\x18]\0[A-Z]{2}.\0"
    implicit = rb"\x08\0[\0\5\x08\x12-\x18]\0.\0\0\0"  # with others, a TGA may begin so
    return bool(re.match(explicit + b"|" + implicit, head, re.DOTALL))


def _is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(132)
    return head[128:] == b"DICM" or is_bare(head)


def is_in_folder(folder: Path) -> bool:
    """Whether most of its files are DICOM, by a sample."""
    paths = slice_folder.listed(folder)
    sample = paths[:: len(paths) // 9 + 1]
    return 2 * sum(map(_is_dicom, sample)) > len(sample)


def _opened(path: Path, **options: Any) -> Any:
    file = require_extra("pydicom").dcmread(path, force=True, **options)
    if "TransferSyntaxUID" not in file.file_meta:
        uid, (is_implicit, _) = require_extra("pydicom.uid"), file.original_encoding
        syntax = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        file.file_meta.TransferSyntaxUID = syntax
    return file


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _frames(path: Path, max_pixels: int) -> list[Frame]:
    with reading(path):
        header = _opened(path, stop_before_pixels=True)
        if "Rows" not in header:
            return []
        require_size((_count(header), header.Rows, header.Columns), 1, 0, max_pixels)
        return [Frame(path, header, number) for number in range(_count(header))]


def series_in(folder: Path, max_pixels: int) -> list[list[Frame]]:
    paths = filter(_is_dicom, slice_folder.listed(folder))
    return dicom_stack.in_series([frame for path in paths for frame in _frames(path, max_pixels)])


def _planes(frames: list[Frame]) -> list[Plane]:
    by_file = {}
    for path in dict.fromkeys(frame.path for frame in frames):
        with reading(path):
            file = _opened(path)
            if not any(f"{kind}PixelData" in file for kind in ("", "Float", "DoubleFloat")):
                raise ValueError("it is truncated, or has no pixels")
            by_file[path] = dicom_values.planes(file, _count(file))
    return [by_file[frame.path][frame.number] for frame in frames]


def _values(planes: list[Plane]) -> tuple[Any, float | None]:
    """With one value for all padding, which no measured pixel has."""
    data = np.stack([plane.values for plane in planes])
    padded = [(n, plane.padding) for n, plane in enumerate(planes) if plane.padding is not None]
    if not padded:
        return data, None
    nodata = min(data[n][padding].min() for n, padding in padded)
    for n, padding in padded:
        data[n][padding] = nodata
    is_alone = np.count_nonzero(data == nodata) == sum(padding.sum() for _, padding in padded)
    return data, nodata.item() if is_alone else None


def _from_mosaic(image: Image, header: Any) -> Image:
    """Siemens lays a volume's slices side by side. The position that it states is the whole sheet's."""
    try:
        count = int(header.private_block(0x19, "SIEMENS MR HEADER")[0x0A].value)
    except (KeyError, TypeError, ValueError):
        count = 0
    side, (rows, columns) = math.ceil(math.sqrt(count)), image.data.shape[-2:]
    data, axes = image.data, image.axes
    if "Z" in axes and data.shape[axes.index("Z")] == 1:
        data, axes = data.squeeze(axes.index("Z")), axes.replace("Z", "")
    if not count or rows % side or columns % side or set(axes) & set("ZS"):
        raise ValueError(
            "it is a mosaic whose slices cannot be told apart; convert it with dcm2niix"
        )
    sheets, tile = data.shape[:-2], (rows // side, columns // side)
    slices = data.reshape(*sheets, side, tile[0], side, tile[1]).swapaxes(-2, -3)
    step = abs(float(header.get("SpacingBetweenSlices") or 0))
    return image.replace(
        data=slices.reshape(*sheets, side**2, *tile)[..., :count, :, :],
        axes=axes[:-2] + "ZYX",
        voxel_size=image.voxel_size | ({"Z": step} if step and image.unit else {}),
        extras=image.extras | {"affine": None},
    )


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    groups = series_in(path, max_pixels) if path.is_dir() else [_frames(path, max_pixels)]
    if not any(groups):
        inner = "; name one of the folders inside it" * path.is_dir()
        raise ValueError(f"it is DICOM without an image{inner}")
    longest = groups.index(max(groups, key=len))
    names = [frames[0].name for frames in groups]
    stack = dicom_stack.stacked(groups[chosen(path, names, series, longest, "the longest series")])
    first = stack.frames[0]
    shape = (len(stack.frames), first.header.Rows, first.header.Columns)
    require_size(shape, first.header.get("SamplesPerPixel", 1), 8, max_pixels)
    data, nodata = _values(planes := _planes(stack.frames))
    counts = {
        axis: n for axis, n in stack.sizes.items() if n > 1 or (axis == "Z" and path.is_dir())
    }
    sizes = first.pixel | ({"Z": stack.step} if stack.step else {})
    image = Image(
        data.reshape(*counts.values(), *data.shape[1:]),
        "".join(counts) + "YXS"[: data.ndim - 1],
        icc_profile=first.header.get("ICCProfile"),
        voxel_size=sizes,
        unit="mm" if sizes else None,
        extras={
            "dicom": True,
            "nodata": nodata,
            "affine": stack.affine,
            "apart": "Q" * stack.is_apart,
        },
    )
    if "MOSAIC" in (first.header.get("ImageType") or ()):
        image = _from_mosaic(image, first.header)
    low, high = min(plane.ends[0] for plane in planes), max(plane.ends[1] for plane in planes)
    if first.header.PhotometricInterpretation == "MONOCHROME1":
        warn_caller(
            f"{path} is MONOCHROME1, so its least value is white: it is turned over in picture "
            "formats and TIFF, and stays a negative in the others"
        )
        image.extras["negative"] = low + high
    return with_white(image, int(high))


DICOM = Format("DICOM", (), read, has_series=True)
