"""The parsers that are our own, on seeded damage: each gives a right value, or our own clear error."""

import io
import itertools
import struct
import warnings
from pathlib import Path

import made
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

import tvrestore as tvr
from tvrestore.experiments.materials import named_psfs
from tvrestore.io.formats.text_matrix import read_matrix
from tvrestore.io.metadata import colour_space, exif
from tvrestore.support.checks import parse_bytes
from tvrestore.workflows.typed_psf import TypedPsf

GREY = np.arange(6 * 8, dtype=np.uint8).reshape(6, 8) * 5 + 3


def mutants(content, count, within=None, alphabet=None, seed=0):
    """With a byte changed, dropped or doubled, or cut short."""
    rng = np.random.default_rng([len(content), seed])  # its dates and UUIDs differ in each run
    for _ in range(count):
        at = int(rng.integers(*(within or (0, len(content)))))
        new = bytes(
            [rng.choice(list(alphabet or (0, 1, 127, 255, content[at] ^ 1 << rng.integers(8))))]
        )
        middle = [new, new, new, b"", content[at : at + 1] + new, None][rng.integers(6)]
        yield content[:at] if middle is None else content[:at] + middle + content[at + 1 :]


def read_or_refused(name, content):
    Path(name).write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            return tvr.io.read(name, max_pixels=10**6)
    except tvr.io.FileError as error:
        assert "please report" not in str(error) and "\n" not in str(error), content
        return None


def camera_tags():
    tags = Image.Exif()
    tags.update({274: 6, 271: "Maker", 282: 72.0, 283: 96.0})
    tags.get_ifd(exif.DETAILS).update({40962: 8, 40963: 6})
    return tags.tobytes().removeprefix(exif.PREFIX)


def written(name):
    """With all the metadata that its parser reads."""
    if name.endswith(".czi"):
        made.czi(name, [(GREY, {"plane": {"Z": z}}) for z in range(2)])
    else:
        extras = {"xmp": b"<x/>", "comment": b"hello", "variables": {"other": np.eye(2)}}
        image = tvr.io.Image(GREY, "YX", exif=camera_tags(), resolution=(72, 72), extras=extras)
        if "ome" in name:
            optics = {"na": 1.2, "wavelength": [520.0], "pinhole": [2.0]}
            image = tvr.io.Image(
                GREY, "YX", voxel_size={"X": 0.1, "Y": 0.1}, unit="µm", optics=optics
            )
        with warnings.catch_warnings(action="ignore"):
            tvr.io.write(name, image.replace(curve="linear"))
    return Path(name).read_bytes()


@pytest.mark.parametrize(
    "name",
    ["a.png", "a.pgm", "a.mrc", "a.mat", "a.jxl", "a.avif", "a.jp2", "a.npy", "a.ome.tif", "a.czi"],
)
def test_a_damaged_file_is_read_or_clearly_refused(name):
    content = written(name)
    whole = read_or_refused(name, content)
    read = [
        read_or_refused(name, one) for one in mutants(content, 150, (0, min(len(content), 1500)))
    ]
    assert whole is not None and any(one is None for one in read)
    if name == "a.png":  # whose checksums leave no excuse
        assert all(np.array_equal(one.data, whole.data) for one in read if one)
    for end in np.linspace(1, len(content) - 1, 40).astype(int):
        short = read_or_refused(name, content[:end])
        assert short is None or np.array_equal(np.sort(short.data, None), np.sort(whole.data, None))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_tiff_tag_of_the_wrong_type_is_read_or_clearly_refused(name):
    content = written(name)
    with tifffile.TiffFile(name) as file:
        places = {tag.name: tag.offset + 2 for tag in file.pages.first.tags}
    for (tag, at), kind in itertools.product(places.items(), (1, 2, 3, 5, 6, 11)):
        image = read_or_refused(name, content[:at] + bytes([kind]) + content[at + 1 :])
        if tag == "InterColorProfile" and kind in (1, 2, 6):  # which are bytes too
            assert image.curve == "linear"


@pytest.mark.parametrize("plain", [False, True])
def test_netpbm_agrees_with_pillow(plain):
    body = " ".join(map(str, GREY.ravel())).encode() if plain else GREY.tobytes()
    content, agreed = (b"P2" if plain else b"P5") + b"\n# a\n8 6\n255\n" + body, 0
    for one in mutants(content, 300, (2, 40), b"0123456789 \n#-.P"):
        if image := read_or_refused("a.pgm", one):
            theirs = np.asarray(Image.open(io.BytesIO(one)), float)
            white = image.extras.get("white", 255 if image.data.dtype == np.uint8 else 65535)
            top = 255 if image.data.dtype == np.uint8 else 65535
            assert np.abs(image.data * (top / white) - theirs).max() <= 1, one
            agreed += 1
    assert agreed > 10


def test_damaged_exif_never_costs_the_pixels():
    twice = camera_tags().replace(b"\x01\x1a\0\5", b"\x01\x12\0\0")  # a second orientation
    for block in [twice, *mutants(camera_tags(), 300)]:
        file = io.BytesIO()
        Image.fromarray(GREY).save(file, "WEBP", lossless=True, exif=exif.PREFIX + block)
        image = read_or_refused("a.webp", file.getvalue())
        assert np.array_equal(np.sort(image.data[..., 0], None), GREY.ravel())
        with warnings.catch_warnings(action="ignore"):
            if image.data.shape[:2] != GREY.shape:  # it was turned, and must not be turned again
                assert exif.parsed(image.exif).get(exif.ORIENTATION) == 1
            tvr.io.write("b.tif", image, overwrite=True)


