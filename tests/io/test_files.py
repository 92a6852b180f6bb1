"""Files, written or checked by readers other than ours."""

import struct
import warnings
import zlib

import numpy as np
import png
import pytest
import tifffile
from PIL import Image as Pillow
from PIL import ImageCms, ImageOps

from tvrestore import io
from tvrestore.io.formats.text_matrix import read_matrix

RGB = np.random.default_rng(0).integers(0, 256, (6, 9, 3), np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bits_and_alpha_survive(tmp_path, rng, samples, suffix):
    values = rng.integers(0, 65536, (5, 7, samples), np.uint16)
    mode = ("L", "LA", "RGB", "RGBA")[samples - 1]
    png.from_array(values.reshape(5, -1), f"{mode};16").save(tmp_path / "in.png")
    image = io.read(tmp_path / "in.png")
    assert (image.axes, image.alpha is None) == ("YXS" if samples > 2 else "YX", samples % 2 == 1)
    io.write(out := tmp_path / f"out{suffix}", image)
    found = (
        tifffile.imread(out)
        if suffix == ".tif"
        else list(png.Reader(bytes=out.read_bytes()).read()[2])
    )
    assert np.array_equal(np.reshape(found, values.shape), values)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp"])
@pytest.mark.parametrize("mode", ["P", "1"])
def test_palettes_and_bits_are_expanded(tmp_path, mode, suffix):
    picture = Pillow.fromarray(RGB).convert(mode)
    picture.save(tmp_path / f"in{suffix}")
    expected = picture.convert("RGB" if mode == "P" else "L")
    assert np.array_equal(io.read(tmp_path / f"in{suffix}").data, expected)


def test_min_is_white_is_inverted(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", RGB[..., 0], photometric="miniswhite")
    assert np.array_equal(io.read(tmp_path / "in.tif").data, 255 - RGB[..., 0])


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_is_converted_openly(tmp_path, suffix):
    Pillow.fromarray(np.dstack([RGB, RGB[..., 0] // 2]), "CMYK").save(
        path := tmp_path / f"in{suffix}"
    )
    with pytest.warns(UserWarning, match="CMYK was converted"), Pillow.open(path) as picture:
        np.testing.assert_allclose(io.read(path).data, picture.convert("RGB"), atol=1)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
def test_orientation_is_applied_once(tmp_path, suffix, orientation):
    tags = Pillow.Exif()
    tags[274] = orientation
    Pillow.fromarray(RGB).save(tmp_path / f"in{suffix}", exif=tags)
    with Pillow.open(tmp_path / f"in{suffix}") as picture:
        displayed = np.array(ImageOps.exif_transpose(picture))
    io.write(tmp_path / "out.png", image := io.read(tmp_path / f"in{suffix}"))
    with Pillow.open(tmp_path / "out.png") as picture:
        assert np.array_equal(ImageOps.exif_transpose(picture), displayed)
    assert np.array_equal(image.data, displayed)


@pytest.mark.parametrize("source", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("target", [".jpg", ".png", ".tif"])
def test_profile_exif_and_resolution_survive(tmp_path, source, target):
    tags = Pillow.Exif()
    tags.update({271: "Maker", 34665: {36867: "2020:01:02 03:04:05"}})
    metadata = {"exif": tags.tobytes(), "icc_profile": PROFILE, "dpi": (300, 150)}
    Pillow.fromarray(RGB).save(tmp_path / f"in{source}", **metadata)
    io.write(tmp_path / f"out{target}", io.read(tmp_path / f"in{source}"))
    with Pillow.open(tmp_path / f"out{target}") as picture:
        assert picture.info["icc_profile"] == PROFILE
        assert np.allclose(np.array(picture.info["dpi"], float), (300, 150), atol=0.1)
        assert picture.getexif()[271] == "Maker"
        assert picture.getexif().get_ifd(34665)[36867] == "2020:01:02 03:04:05"


def test_a_warning_says_what_the_format_cannot_hold(tmp_path):
    image = io.Image(RGB, "YXS", alpha=RGB[..., 0], icc_profile=PROFILE)
    with pytest.warns(UserWarning, match="BMP cannot hold the alpha, ICC profile"):
        io.write(tmp_path / "out.bmp", image)


STACKS = {
    "imagej.tif": {
        "imagej": True,
        "resolution": (10, 5),
        "metadata": {"axes": "TZCYX", "spacing": 0.5, "unit": "um"},
    },
    "stack.ome.tif": {
        "photometric": "minisblack",
        "bigtiff": True,
        "metadata": {
            "axes": "TZCYX",
            "PhysicalSizeZ": 0.5,
            "PhysicalSizeY": 0.2,
            "PhysicalSizeX": 0.1,
        },
    },
}


@pytest.mark.parametrize("source", STACKS)
@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.ome.zarr"])
@pytest.mark.parametrize("lazy", [False, True])
def test_axes_and_voxel_size_survive(tmp_path, rng, source, target, lazy):
    values = rng.integers(0, 4000, (2, 4, 3, 5, 3), np.uint16)
    tifffile.imwrite(tmp_path / source, values, **STACKS[source])
    io.write(tmp_path / target, io.read(tmp_path / source, lazy=lazy))
    image = io.read(tmp_path / target)
    assert image.voxel_size == pytest.approx({"Z": 0.5, "Y": 0.2, "X": 0.1})
    assert image.unit in ("um", "µm")
    assert np.array_equal(np.einsum(f"{image.axes}->TZCYX", image.data), values)
    if target.endswith(".tif"):
        with tifffile.TiffFile(tmp_path / target) as file:
            assert file.series[0].axes == "TZCYX"
            assert file.is_ome == (".ome." in source + target)


def test_a_length_of_three_does_not_make_colour(tmp_path):
    tifffile.imwrite(tmp_path / "pages.tif", RGB.transpose(2, 0, 1), photometric="minisblack")
    np.save(tmp_path / "array.npy", RGB)
    assert all(io.read(tmp_path / name).channel_axis is None for name in ("pages.tif", "array.npy"))
    assert io.read(tmp_path / "array.npy", axes="yxs").channel_axis == 2


def test_integers_are_rounded_then_clipped(tmp_path):
    values = np.array([[-3.0, 0.49, 0.51, 254.6, 300.0]])
    with pytest.warns(UserWarning, match="40% of the values were clipped"):
        io.write(tmp_path / "out.png", values, dtype="uint8")
    with Pillow.open(tmp_path / "out.png") as picture:
        assert np.array(picture).tolist() == [[0, 0, 1, 255, 255]]
    with pytest.raises(io.FileError, match="choose a dtype"):
        io.write(tmp_path / "float.png", values)


def test_a_failed_write_leaves_everything_as_it_was(tmp_path, monkeypatch):
    (path := tmp_path / "out.npy").write_bytes(b"precious")
    with pytest.raises(FileExistsError):
        io.write(path, RGB[0])

    def full_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(io.FileError, match="No space left"):
        io.write(path, RGB[0], overwrite=True)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("out.npy", b"precious")]


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp", ".npy"])
def test_every_truncation_is_one_line(tmp_path, rng, suffix):
    io.write(path := tmp_path / f"whole{suffix}", rng.integers(0, 256, (40, 50), np.uint8))
    content = path.read_bytes()
    for length in (0, 3, 20, 60, len(content) // 2, len(content) - 20):
        path.write_bytes(content[:length])
        with pytest.raises(io.FileError, match=r"^cannot read .*whole[^\n]*$"):
            io.read(path)


def test_a_huge_claim_is_refused_from_the_header(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 900_000, 900_000, 8, 0, 0, 0, 0)
    chunk = struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    (tmp_path / "bomb.png").write_bytes(png.signature + chunk)
    with pytest.raises(io.FileError, match=r"900000 x 900000 pixels, over the limit"):
        io.read(tmp_path / "bomb.png")
    for suffix in (".jpg", ".tif", ".webp", ".bmp", ".npy", ".zarr"):
        io.write(tmp_path / f"small{suffix}", RGB[..., 0])
        with pytest.raises(io.FileError, match="max_pixels"):
            io.read(tmp_path / f"small{suffix}", max_pixels=53)


MATRIX = [[0.0, 0.25, 1.0], [1.5, 20.0, 0.001]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0.25,1\n1.5,20,1e-3",
        "0;0,25;1\r\n1,5;20;0,001\r\n\r\n",
        "Größe der PSF\n\n0\t0,25\t1\n1,5\t20\t1,0E-03\n",
        "   0.0000000e+00   2.5000000e-01   1.0000000e+00\n   1.5000000e+00   2.0e+01   1.0e-03\n",
        'a,b,c\n"0","0,25","1"\n"1,5","20","0,001"\n',
        "% kernel\n[0 0.25 1;\n 1.5 20 .001]\n",
        "0 0,25 1\n1,5 20 0,001\n",
        "PSF 2020,,\n0, 0.25, 1,\n1.5, 20, 0.001,\n,,,\n",
    ],
)
def test_text_matrices_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "psf.csv").write_bytes(text.encode(encoding))
    assert read_matrix(tmp_path / "psf.csv").tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 cells"),
        ("1,2,3\n4,x,6\n", "line 2 has 'x'"),
        ("1,2o,3\n4,5,6\n", "line 1 has '2o'"),
        ("1,,3\n4,5,6\n", "an empty cell"),
        ("0,25\n0,5\n0,25\n", "decimal marks"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1 has '#DIV/0!'"),
        ("1;2;3\n#NV;5;6\n", "line 2 has '#NV'"),
        ("hello\n", "nor a text matrix"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "psf.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_matrix(tmp_path / "psf.csv")


def displayed(path):
    """Pixels, axes and calibration, by pypng, Pillow or tifffile."""
    if path.suffix == ".png":
        reader = png.Reader(bytes=path.read_bytes())
        reader.preamble()
        reader.sbit = None  # a note on the source's precision, by which pypng would drop bits
        width, height, rows, info = reader.asDirect()
        values = np.reshape(list(rows), (height, width, -1)) / (2 ** info["bitdepth"] - 1)
        return values, path.read_bytes()[24] == 16
    if path.suffix in (".tif", ".tiff"):
        with tifffile.TiffFile(path) as file:
            page, series = file.pages.first, file.series[0]
            if file.is_ome:
                pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
                return series.asarray(), (
                    series.axes,
                    [pixels.get(f"PhysicalSize{a}") for a in "XYZ"],
                )
            if file.is_imagej:
                kept = [file.imagej_metadata.get(key) for key in ("unit", "finterval")]
                size = (*page.resolution, file.imagej_metadata.get("spacing", 1))
                return series.asarray(), (series.axes, kept, np.round(size, 5).tolist())
            if page.bitspersample >= 8 and page.photometric in (1, 2):
                samples = np.moveaxis(series.asarray(), series.axes.find("S"), -1)
                return samples, (series.dtype, page.extrasamples)
    with Pillow.open(path) as picture:
        return np.array(ImageOps.exif_transpose(picture).convert("RGB")), None


@pytest.mark.slow
def test_real_files_come_back_as_they_are_displayed(real_data, command, tmp_path):
    folders = (real_data / "formats" / name for name in ("png", "tiff", "jpeg", "stacks"))
    paths = sorted(path for folder in folders for path in folder.glob("*.*"))
    command("denoise", *paths, "-o", "smooth/", "--tol", "0.1")
    command("denoise", *paths, "-o", "same/", "--weight", "0")
    wrong = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for path in paths:
            before, facts = displayed(path)
            same, smooth = (
                displayed(tmp_path / folder / path.name) for folder in ("same", "smooth")
            )
            white = 255 / 65535 if facts is None and same[0].dtype == np.uint16 else 1
            error = np.abs(np.atleast_3d(same[0]) * white - np.atleast_3d(before.astype(float)))
            converted = "cmyk" in path.name  # Pillow reads it in 8 bits, and rounds otherwise
            alike = error.mean() < 2 if path.suffix == ".jpg" else error.max() <= 2 * converted
            if not alike or smooth[0].shape != same[0].shape or facts not in (None, smooth[1]):
                wrong.append((path.name, error.max(), error.mean(), facts, smooth[1]))
    assert not wrong


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of the very guess that is tested
@pytest.mark.parametrize("axes", ["TYX", "ZYX", "CYX"])
@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("lazy", [False, True])
def test_frames_that_tifffile_stores_as_samples_are_all_frames(tmp_path, rng, axes, count, lazy):
    frames = rng.integers(0, 200, (count, 8, 9), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", frames, metadata={"axes": axes})
    image = io.read(tmp_path / "a.tif", lazy=lazy)
    assert (image.axes, image.alpha) == (axes, None)
    np.testing.assert_array_equal(image.data, frames)
