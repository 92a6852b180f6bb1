"""The installed command, on files that the tests make."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image as Pillow
from scipy import ndimage

import tvrestore as tvr
from tvrestore.optics.srgb import linear_from_srgb, srgb_from_linear


def pixels(path):
    with Pillow.open(path) as picture:
        return np.array(picture)


def stored(values):
    return np.rint(values).clip(0, 255)


@pytest.fixture
def photo(tmp_path, astronaut):
    values = (255 * astronaut[100:148, 200:264]).astype(np.uint8)
    Pillow.fromarray(values).save(tmp_path / "photo.png")
    return values


def test_help_has_examples_and_loads_no_numpy(command):
    assert command("--version").stdout == f"tvrestore {tvr.__version__}\n"
    for name in (
        "restore",
        "deblur",
        "denoise",
        "degrade",
        "demo",
        "doctor",
        "compare",
        "benchmark",
        "mri",
    ):
        assert f"Examples:\n    tvrestore {name}" in command(name, "--help").stdout
    timed = [sys.executable, "-X", "importtime", "-m", "tvrestore", "--help"]
    assert "numpy" not in subprocess.run(timed, capture_output=True, text=True, check=True).stderr


def test_demo(process, tmp_path):
    (tmp_path / "tvrestore-demo.png").write_text("precious")
    line = process("demo").stdout
    assert float(re.search(r"ISNR (\S+) dB.* s, backend cpu; found the blur", line)[1]) > 12
    assert pixels(tmp_path / "tvrestore-demo-2.png").shape[1] > 1024
    assert (tmp_path / "tvrestore-demo.png").read_text() == "precious"


def test_doctor(command):
    found = json.loads(command("doctor", "--json").stdout)["backends"]
    assert "every kernel agrees" in found["cpu"]["detail"]
    assert found["cuda"]["detail"]


def test_a_photograph_gets_vectorial_tv_and_a_report(command, tmp_path, photo):
    arguments = ("--psf", "motion:5,30", "--preview", "both.png", "--json")
    done = command("deblur", "photo.png", "-o", "out.png", *arguments)
    expected = tvr.deblur(photo, tvr.psf.motion(5, 30), tv="vectorial", channel_axis=-1)
    assert np.array_equal(pixels(tmp_path / "out.png"), stored(expected.image))
    report = json.loads(done.stdout)
    assert (report["weight"], report["iterations"]) == (expected.weight, expected.iterations)
    assert (report["version"], report["backend"]) == (1, "cpu")
    assert "%|" not in done.stderr
    assert np.array_equal(pixels(tmp_path / "both.png")[-48:, :64], photo)
    assert np.array_equal(pixels(tmp_path / "both.png")[-48:, -64:], stored(expected.image))


def test_options_mean_what_the_apis_do(command, tmp_path, photo):
    Pillow.fromarray(mask := photo[..., 0] > 60).save(tmp_path / "mask.png")
    typed = (
        "--weight 0.3 --tv anisotropic --boundary periodic --noise impulse --bounds 20,200 --mask "
        "mask.png --spacing 2,1 --method pmm --tol 0 --max-iter 7 --backend numpy --dtype float32"
    )
    line = command("denoise", "photo.png", "-o", "out.tif", *typed.split()).stdout
    keywords = {
        "tv": "anisotropic",
        "boundary": "periodic",
        "noise": "impulse",
        "bounds": (20, 200),
    }
    keywords |= {"mask": mask, "spacing": (2, 1), "method": "pmm", "tol": 0, "max_iter": 7}
    expected = tvr.denoise(photo, 0.3, backend="numpy", channel_axis=-1, **keywords)
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), expected)
    assert re.fullmatch(r"out.tif: weight 0.3, 7 iterations, .*\d s, backend numpy\n", line)


def test_linear_light(command, tmp_path, photo):
    command("denoise", "photo.png", "-o", "out.png", "--linear", "--weight", 5)
    assert linear_from_srgb(np.array(128.0), 255) == pytest.approx(0.21586 * 255, rel=1e-4)
    linear = tvr.denoise(linear_from_srgb(photo, 255), 5, tv="vectorial", channel_axis=-1).image
    assert np.array_equal(pixels(tmp_path / "out.png"), stored(srgb_from_linear(linear, 255)))


@pytest.mark.filterwarnings("ignore:.*hot or dead")  # the photograph is not blurred
def test_alpha_and_orientation(command, tmp_path, photo, rng):
    tags, alpha = Pillow.Exif(), rng.integers(1, 256, photo.shape[:2], np.uint8)
    tags[274] = 6
    Pillow.fromarray(np.dstack([photo, alpha])).save(tmp_path / "Été 1.JPG", "PNG", exif=tags)
    command("deblur", "Été 1.JPG", "-o", "ünï code.PNG", "--psf", "motion:5,0", "--weight", 2)
    upright = tvr.deblur(np.rot90(photo, -1), [[1] * 5], 2, tv="vectorial", channel_axis=-1)
    found = pixels(tmp_path / "ünï code.PNG")
    assert np.array_equal(found, np.dstack([stored(upright.image), np.rot90(alpha, -1)]))


TAPS = np.array([[0, 40, 0, 0], [10, 250, 90, 5], [0, 0, 30, 0]], np.uint8)


@pytest.mark.parametrize(
    ("typed", "taps"),
    [
        ("gaussian:1.5,7", tvr.psf.gaussian(1.5, 7)),
        ("disk:4", tvr.psf.disk(4)),
        *((name, TAPS) for name in ("rgb.png", "rgba.png", "psf.npy", "psf.csv")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_way_to_give_a_psf(command, tmp_path, photo, typed, taps):
    Pillow.fromarray(np.dstack([TAPS] * 3)).save(tmp_path / "rgb.png")
    Pillow.fromarray(np.dstack([TAPS * 0 + 255] * 3 + [TAPS])).save(tmp_path / "rgba.png")
    np.save(tmp_path / "psf.npy", TAPS)
    rows = (";".join(f"{v / 10}".replace(".", ",") for v in row) for row in TAPS)
    (tmp_path / "psf.csv").write_text("My PSF\n\n" + "\n".join(rows), encoding="utf-16")
    command("degrade", "photo.png", "-o", "out.tif", "--psf", typed, "--dtype", "float32")
    expected = ndimage.convolve(photo.astype(float), taps[..., None] / taps.sum())
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), expected, atol=1e-3)


@pytest.mark.parametrize("sigma", [(1, 1), (1, 1, 1)], ids=["slices", "volumes"])
def test_a_stack_is_restored_by_its_axes(command, tmp_path, rng, sigma):
    values = rng.random((2, 4, 3, 10, 11), np.float32)
    metadata = {"axes": "TZCYX", "spacing": 0.6, "unit": "um"}
    tifffile.imwrite(tmp_path / "in.tif", values, imagej=True, resolution=(5, 5), metadata=metadata)
    typed = "gaussian:" + "x".join(map(str, sigma)) + ",3"
    command("deblur", "in.tif", "-o", "out.tif", "--psf", typed, "--weight", 0.05)
    piece = np.s_[1, :, 2] if len(sigma) == 3 else np.s_[1, 3, 2]
    spacing = (3, 1, 1)[-len(sigma) :]
    expected = tvr.deblur(values[piece], tvr.psf.gaussian(sigma, 3), 0.05, spacing=spacing)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        np.testing.assert_allclose(file.asarray()[piece], expected, atol=1e-5)
        assert metadata.items() - file.imagej_metadata.items() == {("axes", "TZCYX")}


def test_unnamed_axes_must_be_named(command, tmp_path, photo):
    np.save(tmp_path / "in.npy", photo)
    assert "--axes YXS" in command("denoise", "in.npy", "-o", "out.png", status=1).stderr
    command("denoise", "in.npy", "-o", "out.png", "--axes", "YXS", "--weight", 0)
    assert np.array_equal(pixels(tmp_path / "out.png"), photo)


def test_clipping_and_losses_are_reported(command, tmp_path, photo):
    Pillow.fromarray(np.dstack([photo, photo[..., 0]])).save(tmp_path / "in.png")
    said = command("degrade", "in.png", "-o", "out.jpg", "--noise-std", 200, "--seed", 1).stderr
    assert "values were clipped" in said
    assert "JPEG cannot hold the alpha" in said


@pytest.mark.filterwarnings("ignore:.*hot or dead")  # the photograph is not blurred
def test_sweep_writes_a_sheet(command, tmp_path, photo):
    command("deblur", "photo.png", "--psf", "disk:5", "--sweep", "sheet.png")
    sheet = pixels(tmp_path / "sheet.png")
    assert sheet.shape[0] == 5 * (48 + 22)
    middle = tvr.deblur(photo, tvr.psf.disk(5), tv="vectorial", channel_axis=-1).image
    left = 2 * ((sheet.shape[1] + 4) // 5)
    assert np.array_equal(sheet[162:210, left : left + 64], stored(middle))


def test_bad_files_get_a_line_each_and_do_not_stop_a_batch(process, tmp_path, photo):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    (tmp_path / "empty.png").touch()
    (tmp_path / "text\x1b[2J.jpg").write_text("no picture")
    (tmp_path / "cut.png").write_bytes((tmp_path / "photo.png").read_bytes()[:500])
    np.save(tmp_path / "trap.npy", np.array([Trap()]))
    causes = {
        "empty.png": "empty",
        "text\x1b[2J.jpg": "not an image",
        "cut.png": "truncated",
        "trap.npy": "pickled",
        "absent.png": "no such file",
    }
    lines = process("denoise", *causes, "photo.png", "-o", "out", status=1).stderr.splitlines()
    assert all(
        cause in line for cause, line in zip([*causes.values(), "5 of 6"], lines, strict=True)
    )
    assert "\x1b" not in "".join(lines)
    assert os.listdir(tmp_path / "out") == ["photo.png"]
    assert not (tmp_path / "unpickled").exists()
    (tmp_path / "out" / "photo.png").write_text("done before")
    assert "skipped" in process("denoise", "photo.png", "-o", "out", "--skip-existing").stdout
    assert (tmp_path / "out" / "photo.png").read_text() == "done before"


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("photo.png -o photo.png", "--overwrite"),
        ("photo.png ./photo.png -o out/", "both be written"),
        ("photo.png -o out.png --preview out.png", "both be written"),
        ("photo.png -o out.xyz", "must end in"),
        ("photo.png -o nowhere/out.png", "does not exist"),
        ("photo.png -o out.jpg --dtype uint16", "JPEG holds uint8"),
        ("photo.png -o out.png --max-pixels 100", "over the limit"),
        ("photo.png -o out.png --weight -1", "not be negative"),
        ("photo.png -o out.png --psf disc:5", "disk:DIAMETER"),
        ("photo.png -o out.png --psf motion:5", "motion:LENGTH,ANGLE"),
    ],
)
def test_mistakes_are_found_before_solving(command, tmp_path, photo, typed, message):
    endless = ("--psf", "disk:3", "--tol", 0, "--max-time", 600)
    (line,) = command("deblur", *endless, *typed.split(), status=1).stderr.splitlines()
    assert message in line
    assert os.listdir(tmp_path) == ["photo.png"]
    assert np.array_equal(pixels(tmp_path / "photo.png"), photo)


def test_overwrite_replaces_even_the_input(command, tmp_path, photo):
    command("denoise", "photo.png", "-o", "photo.png", "--overwrite", "--weight", 1e6)
    assert np.ptp(pixels(tmp_path / "photo.png")[..., 0]) <= 1


def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_nothing(executable, tmp_path, photo):
    termios = pytest.importorskip("termios")  # which Windows lacks
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    typed = "denoise photo.png -o out.png --weight 5 --tol 0 --max-time 600"
    with subprocess.Popen([executable, *typed.split()], cwd=tmp_path, stderr=theirs) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"%|" not in shown:
                shown += os.read(ours, 1024)
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            with contextlib.suppress(OSError):
                process.kill()
            os.close(ours)
    assert os.listdir(tmp_path) == ["photo.png"]
