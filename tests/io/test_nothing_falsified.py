"""What a file says stays true in its output, and what it lacks is not made up."""

import zlib
from pathlib import Path

import imagecodecs
import made
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy import ndimage

import tvrestore as tvr
from tvrestore.io.formats.text_matrix import read_matrix
from tvrestore.io.metadata import colour_space

GREY = made.pixels(16, 16)


def copy(source, output, **options):
    tvr.io.write(output, tvr.io.read(source, **options), overwrite=True)


@pytest.fixture
def stars(rng):
    """Two frames, of which the second has a star that deblurring lifts beyond 16 bits."""
    scene = np.full((2, 48, 48), 300.0)
    scene[1, 20, 30] = 7e5
    frames = rng.poisson(ndimage.gaussian_filter(scene, (0, 1.5, 1.5))).astype("u2")
    tifffile.imwrite("a.ome.tif", frames, metadata={"axes": "TYX"})
    tvr.io.write("a.zarr", frames, axes="TYX")
    return frames


@pytest.mark.filterwarnings("ignore:.*cannot hold")
@pytest.mark.parametrize(
    "files", ["a.ome.tif -o b.tif", "a.ome.tif -o b.fits", "a.ome.tif -o b.zarr", "a.zarr -o b.tif"]
)
def test_the_type_holds_the_result(typed, stars, files):
    typed(f"deblur {files} --psf gaussian:1.5 --weight 3")
    result, stored = tvr.deblur(stars, tvr.psf.gaussian(1.5), 3, batch_axis=0), files.split()[-1]
    assert result.max() > 1e5
    np.testing.assert_allclose(tvr.io.read(stored).data, result, rtol=1e-4, atol=0.51)
    typed(f"denoise {files} --weight 3 --overwrite")
    assert tvr.io.read(stored).data.dtype == np.uint16
    assert "clipped" in typed(
        f"deblur {files} --psf gaussian:1.5 --weight 3 --dtype uint16 --overwrite"
    )
    assert not list(Path().glob("*partial*"))


def test_in_python_too_but_a_photograph_keeps_its_type():
    like = tvr.io.Image(GREY, "YX", extras={"white": 4095})
    for factor, dtype in ((1.0, "u2"), (30.0, "u2"), (1000.0, "f4")):
        tvr.io.write("a.ome.tif", factor * GREY, like=like, overwrite=True)
        back = tvr.io.read("a.ome.tif")
        assert back.data.dtype == dtype and np.array_equal(back.data, factor * GREY)
        assert back.extras["white"] == (4095 if factor == 1 else None)
    photo = tvr.io.Image(made.pixels(16, 16, 3, dtype="u1"), "YXS")
    tvr.io.write("b.tif", np.where(np.arange(768).reshape(16, 16, 3), photo, 300.0), like=photo)
    assert tifffile.imread("b.tif").dtype == np.uint8


def test_twelve_bits_are_not_shown_dark():
    image = tvr.io.Image(np.array([[0, 2048, 4095]], "u2"), "YX", extras={"white": 4095})
    with pytest.warns(UserWarning, match="scaled"):
        tvr.io.write("a.png", image)
    tvr.io.write("b.png", image, dtype="uint16")
    assert [np.asarray(Image.open(n))[0, -1] for n in ("a.png", "b.png")] == [65535, 4095]


@pytest.mark.parametrize("name", ["a.bmp", "a.ppm", "a.jxl"])
def test_colours_are_converted_where_a_profile_is_lost(name):
    image = tvr.io.Image(np.full((8, 8, 3), (200, 100, 50), "u1"), "YXS", primaries="Display P3")
    image = image.replace(icc_profile=colour_space.profile_for(image), primaries=None)
    with pytest.warns(UserWarning, match="ICC profile|converted to sRGB"):
        tvr.io.write(name, image)
    p3_to_srgb = [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]]
    light = p3_to_srgb @ ((image.data[0, 0] / 255 + 0.055) / 1.055) ** 2.4
    np.testing.assert_allclose(
        tvr.io.read(name).data[0, 0], 255 * (1.055 * light ** (1 / 2.4) - 0.055), atol=1.5
    )


