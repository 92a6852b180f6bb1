"""Files from instruments and cameras have the values that their formats' own libraries show."""

import imagecodecs
import liffile
import mrc
import mrcfile
import nd2
import numpy as np
import pillow_heif
import pydicom
import pytest
import rawpy
import tifffile
from astropy.io import fits
from pydicom.encaps import generate_frames
from pylibCZIrw import czi

import tvrestore as tvr

pytestmark = pytest.mark.filterwarnings("ignore")


def by_zeiss(path):
    with czi.open_czi(str(path)) as file:
        return np.stack([file.read(plane={"C": c}) for c in range(*file.total_bounding_box["C"])])


def by_pydicom(path):
    file = pydicom.dcmread(path)
    if file.file_meta.TransferSyntaxUID == pydicom.uid.JPEGLosslessSV1:
        # pydicom has no decoder of its own for it; this is not the one that we use.
        return imagecodecs.jpegsof3_decode(
            next(generate_frames(file.PixelData, number_of_frames=1))
        )
    if "SharedFunctionalGroupsSequence" in file:
        scale = file.SharedFunctionalGroupsSequence[0].PixelValueTransformationSequence[0]
        return pydicom.pixels.apply_modality_lut(file.pixel_array, scale)
    return pydicom.pixels.apply_modality_lut(file.pixel_array, file)


def by_libraw(path):
    with rawpy.imread(str(path)) as file:
        return file.postprocess(
            gamma=(1, 1), no_auto_bright=True, output_bps=16, use_camera_wb=True
        )


def by_libheif(path):
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False)
    return np.array(file)


LIBRARIES = {
    ".avif": imagecodecs.imread,
    ".czi": by_zeiss,
    ".dcm": by_pydicom,
    ".dng": by_libraw,
    ".dv": lambda path: mrc.imread(str(path)),
    ".fits": fits.getdata,
    ".heic": by_libheif,
    ".heif": by_libheif,
    ".lif": liffile.imread,
    ".lsm": tifffile.imread,
    ".map": mrcfile.read,
    ".nd2": nd2.imread,
    ".tif": tifffile.imread,
}


@pytest.mark.parametrize("suffix", LIBRARIES)
def test_values(real_data, suffix):
    paths = [*(real_data / "formats" / "other").iterdir(), *(real_data / "science").iterdir()]
    assert suffix in {path.suffix for path in paths} <= set(LIBRARIES)
    for path in (path for path in paths if path.suffix == suffix):
        expected = np.squeeze(LIBRARIES[suffix](path))
        np.testing.assert_array_equal(tvr.io.read(path).data, expected, err_msg=path.name)


def test_each_image_of_a_lif(real_data):
    path = real_data / "formats" / "other" / "LeicaLASX_wavelength-sweep_example.lif"
    for number in range(3):
        expected = liffile.imread(path, image=number)
        np.testing.assert_array_equal(tvr.io.read(path, series=number).data, expected)
    assert set("TZYX") < set(tvr.io.read(path, series="x_y_z_t_lambdaEmi").axes)
