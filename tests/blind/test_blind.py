import json

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scenes import blurred, eight_bits, gain, night
from scipy import ndimage, signal
from skimage import data

import tvrestore as tvr
from benchmarks.scenes.real import blurred_photographs, registered_score
from tvrestore.blind.enlargement import enlargement
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import thinness
from tvrestore.model.observation import Observation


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
        (shake(), "shake", None, 0.88),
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


@pytest.mark.slow
def test_the_estimate_is_the_same_each_time_and_at_any_scale(camera, rng):
    image = photograph(camera, shake(), rng)[1]
    first = tvr.psf.estimate(image)
    np.testing.assert_array_equal(tvr.psf.estimate(image), first)
    assert likeness(tvr.psf.estimate(4000 * image + 500), first) > 0.98


@pytest.mark.slow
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
        tvr.psf.estimate(np.ones((40, 40, 5)))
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


@pytest.mark.slow
def test_blur_in_one_part_is_said_the_same_way_everywhere(camera, typed, rng):
    image = ndimage.convolve(camera, tvr.psf.motion(19, 30))
    image[-170:] = camera[-170:]
    tvr.io.write("in.png", image := eight_bits(rng.normal(image, 0.005)))
    with pytest.warns(UserWarning, match="doubtful.*crop") as caught:
        grid, result = tvr.psf.estimate(image, grid=True), tvr.restore(image)
    assert len(caught) == 2 and str(caught[0].message) == str(caught[1].message)
    np.testing.assert_allclose(
        *(tvr.degrade(camera, g) for g in (grid, result.psf_grid)), atol=1e-5
    )
    assert result.notes[0].endswith("(doubtful)")
    said = typed("restore in.png -o out.png")
    assert "; ".join(result.notes) in said and str(caught[0].message) in said


