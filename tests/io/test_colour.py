"""Depth, curve and primaries: a picture looks in a viewer as it did."""

import io
from pathlib import Path

import imagecodecs
import made
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image, ImageCms

import tvrestore as tvr

pytestmark = pytest.mark.filterwarnings("ignore:.*(maker's notes|white|8 bits)")
PICTURE = made.pixels(16, 16, 3, dtype="u1")


def shown(name):
    """In 8-bit sRGB, by Pillow and Little CMS."""
    with Image.open(name) as picture:
        if profile := picture.info.get("icc_profile"):
            target = ImageCms.createProfile("sRGB")
            return np.asarray(ImageCms.profileToProfile(picture, io.BytesIO(profile), target))
        return np.asarray(picture.convert("RGB"))


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("codec", ["avif", "jpegxl", "jpeg2k"])
def test_half_of_a_deep_white_is_shown_as_half(typed, codec, bits):
    grey = np.full((16, 16, 3), 2 ** (bits - 1), "u2")
    Path("a").write_bytes(getattr(imagecodecs, f"{codec}_encode")(grey, bitspersample=bits))
    for output in ("b.png", "b.jpg", "b.tif", "b.avif", "c.png --dtype uint8 --rescale"):
        typed(f"denoise a --weight 0 -o {output}")
        with Image.open(output.split()[0]) as picture:
            assert abs(picture.getpixel((8, 8))[1] - 128) <= 2, output


@pytest.mark.parametrize("suffix", ["png", "avif", "jxl"])
@pytest.mark.parametrize("labels", [("PQ", "BT.2020"), ("HLG", "BT.2020"), ("sRGB", "Display P3")])
def test_labels_are_kept(suffix, labels):
    tvr.io.write(f"a.{suffix}", tvr.io.Image(PICTURE, "YXS", curve=labels[0], primaries=labels[1]))
    image = tvr.io.read(f"a.{suffix}")
    assert (image.curve, image.primaries) == labels


def test_a_heics_labels_reach_a_png_and_a_jpeg_is_refused():
    made.heic("a.heic", PICTURE.astype("u2") * 257, color_primaries=9, transfer_characteristics=16)
    tvr.io.write("a.png", image := tvr.io.read("a.heic"))
    assert b"cICP\x09\x10\0\1" in Path("a.png").read_bytes()
    with pytest.raises(ValueError, match="cannot say that it is HDR"):
        tvr.io.write("a.jpg", image)
    with pytest.warns(UserWarning, match="BT.2020 primaries, PQ curve"):
        tvr.io.write("a.jpg", image, dtype="uint8", rescale=True)
    with pytest.raises(ValueError, match="this image has PQ's"):
        tvr.denoise(image, channel_axis=-1, linear=True)


def test_labels_become_a_profile_where_a_format_has_none():
    def through_tiff(colour, **labels):
        image = tvr.io.Image(np.full((4, 4, 3), colour, "u1"), "YXS", **labels)
        tvr.io.write("a.tif", image, overwrite=True)
        return shown("a.tif")[0, 0]

    assert through_tiff(46, curve="linear") == pytest.approx([118] * 3, abs=1)
    # sRGB's pure red, in Display P3.
    assert through_tiff((234, 51, 35), primaries="Display P3") == pytest.approx([255, 0, 0], abs=6)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_jpeg_xl_is_not_called_linear(dtype):
    tvr.io.write("a.jxl", values := PICTURE.astype(dtype))
    assert tvr.io.read("a.jxl").curve == "sRGB"
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(Path("a.jxl").read_bytes()), values)
    Path("b.jxl").write_bytes(imagecodecs.jpegxl_encode(PICTURE.astype("u2"), lossless=True))
    assert tvr.io.read("b.jxl").curve == "linear"


@pytest.mark.parametrize("output", ["b.png", "b.jpg", "b.tif", "b.png --dtype uint8 --rescale"])
def test_a_raw_grey_card_and_its_shadow_look_right(typed, output):
    made.dng("a.dng", np.repeat([0.18, 0.005], 32) * 16383)
    typed(f"denoise a.dng --weight 0 --preview p.png -o {output}")
    assert shown(output.split()[0])[32, [16, 48], 1] == pytest.approx([118, 16], abs=1.5)
    assert shown("p.png")[54, [16, 84], 1] == pytest.approx([118, 118], abs=1.5)


def test_raw_stays_linear_for_measuring_and_is_not_made_so_twice(typed):
    made.dng("a.dng", np.repeat([500, 15000], 32))
    for name, more in (("plain", ""), ("linear", "--linear")):
        typed(f"deblur a.dng -o {name}.npy --psf gaussian:1 --weight 30 {more}")
        typed(f"degrade a.dng -o {name}_soft.npy --psf gaussian:3 {more}")
    for end in (".npy", "_soft.npy"):
        np.testing.assert_array_equal(np.load("plain" + end), np.load("linear" + end))
    assert np.load("plain.npy")[32, 50, 1] / np.load("plain.npy")[32, 9, 1] == pytest.approx(
        30, rel=0.02
    )
    image = tvr.io.read("a.dng")
    both = [
        tvr.degrade(image, np.ones((1, 9)), channel_axis=-1, linear=one) for one in (False, True)
    ]
    np.testing.assert_array_equal(*both)


def test_highlights_are_white_on_a_sensor_that_fills_early():
    made.dng("a.dng", np.repeat([3000, 60000], 32), full=13600)
    assert tvr.io.read("a.dng").data[32, 50].tolist() == [65535] * 3


@pytest.mark.parametrize(
    ("cards", "red_at"),
    [({}, (0, 0)), ({"XBAYROFF": 1}, (0, 1)), ({"ROWORDER": "BOTTOM-UP"}, (1, 0))],
)
def test_a_bayer_fits_has_its_colours_and_goes_back_as_it_came(cards, red_at):
    mosaic = np.tile(np.roll([[900, 500], [500, 100]], red_at, (0, 1)), (4, 5)).astype("u2")
    fits.writeto("a.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"} | cards))
    with pytest.warns(UserWarning, match="Bayer"):
        tvr.io.write("b.fits", image := tvr.io.read("a.fits"))
    assert (image.data == (900, 500, 100)).all()
    np.testing.assert_array_equal(fits.getdata("b.fits"), mosaic)
