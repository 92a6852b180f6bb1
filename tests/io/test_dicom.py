"""From stored values to the modality's, and from slices to a volume in the scanner."""

import shutil
from pathlib import Path

import made
import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image

import tvrestore as tvr

BUNDLED = Path(pydicom.__file__).parent / "data" / "test_files"
pytestmark = pytest.mark.filterwarnings("ignore:.*DICOM header")


def scan(*slices):
    Path("scan").mkdir()
    for number, (value, tags) in enumerate(slices):
        made.dicom(f"scan/IM{number}", np.full((8, 6), value, "u2"), **tags)
    return "scan"


def at(*heights, **tags):
    return [(z, {"ImagePositionPatient": [0, 0, z], **tags}) for z in heights]


@pytest.mark.parametrize(
    ("packed", "plain"),
    [
        *(
            (f"MR_small_{how}", "MR_small")
            for how in ("jpeg_ls_lossless", "jp2klossless", "RLE", "bigendian")
        ),
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle"),
    ],
)
def test_each_lossless_compression_gives_the_values_of_the_plain_file(packed, plain):
    expected = pydicom.dcmread(BUNDLED / f"{plain}.dcm").pixel_array
    np.testing.assert_array_equal(tvr.io.read(BUNDLED / f"{packed}.dcm").data, expected)


def test_a_dose_is_in_its_units():
    file = pydicom.dcmread(BUNDLED / "rtdose.dcm")
    dose = tvr.io.read(BUNDLED / "rtdose.dcm")
    np.testing.assert_allclose(dose.data, file.pixel_array * file.DoseGridScaling, rtol=1e-6)
    assert dose.voxel_size["Z"] == 5


def test_a_modality_table_is_applied():
    table = made.sequence(LUTDescriptor=[3, 10, 16])
    table[0].add_new("LUTData", "US", [7, 70, 700])
    made.dicom("a.dcm", np.array([[9, 10], [11, 13]], "u2"), ModalityLUTSequence=table)
    assert tvr.io.read("a.dcm").data.tolist() == [[7, 7], [70, 700]]


def test_each_frame_of_an_enhanced_file_has_its_own_scale_and_place():
    frames = [
        made.sequence(
            PixelValueTransformationSequence=made.sequence(RescaleSlope=z, RescaleIntercept=-1024),
            PlanePositionSequence=made.sequence(ImagePositionPatient=[0, 0, 3 * z]),
        )[0]
        for z in (1, 2, 3)
    ]
    made.dicom("a.dcm", np.full((3, 4, 4), 1024, "u2"), PerFrameFunctionalGroupsSequence=frames)
    image = tvr.io.read("a.dcm")
    assert (image.data[:, 0, 0].tolist(), image.voxel_size["Z"]) == ([0, 1024, 2048], 3)


def test_padding_is_left_as_it_was(typed):
    values = made.pixels(32, 32, dtype="i2")
    values[:, :9] = -2000
    made.dicom("a.dcm", values)
    (file := pydicom.dcmread("a.dcm")).add_new("PixelPaddingValue", "SS", -2000)
    file.save_as("a.dcm")
    typed("denoise a.dcm -o b.npy --weight 900")
    assert (np.load("b.npy")[:, :9] == -2000).all() and np.load("b.npy")[:, 9:].min() > 100


@pytest.mark.parametrize("more", ["", "--dtype uint8 --rescale"])
def test_monochrome1_is_no_negative_in_a_viewer(typed, more):
    made.dicom("a.dcm", np.repeat([[0, 4095]], 8, 0).astype("u2"), "MONOCHROME1")
    typed(f"denoise a.dcm -o b.png --weight 0 {more}")
    assert np.asarray(Image.open("b.png"))[0].tolist() == [255 if more else 65535, 0]


def test_a_voxel_lies_in_nifti_where_the_scanner_had_it():
    row, column = np.array([0.6, 0.8, 0]), np.array([0, 0, -1])
    corners = [np.array([5, -7, 9]) + 2 * z * np.cross(row, column) for z in (2, 0, 1)]
    tags = {"ImageOrientationPatient": [*row, *column], "PixelSpacing": [0.5, 0.25]}
    slices = [(n, tags | {"ImagePositionPatient": list(c.round(6))}) for n, c in enumerate(corners)]
    tvr.io.write("a.nii", tvr.io.read(scan(*slices)))
    out = nibabel.load("a.nii")
    for z in range(3):
        patient = corners[int(out.dataobj[4, 3, z])] + 4 * 0.25 * row + 3 * 0.5 * column
        assert (out.affine @ (4, 3, z, 1))[:3] == pytest.approx(patient * (-1, -1, 1), abs=1e-4)


def test_echoes_are_channels_and_repeats_are_times():
    image = tvr.io.read(scan(*at(0, 2, 4, EchoNumbers=1), *at(0, 2, 4, EchoNumbers=2)))
    assert (image.axes, image.data[..., 0, 0].tolist()) == ("CZYX", [[0, 2, 4]] * 2)
    shutil.rmtree("scan")
    assert (
        tvr.io.read(scan(*at(0, 2, InstanceNumber=1), *at(0, 2, InstanceNumber=2))).axes == "TZYX"
    )


def test_one_series_of_a_folder_is_read_and_any_can_be_chosen():
    scan(
        *at(0, 1, SeriesInstanceUID="1.1", SeriesDescription="T1"),
        *at(3, 5, 7, SeriesInstanceUID="1.2"),
    )
    with pytest.warns(UserWarning, match="2 images; only the longest.*0 T1, 1"):
        assert tvr.io.read("scan").data[:, 0, 0].tolist() == [3, 5, 7]
    assert tvr.io.read("scan", series="T1").data[:, 0, 0].tolist() == [0, 1]


def test_with_a_gap_no_place_is_claimed():
    with pytest.warns(UserWarning, match="2 to 6 mm apart"):
        tvr.io.write("a.nii", tvr.io.read(scan(*at(0, 2, 4, 10))))
    header = nibabel.load("a.nii").header
    assert (header["sform_code"], header["qform_code"]) == (0, 0)


def test_planes_at_angles_are_no_volume():
    with pytest.warns(UserWarning, match="different angles"):
        image = tvr.io.read(BUNDLED / "dicomdirtests" / "98892003" / "MR700")
    assert image.axes == "QYX" and "Z" not in image.voxel_size


def test_a_folder_of_radiographs_is_restored_one_by_one(typed):
    scan(*((n, {"SeriesInstanceUID": f"1.{n}"}) for n in range(3)))
    typed("denoise scan -o out --format npy --weight 0")
    assert [np.load(f"out/IM{n}.npy").max() for n in range(3)] == [0, 1, 2]
