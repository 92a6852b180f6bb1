"""An output says how it was made, and that costs it none of its own metadata."""

import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tvrestore as tvr

GREY = np.random.default_rng(0).integers(60, 200, (16, 20), np.uint8)
READ_BACK = ("png", "jpg", "tif", "ome.tif", "webp", "jxl", "avif", "pgm", "gif", "h5", "zarr")


def everything_in(name):
    files = Path(name).rglob("*.json") if Path(name).is_dir() else [Path(name)]
    return re.sub(r"[\s\0]|HISTORY", "", "".join(f.read_bytes().decode("latin-1") for f in files))


@pytest.mark.parametrize("suffix", [*READ_BACK, "fits", "nii", "mrc", "mat"])
def test_the_command_names_its_version_psf_and_weight(typed, suffix):
    tvr.io.write("in.png", GREY)
    typed(f"deblur in.png -o out.{suffix} --psf gaussian:0.8 --weight 12.5")
    said = everything_in(f"out.{suffix}")
    assert f"tvrestore{tvr.__version__}deblur(" in said
    assert "gaussian:0.8" in said and "weight=12.5" in said


@pytest.mark.filterwarnings("ignore:GIF holds 256 colours")
@pytest.mark.parametrize("suffix", [*READ_BACK, "fits", "nii", "mrc"])
def test_a_second_run_keeps_the_line_of_the_first(suffix):
    tvr.io.write(f"a.{suffix}", tvr.denoise(GREY, 11.5), dtype="uint8")
    first = tvr.io.read(f"a.{suffix}")
    tvr.io.write(
        f"b.{suffix}", tvr.denoise(first.data, 7.5, channel_axis=first.channel_axis), like=first
    )
    said = everything_in(f"b.{suffix}")
    assert (said.count("weight=11.5"), said.count("weight=7.5")) == (1, 1)
    if suffix in READ_BACK:  # and warnings are errors
        tvr.io.write("c.png", tvr.io.read(f"b.{suffix}").replace(resolution=None))
        with Image.open("c.png") as picture:
            assert picture.info["Software"].count("tvrestore") == 2


def test_a_comment_and_xmp_stay_as_they_were():
    xmp = b'<rdf:RDF xmlns:rdf="r"><rdf:Description note="mine"/></rdf:RDF>'

    def denoiser(image, sigma):  # whose name has a < in it
        return image

    result = tvr.denoise(GREY, refine=denoiser)
    for name, extras in (("a.jpg", {"comment": b"one\ntwo"}), ("a.webp", {"xmp": xmp})):
        tvr.io.write(name, result, like=tvr.io.Image(GREY, "YX", extras=extras))
        found = tvr.io.read(name).extras
        assert found | extras == found and found["made"] == result.plan.summary
    with Image.open("a.webp") as picture:
        assert result.plan.summary in ET.fromstring(picture.info["xmp"]).itertext()