def test_a_damaged_profile_is_linear_or_not():
    profile = colour_space.profile_for(tvr.io.Image(GREY, "YX", curve="linear"))
    assert colour_space.is_linear(profile)
    assert {colour_space.is_linear(one) for one in mutants(profile, 300)} == {True, False}


def test_damaged_ome_xml_gives_no_false_scale():
    written("a.ome.tif")
    xml, original = tifffile.tiffcomment("a.ome.tif").encode(), Path("a.ome.tif").read_bytes()
    for one in mutants(xml, 150, (xml.index(b"<Instrument"), len(xml)), b'<>"x -'):
        Path("b.ome.tif").write_bytes(original)
        tifffile.tiffcomment("b.ome.tif", one)
        if image := read_or_refused("b.ome.tif", Path("b.ome.tif").read_bytes()):
            assert np.array_equal(image.data.squeeze(), GREY)
            assert all(size > 0 for size in image.voxel_size.values())


@pytest.mark.parametrize("between", [",", ";", "\t", " "])
def test_a_slip_in_a_matrix_changes_no_more_than_its_own_cell(between, rng):
    matrix = (rng.integers(11, 99, (4, 5)) * 10 + 1) / 1000
    content = "\n".join(between.join(f"{v:.3f}" for v in row) for row in matrix).encode()
    for one in mutants(content, 400, alphabet=b"0.,;\t -ex[]\"'O"):
        Path("a.csv").write_bytes(one)
        try:
            with warnings.catch_warnings(action="ignore"):
                found = read_matrix(Path("a.csv"))
        except ValueError as error:
            assert type(error) is ValueError and ("line" in str(error) or "it" in str(error)), one
            continue
        if content.startswith(one):  # the rows that are left
            assert np.sum(found.ravel() != matrix.ravel()[: found.size]) <= 1 or found.size < 4, one
        else:
            assert found.shape == matrix.shape and np.sum(found != matrix) <= 1, one


@pytest.mark.parametrize("name", ["a.csv", "a.json"])
def test_damaged_curves_stay_aligned(name):
    race = tvr.compare(GREY, None, 1, methods=["admm", "pmm"], max_iter=3)
    for curve in race.curves.values():
        curve["time"] = curve["cpu_time"] = curve["iteration"] / 8  # the same in each run
    race.save(name)
    for one in mutants(Path(name).read_bytes(), 300, alphabet=b'0.,;\n "e[]{}-'):
        Path(name).write_bytes(one)
        try:
            race = tvr.Comparison.load(name)
        except tvr.io.FileError:
            continue
        assert all(len({len(v) for v in curve.values()}) == 1 for curve in race.curves.values())


def test_a_damaged_table_is_shown_or_refused():
    table = tvr.benchmark([np.eye(16)], [None], repeats=2, methods=["wiener"])
    for row in table.rows:
        row["seconds"] = 0.5  # the same in each run
    table.save("a.csv")
    refused = 0
    for one in mutants(Path("a.csv").read_bytes(), 300, alphabet=b'0.,;\n "e-'):
        Path("a.csv").write_bytes(one)
        try:
            assert "ISNR" in str(tvr.Table.load("a.csv"))
        except tvr.io.FileError:
            refused += 1
    assert 0 < refused < 300


def test_damaged_cells_are_read_or_clearly_refused():
    cells = np.empty((1, 2), object)
    cells[0] = [np.eye(3), np.ones((2, 4))]
    savemat("a.mat", {"kernels": cells})
    refused = 0
    for one in mutants(content := Path("a.mat").read_bytes(), 300, (128, len(content))):
        Path("a.mat").write_bytes(one)
        try:
            with warnings.catch_warnings(action="ignore"):
                assert len(named_psfs("a.mat")) <= 2
        except ValueError as error:
            assert "please report" not in str(error), one
            refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize(
    "typed",
    [
        "gaussian:1x2x1,5",
        "motion:9,30",
        "moffat:3,2.5",
        "widefield:na=1.2,n=1.33,wavelength=520,voxel_size=90x90",
    ],
)
def test_a_mistyped_psf_sums_to_one_or_is_refused(typed):
    image = tvr.io.Image(GREY, "YX")
    for one in mutants(typed.encode(), 120, alphabet=b"0.,x-e=: n"):
        try:
            psf, _ = TypedPsf(one.decode() or "none").for_image(image)
        except (ValueError, TypeError) as error:
            assert "could not convert" not in str(error) and "broadcast" not in str(error), one
            continue
        assert psf is None or abs(np.sum(psf.image.data) - 1) < 1e-9


def test_a_mistyped_size_is_what_python_reads():
    for one in mutants(b"12.5e1GB", 200, alphabet=b"09.e+- GiB"):
        try:
            size = parse_bytes(text := one.decode())
        except ValueError as error:
            assert "memory_limit" in str(error)
            continue
        unit = 2**30 if "Gi" in text else 10**9 if "G" in text else 1
        assert size == int(float(text.strip().rstrip("GiB")) * unit)


def test_a_makers_note_keeps_its_place_when_the_picture_is_turned():
    def directory(*entries):
        packed = b"".join(struct.pack("<HHII", *entry) for entry in entries)
        return struct.pack("<H", len(entries)) + packed + bytes(4)

    block = (b"II*\0\x08\0\0\0" + directory((274, 3, 1, 8), (34665, 4, 1, 60))).ljust(60, b"\0")
    block = (block + directory((37500, 7, 12, 120))).ljust(120, b"\0") + b"Canon's note"
    Image.fromarray(GREY).save("a.jpg", exif=exif.PREFIX + block)
    image = tvr.io.read("a.jpg")
    assert image.data.shape == (8, 6) and image.exif[120:] == b"Canon's note"
    with pytest.warns(UserWarning, match="maker's note"):
        tvr.io.write("a.tif", image)