def test_a_jpeg_that_was_packed_as_jpeg_xl_keeps_its_profile():
    image = tvr.io.Image(made.pixels(16, 16, 3, dtype="u1"), "YXS", primaries="Display P3")
    Image.fromarray(image.data).save(
        "a.jpg", icc_profile=(profile := colour_space.profile_for(image))
    )
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(Path("a.jpg").read_bytes()))
    assert tvr.io.read("a.jxl").icc_profile == profile


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_a_tiff_that_lacks_strips_is_refused(lazy, tile):
    tifffile.imwrite("a.tif", GREY, compression="zlib", metadata=None, tile=tile)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages.first.tags["ImageLength"].overwrite(48)
    with pytest.raises(tvr.io.FileError, match="damaged"):
        tvr.io.read("a.tif", lazy=lazy)
    short = iter([zlib.compress(GREY[:8].tobytes())] * 2)
    tifffile.imwrite(
        "b.tif", short, shape=(32, 16), dtype="u2", compression="zlib", rowsperstrip=16
    )
    with pytest.raises(tvr.io.FileError):
        np.asarray(tvr.io.read("b.tif", lazy=lazy).data)


@pytest.mark.parametrize("tile", [None, (32, 32)])
def test_any_part_of_a_compressed_stack_is_read_without_its_other_pages(tile, monkeypatch):
    stack = made.pixels(3, 5, 70, 90)
    tifffile.imwrite("a.tif", stack, compression="zlib", tile=tile, photometric="minisblack")
    lazy = tvr.io.read("a.tif", lazy=True).data
    monkeypatch.setattr(tifffile.TiffFile, "series", None)
    for box in (np.s_[2, 1:4], np.s_[:, 3, 5:20, 40:50], ...):
        assert np.array_equal(lazy[box].compute(), stack[box])


@pytest.mark.parametrize("flavour", [{}, {"imagej": True}, {"ome": True}])
def test_a_stacks_description_in_a_comment_stays_text(flavour):
    tifffile.imwrite(
        "stack.tif", made.pixels(5, 16, 16), metadata={"axes": "ZYX", "unit": "um"}, **flavour
    )
    comment = tifffile.tiffcomment("stack.tif").encode()
    Image.fromarray(np.uint8(GREY)).save("a.jpg", comment=comment)
    copy("a.jpg", "b.tif")
    image = tvr.io.read("b.tif")
    assert (image.data.shape, image.voxel_size, image.extras["comment"]) == ((16, 16), {}, comment)


def test_a_caption_a_pinhole_and_odd_characters():
    tags = Image.Exif()
    tags[270] = "The harbour"
    Image.fromarray(np.uint8(GREY)).save("a.jpg", exif=tags)
    copy("a.jpg", "a.tif")
    assert tifffile.tiffcomment("a.tif") == "The harbour"
    image = tvr.io.Image(
        GREY, "YX", optics={"na": 1.2, "pinhole": [3.0]}, extras={"comment": b"<a\1>\0"}
    )
    tvr.io.write("b.ome.tif", image)
    copy("b.ome.tif", "c.ome.tif")
    back = tvr.io.read("c.ome.tif")
    assert back.optics == image.optics and back.extras["ome"]["Description"] == "<a>"


def test_a_fits_extension_keeps_its_number_and_its_own_coordinates():
    primary = fits.PrimaryHDU(header=fits.Header({"CD1_1": 2.0, "TELESCOP": "X"}))
    science = fits.ImageHDU(np.float32(GREY), fits.Header({"CDELT1": 0.5}), "SCI")
    fits.HDUList([primary, science]).writeto("a.fits")
    copy("a.fits", "b.fits")
    assert fits.FITSDiff("a.fits", "b.fits").identical
    with pytest.warns(UserWarning, match="hold the FITS header; left out"):
        copy("a.fits", "b.tif")


