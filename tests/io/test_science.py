"""The formats of the extras. Files are written and read again by their own libraries."""

import shutil
import sys

import h5py
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from pydicom import examples
from pylibCZIrw import czi
from scipy import io as scipy_io

import tvrestore as tvr

VOLUME = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6) * 500


def copy(source, output):
    tvr.io.write(output, image := tvr.io.read(source))
    return image


def test_fits_keeps_its_header_and_its_gaps(command):
    fits.writeto(
        "a.fits",
        VOLUME,
        fits.Header({"CRVAL1": 83.8, "CTYPE1": "RA---TAN", "HISTORY": "flat"}),
        checksum=True,
    )
    copy("a.fits", "b.fits")
    values, header = fits.getdata("b.fits", header=True, checksum=True)
    assert np.array_equal(values, VOLUME) and (header["CRVAL1"], str(header["HISTORY"])) == (
        83.8,
        "flat",
    )
    fits.writeto("c.fits", np.where(np.eye(9), np.nan, 7).astype("f4"))
    command("denoise", "c.fits", "-o", "d.fits", "--weight", 1)
    np.testing.assert_allclose(fits.getdata("d.fits"), fits.getdata("c.fits"))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_keeps_its_affine_and_applies_its_scale(name):
    affine = np.array([[0, -1, 0, 9], [2, 0, 0, 3], [0, 0, 2.5, 1], [0, 0, 0, 1]])
    nibabel.Nifti1Image(VOLUME / 7, affine, dtype=np.int16).to_filename(name)
    assert copy(name, f"b{name}").voxel_size == {"X": 2, "Y": 1, "Z": 2.5}
    np.testing.assert_array_equal(
        nibabel.load(f"b{name}").get_fdata(), nibabel.load(name).get_fdata()
    )
    np.testing.assert_array_equal(nibabel.load(f"b{name}").affine, affine)


def test_mrc_keeps_its_header():
    with mrcfile.new("a.mrc", VOLUME) as file:
        file.voxel_size, file.header.origin = (1, 2, 3), (4, 5, 6)
    assert copy("a.mrc", "b.mrc").voxel_size == {"X": 1, "Y": 2, "Z": 3}
    with mrcfile.open("b.mrc") as file:
        assert np.array_equal(file.data, VOLUME)
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1, 2, 3), (4, 5, 6))


def test_hdf5_and_matlab_keep_their_names():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("scan/raw", data=VOLUME).attrs.update(
            element_size_um=[3, 1, 1], dye="GFP"
        )
    assert copy("a.h5", "b.h5").axes == "ZYX"
    with h5py.File("b.h5") as file:
        array = file["scan/raw"]
        assert np.array_equal(array, VOLUME) and (
            array.attrs["dye"],
            array.attrs["element_size_um"][0],
        ) == ("GFP", 3)
    scipy_io.savemat("a.mat", {"cells": VOLUME, "exposure": 0.5})
    copy("a.mat", "b.mat")
    found = scipy_io.loadmat("b.mat")
    assert np.array_equal(found["cells"], VOLUME) and found["exposure"] == 0.5


def test_a_voxel_size_crosses_formats():
    image = tvr.io.Image(VOLUME, "ZYX", voxel_size={"Z": 300, "Y": 100, "X": 100}, unit="nm")
    tvr.io.write("a.mrc", image), tvr.io.write("a.nii", image)
    with mrcfile.open("a.mrc") as file:
        assert file.voxel_size.item() == (1000, 1000, 3000)
    header = nibabel.load("a.nii").header
    assert (
        header.get_zooms() == pytest.approx((0.1, 0.1, 0.3))
        and header.get_xyzt_units()[0] == "micron"
    )


def test_dicom_is_in_the_modalitys_units_and_its_slices_in_the_scanners_order(tmp_path):
    scan = pydicom.dcmread(examples.get_path("ct"))
    pixels = scan.pixel_array - 1024
    np.testing.assert_array_equal(tvr.io.read(examples.get_path("ct")).data, pixels)
    for number, height in enumerate((4, 0, 2)):
        scan.ImagePositionPatient[2], scan.RescaleIntercept = height, height - 1024
        scan.save_as(f"IM{number}")
    stack = tvr.io.read(tmp_path)
    assert stack.voxel_size["Z"] == 2 and (stack.data - pixels).mean((1, 2)).tolist() == [0, 2, 4]
    with pytest.warns(UserWarning, match="DICOM header"):
        tvr.io.write("out.tif", stack)


def test_czi():
    with czi.create_czi("a.czi") as file:
        for z, plane in enumerate(VOLUME):
            file.write(plane[..., None], plane={"Z": z, "C": 0, "T": 0})
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=3e-7, channel_names={0: "DAPI"})
    image = tvr.io.read("a.czi")
    assert image.axes == "ZYX" and np.array_equal(image.data, VOLUME)
    assert image.voxel_size == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.3})


def test_jpeg_xl():
    tvr.io.write("a.jxl", VOLUME[0])
    with open("a.jxl", "rb") as file:
        assert np.array_equal(imagecodecs.jpegxl_decode(file.read()), VOLUME[0])
    assert np.array_equal(tvr.io.read("a.jxl").data, VOLUME[0])


def test_a_raw_file_gives_its_photograph_in_linear_light_and_not_its_thumbnail():
    mosaic = np.tile(np.repeat(np.array([4000, 16000], np.uint16), 32), (64, 1))
    camera = [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Test"), (50728, "2I", 3, (1, 1) * 3)]
    pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "I", 1, 65535)]
    with tifffile.TiffWriter("a.tif") as file:
        file.write(
            np.zeros((8, 8, 3), np.uint8), subfiletype=1, subifds=1, extratags=camera, metadata=None
        )
        file.write(mosaic, photometric="cfa", extratags=pattern, metadata=None)
    photograph = (image := tvr.io.read("a.tif")).data
    assert (photograph.shape, image.curve) == ((64, 64, 3), "linear")
    assert photograph[30, 50] / photograph[30, 10] == pytest.approx(4, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*only the first")
@pytest.mark.parametrize(
    ("name", "axes", "pixel", "aperture"),
    [
        ("cluster.nd2", "TZCYX", 0.1678, 0.95),
        ("LeicaLASX_wavelength-sweep_example.lif", "QYX", 0.1048, 1.3),
        ("EMD-3197.map", "ZYX", 11.4, None),
        ("test.lsm", "YX", 0.6919, 1.3),
        ("arrow.heic", "YXS", None, None),
    ],
)
def test_other_peoples_files_whatever_their_names(real_data, name, axes, pixel, aperture):
    image = tvr.io.read(shutil.copy(real_data / "formats" / "other" / name, "unnamed"))
    assert (image.axes, image.voxel_size.get("X")) == (
        axes,
        pixel and pytest.approx(pixel, rel=1e-3),
    )
    assert image.data.std() > 0 and image.optics.get("na") == aperture


def test_a_missing_extra_is_named(monkeypatch):
    mrcfile.write("a.mrc", VOLUME)
    for name in [name for name in sys.modules if name.partition(".")[0] == "mrcfile"]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(tvr.io.FileError, match=r"tvrestore\[science\]"):
        tvr.io.read("a.mrc")
