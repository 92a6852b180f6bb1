"""What a file holds beside its pixels reaches the output, or a warning, from any format to any."""

import gzip
import re
import struct
import warnings
from pathlib import Path

import h5py
import imagecodecs
import made
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image, PngImagePlugin
from scipy.io import savemat

import tvrestore as tvr
from tvrestore.io.registry import FORMATS, format_of

GREY = made.pixels(16, 16, dtype="u1")
COLOUR = np.dstack([GREY] * 3)
MARK = "Rosalind"
"""Each maker hides it in one place, and gives the words that name that place."""
XMP = f"<x:xmpmeta>{MARK}</x:xmpmeta>".encode()


def by_pillow(words, **options):
    return lambda path: Image.fromarray(COLOUR).save(path, **options) or words


def artist():
    tags = Image.Exif()
    tags[315] = MARK
    return tags


def png_text(path):
    (notes := PngImagePlugin.PngInfo()).add_text("Author", MARK)
    return by_pillow("Author", pnginfo=notes)(path)


def png_chunk(path):
    (notes := PngImagePlugin.PngInfo()).add(b"prVt", MARK.encode())
    return by_pillow("prVt", pnginfo=notes)(path)


def by_tifffile(words, **options):
    return lambda path: tifffile.imwrite(path, GREY, **options) or words


def with_box(encode, kind, words):
    def make(path):
        path.write_bytes(encode(GREY) + struct.pack(">I4s", len(XMP) + 8, kind) + XMP)
        return words

    return make


def ppm(path):
    path.write_bytes(f"P5\n# {MARK}\n16 16\n255\n".encode() + GREY.tobytes())
    return "comment"


def fits_card(path):
    fits.writeto(path, GREY, fits.Header({"OBSERVER": MARK}))
    return "FITS header"


def fits_table(path):
    table = fits.BinTableHDU.from_columns([fits.Column("WHO", "8A", array=[MARK])], name="LOG")
    fits.HDUList([fits.PrimaryHDU(GREY), table]).writeto(path)
    return "LOG"


def nifti_extension(path):
    volume = nibabel.Nifti1Image(GREY, np.eye(4))
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", MARK.encode()))
    volume.to_filename(path)
    return "NIfTI .*header"


def mrc_label(path):
    with mrcfile.new(path, (GREY // 2).astype("i1")) as file:
        file.add_label(MARK)
    return "MRC header"


def hdf5(is_attribute):
    def make(path):
        with h5py.File(path, "w") as file:
            file["scan/raw"] = GREY
            (file["scan"].attrs if is_attribute else file)["who"] = np.bytes_(MARK)
        return "HDF5 attributes" if is_attribute else "who"

    return make


def matlab(path):
    savemat(path, {"image": GREY, "who": {"name": MARK}})
    return "who"


def zarr_attribute(path):
    zarr.create_array(path, data=GREY, attributes={"who": MARK})
    return "who"


MAKERS = {
    "text.png": png_text,
    "chunk.png": png_chunk,
    "exif.png": by_pillow("EXIF", exif=artist()),
    **{f"exif.{end}": by_pillow("EXIF", exif=artist()) for end in ("jpg", "webp", "avif")},
    **{f"xmp.{end}": by_pillow("XMP", xmp=XMP) for end in ("jpg", "webp", "avif")},
    **{f"comment.{end}": by_pillow("comment", comment=MARK) for end in ("jpg", "gif", "jp2")},
    "id.tga": by_pillow("comment", id_section=MARK.encode()),
    "comment.ppm": ppm,
    "description.tif": by_tifffile("comment", description=MARK, metadata=None),
    "tag.tif": by_tifffile("65000", extratags=[(65000, "s", 0, MARK, True)]),
    "notes.tif": by_tifffile("who", metadata={"who": MARK}),
    "imagej.tif": by_tifffile("comment|Info", imagej=True, metadata={"Info": MARK}),
    "channel.ome.tif": by_tifffile("channel names", metadata={"Channel": {"Name": [MARK]}}),
    "xml.jp2": with_box(lambda a: imagecodecs.jpeg2k_encode(a, codecformat="jp2"), b"xml ", "XML"),
    "xmp.jxl": with_box(lambda a: imagecodecs.jpegxl_encode(a, usecontainer=True), b"xml ", "XMP"),
    "xmp.heic": lambda path: made.heic(path, COLOUR, xmp=XMP) or "XMP",
    "card.fits": fits_card,
    "table.fits": fits_table,
    "extension.nii": nifti_extension,
    "label.mrc": mrc_label,
    "attribute.h5": hdf5(is_attribute=True),
    "entry.h5": hdf5(is_attribute=False),
    "variable.mat": matlab,
    "attribute.zarr": zarr_attribute,
    "patient.dcm": lambda path: (
        made.dicom(path, GREY.astype("u2"), PatientName=MARK) or "DICOM header"
    ),
    "scaling.czi": lambda path: made.czi(path, [(GREY, {})]) or "CZI metadata",
    "time.nd2": lambda path: made.nd2(path, GREY[..., None]) or "ND2 metadata",
    "camera.dng": lambda path: made.dng(path, 900) or "maker's notes",
}
REAL = {"LeicaLASX_wavelength-sweep_example.lif": "LIF metadata", "toxo.dv": "DeltaVision header"}
OUTPUTS = [kind.suffixes[0] for kind in FORMATS if kind.write] + [".ome.tif", ".nii.gz"]


def stored_in(path):
    content = b"".join(one.read_bytes() for one in [path, *path.rglob("*")] if one.is_file())
    content = gzip.decompress(content) if path.suffix == ".gz" else content
    return content.replace(b"\0", b"")  # which finds UTF-16 too


def require_carried_or_named(source, words):
    with warnings.catch_warnings(action="ignore"):
        image = tvr.io.read(source)
    plane = image.data[(0,) * image.axes.index("Y")]
    image = image.replace(data=plane, axes=image.axes[-plane.ndim :])
    for suffix in OUTPUTS:
        with warnings.catch_warnings(record=True, action="always") as said:
            tvr.io.write(output := Path(f"out{suffix}"), image, dtype="uint8")
        is_named = any(re.search(words, str(one.message)) for one in said)
        assert is_named != (MARK.encode() in stored_in(output)), (
            suffix,
            [str(w.message) for w in said],
        )


@pytest.mark.parametrize("name", MAKERS)
def test_it_is_either_carried_or_named(name):
    require_carried_or_named(name, MAKERS[name](Path(name)))


@pytest.mark.parametrize("name", REAL)
def test_it_is_named_for_files_that_no_library_writes(real_data, name):
    require_carried_or_named(next(real_data.rglob(name)), REAL[name])


def test_no_format_is_left_out():
    for name, make in MAKERS.items():
        make(Path(name))
    tried = {format_of(Path(name)).name for name in MAKERS} | {"LIF", "DeltaVision"}
    assert {kind.name for kind in FORMATS if kind.write or kind.has_series} - tried == {
        ".npy",
        "BMP",
    }


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_a_no_data_value_is_carried_or_named(suffix):
    tifffile.imwrite("a.tif", GREY, extratags=[(42113, "s", 0, str(GREY[0, 0]), True)])
    with warnings.catch_warnings(record=True, action="always") as said:
        tvr.io.write(f"b{suffix}", tvr.io.read("a.tif"))
    is_kept = tvr.io.read(f"b{suffix}").extras.get("nodata") is not None  # FITS gives NaN
    assert is_kept != any("no-data" in str(one.message) for one in said)