def old_store(name, pixels):
    group = zarr.open_group(name, mode="w", zarr_format=2)
    group.create_array("0", shape=pixels.shape, dtype=pixels.dtype, chunks=(8, 8, 8))[...] = pixels
    axes = [{"name": axis, "type": "space"} for axis in "zyx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
    return group


@pytest.mark.parametrize("streams", [False, True])
def test_an_old_stores_labels_still_open_and_its_blocks_stay_together(typed, streams):
    stack = made.pixels(16, 16, 16)
    old_store("a.zarr", stack.astype(">u2")).create_group("labels")
    old_store("a.zarr/labels/cells", stack)
    lazy = tvr.io.read("a.zarr", lazy=True).data
    assert lazy.dtype == np.uint16 and all(n % 8 == 0 for n in lazy.chunksize)
    typed("denoise a.zarr -o a.zarr --overwrite --weight 0") if streams else copy(
        "a.zarr", "a.zarr"
    )
    root = zarr.open_group("a.zarr", mode="r")
    assert np.array_equal(root["labels/cells/0"], stack) and np.array_equal(
        tvr.io.read("a.zarr"), stack
    )
    assert root.attrs["multiscales"][0]["version"] == "0.4"


def test_zarr_invents_no_step_and_shows_each_channels_values():
    values = np.float32(made.pixels(2, 5, 8, 8)) * np.float32([1, 40])[:, None, None, None]
    sizes, extras = {"Y": 0.1, "X": 0.1}, {"channels": {"Name": ["DAPI", "GFP"]}}
    tvr.io.write("a.zarr", tvr.io.Image(values, "CZYX", voxel_size=sizes, unit="µm", extras=extras))
    back = tvr.io.read("a.zarr")
    assert back.voxel_size == sizes
    assert [c["window"]["end"] for c in back.extras["omero"]["channels"]] == [
        *values.max((1, 2, 3))
    ]


def test_nifti_colour_stays_colour():
    rgb = made.pixels(8, 6, 4, 3, dtype="u1").view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.save(nibabel.Nifti1Image(rgb, np.eye(4)), "a.nii")
    copy("a.nii", "b.nii")
    assert np.array_equal(nibabel.load("b.nii").dataobj, rgb)


def test_a_mosaic_is_a_volume():
    slices = made.pixels(9, 4, 6)
    sheet = np.block([[*row] for row in slices.reshape(3, 3, 4, 6)])
    made.dicom("a.dcm", sheet, ImageType=["ORIGINAL", "MOSAIC"], SpacingBetweenSlices=3)
    with pytest.raises(tvr.io.FileError, match="mosaic"):
        tvr.io.read("a.dcm")
    file = pydicom.dcmread("a.dcm")
    file.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", 7)
    file.save_as("a.dcm")
    image = tvr.io.read("a.dcm")
    assert np.array_equal(image.data, slices[:7]) and (image.axes, image.voxel_size["Z"]) == (
        "ZYX",
        3,
    )


def test_a_scan_with_a_slice_missing_is_no_volume(typed):
    for folder in map(Path, ("scan", "pages")):
        folder.mkdir()
    for z in (0, 1, 3, 4):
        made.dicom(f"scan/{z}.dcm", GREY + 100 * z, ImagePositionPatient=[0, 0, z])
        tifffile.imwrite(f"pages/{z}.tif", GREY + 100 * z)
    for folder in ("scan", "pages"):
        assert "missing" in typed(f"denoise {folder} -o b.tif --weight 30 --overwrite")
        means = tifffile.imread("b.tif").mean((1, 2)) - GREY.mean()
        np.testing.assert_allclose(means, [0, 100, 300, 400], atol=0.5)


def test_netpbm_names_a_second_picture_and_a_value_out_of_range():
    Path("a.pgm").write_bytes(b"P5 2 1 255\n\1\2" * 2)
    with pytest.warns(UserWarning, match="several pictures"):
        assert tvr.io.read("a.pgm").data.tolist() == [[1, 2]]
    for value in ("-2", "1024"):
        Path("a.pgm").write_text(f"P2 2 1 1023 1 {value}")
        with pytest.raises(tvr.io.FileError, match=value):
            tvr.io.read("a.pgm")


@pytest.mark.parametrize("name", ["a.pgm", "a.tga", "a.jp2"])
def test_the_only_limit_on_pixels_is_ours(name, monkeypatch):
    tvr.io.write(name, np.uint8(GREY))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    assert np.array_equal(tvr.io.read(name), GREY)


@pytest.mark.parametrize("as_text", [repr, str, lambda stack: str(stack.tolist())])
def test_three_levels_of_brackets_are_three_axes(as_text):
    Path("a.txt").write_text(as_text(stack := np.arange(24).reshape(2, 3, 4) % 7 / 4))
    assert np.array_equal(read_matrix(Path("a.txt")), stack)
