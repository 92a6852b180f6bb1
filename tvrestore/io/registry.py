"""The formats, and which of them a file has or a name asks for."""

from __future__ import annotations

import functools
import re
from pathlib import Path

from tvrestore.io import packing
from tvrestore.io.faults import reading
from tvrestore.io.format import Format
from tvrestore.io.formats import (
    avif,
    czi,
    deltavision,
    dicom,
    fits,
    hdf5,
    heic,
    jpeg_2000,
    jpeg_xl,
    lif,
    matlab,
    mrc,
    nd2,
    netpbm,
    nifti,
    npy,
    ome_zarr,
    png,
    rare_pictures,
    raw,
    slice_folder,
    through_pillow,
    tiff,
    tiff_read,
)
from tvrestore.io.image import Image
from tvrestore.support import atomic
from tvrestore.support.atomic import FileError

FORMATS = (
    png.PNG,
    through_pillow.JPEG,
    tiff.TIFF,
    through_pillow.WEBP,
    through_pillow.BMP,
    npy.NPY,
    ome_zarr.ZARR,
    netpbm.NETPBM,
    jpeg_2000.JPEG_2000,
    avif.AVIF,
    *rare_pictures.FORMATS,
    jpeg_xl.JPEG_XL,
    heic.HEIC,
    raw.RAW,
    fits.FITS,
    nifti.NIFTI,
    matlab.MAT,
    hdf5.HDF5,
    dicom.DICOM,
    czi.CZI,
    nd2.ND2,
    lif.LIF,
    deltavision.DELTAVISION,
    mrc.MRC,
)
_MAY_BE_PACKED = (fits.FITS, nifti.NIFTI, mrc.MRC)
_HEAD = 1024


def _signed(head: bytes, kinds: tuple[Format, ...]) -> Format | None:
    return next((k for k in kinds if k.sign and re.match(k.sign, head, re.DOTALL)), None)


def _of_folder(path: Path) -> Format:
    if atomic.is_store(path) or (path / ome_zarr.UNFINISHED).exists():
        return ome_zarr.ZARR
    if dicom.is_in_folder(path):
        return dicom.DICOM
    return Format("a folder of slices", (), functools.partial(slice_folder.read, _read_slice))


def _read_slice(path: Path, max_pixels: int) -> Image:
    with reading(path):
        return required_format_of(path).read(path, max_pixels)


def format_of(path: Path) -> Format | None:
    """By content, whatever the name."""
    if path.is_dir():
        return _of_folder(path)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if not head:
        raise ValueError("it is empty")
    if head[128:132] == b"DICM":  # whose preamble may pass for a TIFF
        return dicom.DICOM
    if head.startswith(packing.SIGNATURES):
        with packing.unpacked(path) as stream:
            return _signed(stream.read(_HEAD), _MAY_BE_PACKED)
    signs = (
        (png.PNG, head.startswith(png.SIGNATURE)),
        (through_pillow.JPEG, head.startswith(b"\xff\xd8\xff")),
        (raw.RAW, head.startswith(tiff_read.SIGNATURES) and raw.is_in_tiff(path)),
        (tiff.TIFF, head.startswith(tiff_read.SIGNATURES)),
        (through_pillow.WEBP, head.startswith(b"RIFF") and head[8:12] == b"WEBP"),
        (through_pillow.BMP, head.startswith(b"BM") and head[15:18] == b"\0\0\0"),
        (npy.NPY, head.startswith(npy.SIGNATURE)),
        (nd2.ND2, head.startswith(jpeg_2000.SIGNATURE) and nd2.is_of_the_old_kind(path)),
    )
    if kind := next((kind for kind, matches in signs if matches), None) or _signed(head, FORMATS):
        return kind
    if mrc.lacks_its_sign(head, path.stat().st_size):
        return mrc.MRC
    return dicom.DICOM if dicom.is_bare(head) else rare_pictures.recognised(path)


def required_format_of(path: Path) -> Format:
    if (kind := format_of(path)) is None:
        raise ValueError(f"it is not an image ({', '.join(f.name for f in FORMATS)})")
    return kind


def format_named(path: Path) -> Format | None:
    """The one that the name asks for, if any."""
    return next((f for f in FORMATS if path.name.lower().endswith(f.suffixes)), None)


def format_for(path: Path) -> Format:
    """To write it in."""
    if (kind := format_named(path)) is None:
        suffixes = " ".join(suffix for f in FORMATS for suffix in f.suffixes)
        raise FileError(f"cannot write {path}: its name must end in one of {suffixes}")
    return kind
