"""Values mean what the file says, and metadata survives or is named."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image as Pillow
from PIL import IptcImagePlugin

import tvrestore as tvr

STACK = np.arange(2 * 3 * 8 * 9, dtype=np.uint16).reshape(2, 3, 8, 9)
PHOTO = np.full((8, 9, 3), 100, np.uint8)


def copy(source, output, **keywords):
    tvr.io.write(output, image := tvr.io.read(source), **keywords)
    return image


def test_imagejs_inverting_table_and_its_units():
    tifffile.imwrite(
        "a.tif", STACK[0, 0], photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None
    )
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (
            np.array_equal(file.asarray(), STACK[0, 0])
            and np.ravel(file.imagej_metadata["LUTs"])[0] == 255
        )
    metadata = {
        "axes": "TZYX",
        "unit": "um",
        "zunit": "nm",
        "spacing": 300,
        "finterval": 5,
        "tunit": "min",
    }
    tifffile.imwrite("c.tif", STACK, imagej=True, resolution=(10, 10), metadata=metadata)
    copy("c.tif", "d.ome.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("d.ome.tif"))["OME"]["Image"]["Pixels"]
    assert [pixels[key] for key in ("PhysicalSizeZ", "TimeIncrement", "TimeIncrementUnit")] == [
        0.3,
        5,
        "min",
    ]


@pytest.mark.parametrize("more", [(), ("--memory-limit", "1GB")])
def test_a_geotiff_keeps_its_place_and_its_holes(command, more):
    heights = np.where(np.eye(20), -9999, 50).astype("f4")
    tags = [(33550, "d", 3, (30, 30, 0)), (34737, "s", 0, "WGS 84|"), (42113, "s", 0, "-9999")]
    tifffile.imwrite("a.tif", heights, extratags=tags)
    command("denoise", "a.tif", "-o", "b.tif", "--weight", 30, *more)
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_allclose(file.asarray(), heights)
        assert [file.pages[0].tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
    with pytest.warns(UserWarning, match="georeferencing, no-data value"):
        copy("a.tif", "b.npy")


def test_premultiplied_alpha_stays_so_only_in_tiff():
    tifffile.imwrite(
        "a.tif", np.full((4, 4, 4), (100, 50, 25, 128), "u1"), extrasamples=["assocalpha"]
    )
    copy("a.tif", "b.png"), copy("a.tif", "b.tif")
    with Pillow.open("b.png") as picture:
        assert picture.getpixel((0, 0)) == (199, 100, 50, 128)
    assert tifffile.imread("b.tif")[0, 0].tolist() == [100, 50, 25, 128]


def test_twelve_bits_have_their_own_white():
    tvr.io.write("a.png", np.array([[0, 2048, 4095]], np.uint16), dtype="uint8", rescale=True)
    Path("b.pgm").write_bytes(b"P2 2 1 4095 0 2048")
    copy("b.pgm", "b.png", dtype="uint8", rescale=True)
    assert [tvr.io.read(name).data[0, 1] for name in ("a.png", "b.png")] == [128, 128]
    with pytest.warns(UserWarning, match="fewer bits"):
        tvr.io.write("c.png", np.array([[0, 3000]], np.uint16), dtype="uint8", rescale=True)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.filterwarnings("ignore:.*cannot hold the resolution")
def test_xmp_and_accents_survive(suffix):
    tags = Pillow.Exif()
    tags[33432], tags[274] = "© Müller".encode(), 6
    Pillow.fromarray(PHOTO).save("a.jpg", exif=tags, xmp=b'<x tiff:Orientation="6">five stars</x>')
    copy("a.jpg", f"b.{suffix}"), copy(f"b.{suffix}", "c.jpg")
    with Pillow.open("c.jpg") as picture:
        assert picture.info["xmp"] == b'<x tiff:Orientation="1">five stars</x>'
        assert picture.getexif()[33432].encode("latin-1").decode() == "© Müller"


def test_iptc_survives_and_a_gain_map_is_missed():
    block = b"Photoshop 3.0\x008BIM\4\4\0\0\0\0\0\x08\x1c\2\x78\0\3Owl"
    Pillow.fromarray(PHOTO).save(
        "a.jpg",
        extra=b"\xff\xed\0" + bytes([len(block) + 2]) + block,
        xmp=b"<x hdrgm:Version='1'/>",
    )
    with pytest.warns(UserWarning, match="HDR gain map"):
        copy("a.jpg", "b.tif")
    copy("b.tif", "c.jpg")
    with Pillow.open("c.jpg") as picture:
        assert IptcImagePlugin.getiptcinfo(picture) == {(2, 120): b"Owl"}


def test_ome_planes_channels_and_optics_survive():
    metadata = {
        "axes": "CZYX",
        "Channel": {"Name": ["DAPI", "<GFP>"]},
        "Plane": {"DeltaT": [1.0, 2, 3, 4, 5, 6]},
    }
    tifffile.imwrite("a.ome.tif", STACK, photometric="minisblack", metadata=metadata)
    optics = {"na": 1.4, "n": 1.5, "wavelength": [461, 509]}
    tvr.io.write("b.ome.tif", tvr.io.read("a.ome.tif").replace(optics=optics))
    ome = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]
    assert [plane["DeltaT"] for plane in ome["Image"]["Pixels"]["Plane"]] == [1, 2, 3, 4, 5, 6]
    assert (
        ome["Instrument"]["Objective"]["LensNA"] == 1.4
        and tvr.io.read("b.ome.tif").optics == optics
    )
    with pytest.warns(UserWarning, match="plane data"):
        copy("a.ome.tif", "c.zarr")
    assert [c["label"] for c in zarr.open("c.zarr").attrs["ome"]["omero"]["channels"]] == [
        "DAPI",
        "<GFP>",
    ]
    copy("c.zarr", "d.tif")
    assert 'Name="DAPI"' in tifffile.tiffcomment("d.tif")


@pytest.mark.parametrize(
    "array", [STACK, STACK[0, 0, 0], STACK[0].astype("f2"), da.from_array(STACK)]
)
def test_a_name_with_ome_always_gives_ome(array):
    tvr.io.write("a.ome.tif", array)
    with tifffile.TiffFile("a.ome.tif") as file:
        assert file.is_ome and np.array_equal(file.asarray().squeeze(), np.asarray(array))


def test_an_ome_tiff_in_several_files():
    links = "".join(
        f'<TiffData FirstZ="{z}"><UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    sizes = 'SizeX="9" SizeY="8" SizeZ="3" SizeC="1" SizeT="1" DimensionOrder="XYZCT" Type="uint16"'
    for z in range(3):
        image = f"<Image><Pixels {sizes}>{links}</Pixels></Image>"
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}">{image}</OME>'
        tifffile.imwrite(f"{z}.ome.tif", STACK[0, z], description=xml, metadata=None)
    for lazy in (False, True):
        np.testing.assert_array_equal(tvr.io.read("1.ome.tif", lazy=lazy).data, STACK[0])


def test_ome_zarr_with_other_names_and_mixed_units():
    axes = [
        {"name": n, "type": "space", "unit": u}
        for n, u in (("plane", "micrometer"), ("row", "nanometer"), ("column", "nanometer"))
    ]
    level = {
        "path": "s0",
        "coordinateTransformations": [{"type": "scale", "scale": [0.3, 100, 100]}],
    }
    group = zarr.create_group(
        "a.zarr", zarr_format=2, attributes={"multiscales": [{"axes": axes, "datasets": [level]}]}
    )
    group.create_array("s0", shape=STACK[0].shape, dtype=STACK.dtype)[...] = STACK[0]
    image = tvr.io.read("a.zarr")
    assert (image.axes, image.unit, image.voxel_size) == (
        "ZYX",
        "nm",
        {"Z": 300, "Y": 100, "X": 100},
    )


def test_a_folder_of_slices(tmp_path):
    for number, plane in zip((8, 9, 10), STACK[0], strict=True):
        tifffile.imwrite(f"slice{number}.tif", plane)
    np.testing.assert_array_equal(tvr.io.read(tmp_path).data, STACK[0])
    tifffile.imwrite("slice12.tif", STACK[0, 0])
    with pytest.warns(UserWarning, match="missing"):
        tvr.io.read(tmp_path)
    tifffile.imwrite("slice11.tif", STACK[0, 0, :4])
    with pytest.raises(tvr.io.FileError, match=r"slice11\.tif differs"):
        tvr.io.read(tmp_path)


def test_a_lazy_image_is_computed_once_and_its_clipping_is_said(tmp_path):
    calls = []
    lazy = da.from_array(STACK[0], chunks=(3, 4, 9)).map_blocks(
        lambda b: calls.append(1) or 2.0 * b, meta=np.zeros((0, 0, 0))
    )
    with pytest.warns(UserWarning, match="clipped"):
        tvr.io.write("a.tif", lazy, axes="ZYX", dtype="uint8")
    np.testing.assert_array_equal(tifffile.imread("a.tif"), (2 * STACK[0]).clip(max=255))
    assert len(calls) == 2 and [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_a_resolution_beyond_png_is_left_out():
    with pytest.warns(UserWarning, match="resolution"):
        tvr.io.write("a.png", tvr.io.Image(PHOTO, "YXS", resolution=(1e9, 1e9)))