def text(size, rng):
    page = Image.new("L", (260, 200), 240)
    for top in range(4, 180, size * 4 // 3):
        words = " ".join(rng.choice(["lens", "shutter", "of", "print", "the", "grain"], 12))
        ImageDraw.Draw(page).text((6, top), words, 20, ImageFont.load_default(size))
    return np.asarray(page)


def sharp_pictures(camera, rng):
    rows, columns = np.indices((800, 800)) * 2 * np.pi / 30
    screen = 0.5 + (np.cos(rows + columns) + np.cos(rows - columns)) / 4
    inked = camera[60:260, 130:330].repeat(4, 0).repeat(4, 1) > screen
    small = Image.fromarray(eight_bits(camera[80:190, 170:280]))
    return {
        "text": text(13, rng),
        "halftone": rng.normal(ndimage.gaussian_filter(1.0 * inked, 2.4)[2::4, 2::4], 0.01),
        "code": rng.normal((rng.random((30, 30)) > 0.5).repeat(7, 0).repeat(7, 1), 0.01),
        "enlarged": np.asarray(small.resize((330, 330), Image.Resampling.BICUBIC)),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["text", "halftone", "code", "enlarged"])
def test_a_pattern_is_no_blur(kind, camera, rng):
    assert tvr.psf.estimate(sharp_pictures(camera, rng)[kind]).size == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_lines_that_run_one_way_are_no_streak(real_data):
    for path in sorted((real_data / "camera_noise").glob("*_noisy.*")):
        if any(word in path.name for word in ("classroom", "door", "desk_7", "printer_11")):
            assert tvr.psf.estimate(tvr.io.read(path).data, channel_axis=-1).size == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_a_sharp_subject_is_not_given_its_grounds_blur(rng):
    ground = blurred(data.immunohistochemistry().mean(-1)[:420, :470] / 255, tvr.psf.disk(21))[1]
    rows, columns = np.ogrid[: len(ground), : ground.shape[1]]
    near = ndimage.gaussian_filter(
        1.0 * (np.hypot((rows - 230) / 190, (columns - 220) / 110) < 1), 1
    )
    subject = data.rocket().mean(-1)[: len(ground), 100 : 100 + ground.shape[1]] / 255
    assert tvr.psf.estimate(rng.normal(near * subject + (1 - near) * ground, 0.003)).size == 1


def dusk(rng, lamp, psf, haze=0.04, white=0.08):
    """A faint, grainy scene with eight clipped lamps of one shape."""
    places = np.zeros((512, 512))
    places[tuple(rng.integers(40, 470, (2, 8)))] = 1
    light = haze + white * (data.camera() / 255) ** 2.2 + signal.fftconvolve(places, lamp, "same")
    seen = signal.fftconvolve(light, psf / psf.sum(), "valid").clip(0, 1)
    return eight_bits(rng.normal(seen ** (1 / 2.2), 0.015))


@pytest.mark.slow
@pytest.mark.parametrize("light", [(0.04, 0.08), (0, 0.2)], ids=["hazy", "too bright for night"])
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_a_shake_that_only_the_lamps_show_is_found(rng, light):
    path = ndimage.zoom(shake(), 1.5, order=1) ** 2
    found = tvr.psf.estimate(dusk(rng, 300 * tvr.psf.gaussian(1), path, *light))
    assert likeness(found, path) > 0.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
@pytest.mark.parametrize("lamp", [np.ones((3, 21)), np.eye(15), shake() > 0.3 * shake().max()])
def test_lamps_of_one_shape_in_a_sharp_scene_are_not_a_shake(rng, lamp):
    assert tvr.psf.estimate(dusk(rng, 2.0 * lamp, np.ones((1, 1)))).size == 1


def test_thinness_is_that_of_the_closed_forms():
    ring = np.abs(np.hypot(*np.mgrid[-40:41, -40:41]) - 30) < 1
    assert thinness(tvr.psf.gaussian(5)) == pytest.approx((4 * np.pi) ** -0.5, rel=0.01)
    assert thinness(np.ones((20, 70))) == pytest.approx(12**-0.5, rel=0.01)
    assert thinness(1.0 * ring) == pytest.approx((30 / (8 * np.pi)) ** 0.5, rel=0.02)


@pytest.mark.slow
def test_a_streak_that_varies_in_length_is_still_a_streak(real_data):
    image = tvr.io.read(real_data / "photographs" / "nikon_shake.png").data
    assert likeness(tvr.psf.estimate(image, channel_axis=-1), tvr.psf.motion(23.5, 8)) > 0.97


def enlarged(image, how=Image.Resampling.BILINEAR):
    small = Image.fromarray(eight_bits(image))
    return np.asarray(small.resize([3 * n for n in small.size], how))


@pytest.mark.slow
def test_an_enlargement_hides_no_shake_and_lends_none(camera, rng):
    sharp, shaken = map(enlarged, photograph(camera, shake() / shake().sum(), rng))
    assert tvr.psf.estimate(sharp).size == 1
    assert likeness(tvr.psf.estimate(shaken), ndimage.zoom(shake(), 3, order=1)) > 0.8


@pytest.mark.slow
def test_a_mild_defocus_is_not_put_down_to_enlarging(camera, rng):
    sharp, image = blurred(camera[60:260, 120:340], tvr.psf.disk(5))
    image = image + 0.002 * rng.standard_normal(image.shape)
    sharp, image = (enlarged(one, Image.Resampling.BICUBIC) for one in (sharp, image))
    assert tvr.isnr(sharp, image, tvr.restore(image)) > 4


@pytest.mark.parametrize("factor", [1, 2, 2.7, 4])
def test_an_enlargement_shows_its_factor(camera, factor):
    small = Image.fromarray(eight_bits(camera[80:200, 170:290]))
    image = np.asarray(small.resize((round(120 * factor),) * 2, Image.Resampling.LANCZOS))
    picture = Luminance(Observation.of(image, None, None), (0, 255))
    assert enlargement(picture) == pytest.approx(factor, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["disk", "shake"])
def test_an_eighth_of_a_large_photograph_is_found(camera, kind, rng):
    scene = ndimage.zoom(camera[:420], 3, order=1)
    psf = tvr.psf.disk(140) if kind == "disk" else ndimage.zoom(shake(), 9, order=1)
    found = tvr.psf.estimate(eight_bits(rng.normal(blurred(scene, psf)[1], 0.004)))
    assert likeness(found, psf) > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_light_streaks_are_gathered(camera, rng):
    sharp, image = night(camera, psf := shake(), rng, side=400)
    result = tvr.restore(image)
    assert likeness(result.psf, psf) > 0.8 and "allowed for a camera's curve" in result.notes
    lit = [np.count_nonzero(np.asarray(x) > 150) for x in (sharp, result, image)]
    assert lit[1] < lit[2] / 3


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rival"), [("kohler_1_9", 27.84), ("kohler_2_6", 27.94)])
def test_real_shake_beats_a_published_method(real_data, name, rival):
    one = next(one for one in blurred_photographs(real_data) if one.name == name)
    assert registered_score(one.truth, tvr.restore(one.image, channel_axis=-1)) > rival + 0.3


def test_a_disk_is_found_in_noisy_texture_by_its_zeros():
    _, image = blurred(data.grass()[:330, :330] / 255, tvr.psf.disk(7))
    found = tvr.psf.estimate(tvr.degrade(image, None, 0.03, rng=0))
    assert likeness(found, tvr.psf.disk(7)) > 0.95
