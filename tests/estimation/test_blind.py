import json

import numpy as np
import pytest
from PIL import Image
from scenes import blurred, gain
from scipy import ndimage, signal
from skimage import data

import tvrestore as tvr


def shake():
    turn = np.linspace(0, 4, 200)
    path = np.rint([8 + 5 * np.sin(turn), 2 + 3 * turn]).astype(int)
    taps = np.zeros((17, 17))
    np.add.at(taps, tuple(path), 1)
    return ndimage.gaussian_filter(taps, 0.5)


def likeness(first, second):
    """At the best shift, since a blind PSF has no origin."""
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def photograph(scene, psf, rng):
    sharp, image = blurred(scene[30:350, 100:420], psf)
    return sharp, image + 0.01 * rng.standard_normal(image.shape)


@pytest.mark.parametrize(
    ("psf", "kind", "numbers", "least"),
    [
        (tvr.psf.disk(11), "disk", [11], 0.99),
        (tvr.psf.motion(21, 120), "motion", [21, 120], 0.98),
        (tvr.psf.gaussian(2.2), "gaussian", [2.2], 0.99),
        (shake(), "shake", None, 0.92),
    ],
    ids=["disk", "motion", "gaussian", "shake"],
)
def test_it_finds_each_kind(camera, psf, kind, numbers, least, rng):
    result = tvr.deblur(image := photograph(camera, psf, rng)[1], "auto")
    assert kind in result.notes[0]
    if numbers:
        found = [float(number) for number in result.notes[0].split(":")[1].split(",")]
        assert found == pytest.approx(numbers, rel=0.02, abs=0.15)
    assert likeness(result.psf, psf) > least
    assert result.psf.sum() == pytest.approx(1)
    np.testing.assert_array_equal(tvr.deblur(image, result.psf), result)


def test_the_estimate_is_the_same_each_time_and_at_any_scale(camera, rng):
    image = photograph(camera, shake(), rng)[1]
    first = tvr.psf.estimate(image)
    np.testing.assert_array_equal(tvr.psf.estimate(image), first)
    assert likeness(tvr.psf.estimate(4000 * image + 500), first) > 0.98


def test_there_is_nothing_to_find(camera, astronaut, rng):
    portrait = ndimage.gaussian_filter(camera, 4)
    portrait[70:330, 130:330] = camera[70:330, 130:330]
    for image in (camera, data.brick(), portrait, np.ones((80, 80)), rng.random((200, 200))):
        assert tvr.psf.estimate(image).tolist() == [[1]]
    assert tvr.psf.estimate(astronaut, channel_axis=-1).size == 1


def test_doubt_and_bad_input_are_said(camera, rng):
    with pytest.warns(UserWarning, match="doubtful"):
        tvr.psf.estimate(photograph(camera, tvr.psf.gaussian(2), rng)[1], kind="motion")
    with pytest.raises(ValueError, match="channel_axis"):
        tvr.psf.estimate(np.ones((40, 40, 3)))
    with pytest.raises(ValueError, match="'shake'"):
        tvr.deblur(camera, "wobble")


def test_restore_needs_nothing_but_the_picture(astronaut, rng):
    sharp, image = photograph(astronaut, tvr.psf.motion(15, 30), rng)
    image[100, 100], image[:20, :20] = 30, np.nan
    result = tvr.restore(image, channel_axis=-1)
    assert gain(sharp, image, result, np.s_[25:, 101:]) > 8.7
    assert result.refined and result.image[100, 100].max() < 1.2
    assert "found the blur motion:" in result.notes[0]
    assert result.notes[1] == "allowed for 1200 values NaN or infinite, 3 values filled with 30"


@pytest.mark.slow
def test_the_command_names_shows_and_saves_the_psf(command, tmp_path, camera, rng):
    image = photograph(camera, tvr.psf.disk(9), rng)[1][:260, :260]
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(tmp_path / "in.png")
    found = command(
        "restore", "in.png", "-o", "a.png", "--save-psf", "psf.csv", "--preview", "p.png", "--json"
    )
    typed = json.loads(found.stdout)["notes"][0].split()[-1]
    command("restore", "in.png", "-o", "b.png", "--psf", typed)
    command("restore", "in.png", "-o", "c.png", "--psf", "psf.csv")
    first, *others, preview = (tvr.io.read(tmp_path / f"{name}.png").data for name in "abcp")
    assert typed.startswith("disk:")
    assert all(np.abs(other - first.astype(int)).max() <= 1 for other in others)
    assert preview.shape[1] > 2 * len(image) + 200
    direct = tvr.restore(tvr.io.read(tmp_path / "in.png").data).image
    np.testing.assert_array_equal(first, np.rint(direct).clip(0, 255))
