"""The automatic weight. benchmarks/quality/weights.py has the wider survey."""

import functools
import json

import numpy as np
import pytest
from PIL import Image
from scenes import blurred, gain, grain, jpeg
from scipy import ndimage
from skimage import data

import tvrestore as tvr
from tvrestore.problems.holes import filled

FRAME = np.s_[10:-10, 10:-10]


@pytest.fixture(scope="module")
def scene(astronaut):
    return astronaut[20:200, 130:310].mean(-1).astype(np.float32)


def loss(sharp, restore):
    automatic = restore()
    others = (
        restore(weight=automatic.weight * factor) for factor in (1 / 9, 1 / 3, 0.6, 1.6, 3, 9)
    )
    return max(tvr.isnr(sharp, automatic, other) for other in others)


@pytest.mark.parametrize("noise", [1e-3, 1e-2, 5e-2])
@pytest.mark.parametrize(
    "psf", [None, tvr.psf.gaussian(1.5), tvr.psf.disk(7), tvr.psf.motion(11, 60)]
)
def test_it_is_near_the_best(scene, psf, noise):
    image = tvr.degrade(scene, psf, noise, rng=0)[FRAME]
    restore = tvr.denoise if psf is None else functools.partial(tvr.deblur, psf=psf)
    # The photograph's own noise, 0.005, is rightly measured too, but removing it counts as a loss.
    allowed = 1.5 if psf is None and noise < 0.005 else 0.6
    assert loss(scene[FRAME], functools.partial(restore, image)) < allowed


@pytest.mark.parametrize("psf", [None, tvr.psf.gaussian(1.2)])
@pytest.mark.parametrize("noise", ["poisson", "impulse"])
def test_it_is_near_the_best_for_other_noise(scene, psf, noise, rng):
    image = tvr.degrade(scene, psf)[FRAME]
    if noise == "poisson":
        image = rng.poisson(40 * image.clip(0)) / 40
    else:
        image = np.where(rng.random(image.shape) < 0.15, rng.integers(0, 2, image.shape), image)
    restore = tvr.denoise if psf is None else functools.partial(tvr.deblur, psf=psf)
    assert loss(scene[FRAME], functools.partial(restore, image, noise=noise)) < 0.7


@pytest.mark.parametrize("fault", ["no noise", "JPEG", "grain", "wrong PSF"])
def test_it_is_sound_when_the_model_is_not(scene, fault, rng):
    psf = tvr.psf.motion(11, 60)
    image = tvr.degrade(scene, psf, 0.005 * (fault != "no noise"), rng=0)[FRAME]
    if fault == "grain":
        image += ndimage.gaussian_filter(0.04 * rng.standard_normal(image.shape), 0.8)
    image = jpeg(image, 70) if fault == "JPEG" else image
    result = tvr.deblur(image, tvr.psf.motion(12, 63) if fault == "wrong PSF" else psf)
    assert tvr.isnr(scene[FRAME], image, result) > (15 if fault == "no noise" else 3)


def test_it_sees_a_cameras_grain(camera, rng):
    sharp = camera[:256, :256]
    image = jpeg(sharp + ndimage.gaussian_filter(0.08 * rng.standard_normal(sharp.shape), 0.6), 85)
    assert loss(sharp, functools.partial(tvr.denoise, image)) < 0.6


def test_a_flat_sky_stays_flat(camera):
    sky = np.pad(camera[100:200, 200:300], ((500, 0), (0, 500)), constant_values=0.8)
    image = tvr.degrade(sky.astype(np.float32), psf := tvr.psf.disk(7), 0.01, rng=0)
    result = tvr.deblur(image, psf).image
    assert result[:400].std() < 0.004
    assert tvr.isnr(*(a[500:, :100] for a in (sky, image, result))) > 4


def test_it_is_repeatable_and_free_of_scale(scene):
    psf = tvr.psf.disk(5)
    image = tvr.degrade(scene, psf, 0.01, rng=0)
    result = tvr.deblur(image, psf)
    assert np.array_equal(tvr.deblur(image, psf), result)
    assert np.array_equal(tvr.deblur(image, psf, result.weight), result)
    assert tvr.deblur(image, psf, strength=2).weight == pytest.approx(2 * result.weight)
    for scale in (255, 1e-6):
        assert tvr.deblur(image * scale, psf).weight == pytest.approx(
            scale * result.weight, rel=0.02
        )


def test_a_hole_starts_from_its_own_surroundings():
    image = np.repeat([[[0.0] * 50 + [1.0] * 50]], 60, axis=1)
    holed = image.copy()
    holed[0, 20:40, 5:25] = holed[0, 20:40, 75:95] = np.nan
    assert abs(filled(holed) - image).max() < 0.1
    assert abs(tvr.denoise(holed[0], 0.01, mask=~np.isnan(holed[0])).image - image).max() < 0.01


def test_masked_highlights_leave_no_rings(command, tmp_path, rng):
    scene = np.full((120, 160), 60.0)
    scene[30:90, 20:70], scene[58:62, 118:122] = 300, 3000
    image = tvr.degrade(scene, tvr.psf.disk(9), 1, rng=0)
    Image.fromarray(np.rint(image.clip(0, 255)).astype(np.uint8)).save(tmp_path / "in.png")
    far, rings = ndimage.maximum_filter(scene, 13) == 60, []
    for name, more in (("plain.png", ()), ("masked.png", ("--mask", "clipped"))):
        command("deblur", "in.png", "-o", name, "--psf", "disk:9", "--weight", 0.3, *more)
        restored = tvr.io.read(tmp_path / name).data
        rings.append(abs(restored[far] - 60.0).max())
    assert rings[1] < 6 < 15 < rings[0]
    assert restored[40:80, 30:60].min() == 255


def test_real_camera_shake(real_data):
    with np.load(real_data / "camera_shake.npz") as file:
        sharp, shaken, psf, shift = (
            file[f"im2_k3_{n}"] for n in ("sharp", "blurred", "psf", "shift")
        )

    def restore(**keywords):
        result = tvr.deblur(shaken, psf, **keywords)
        return tvr.Result(
            **vars(result) | {"image": ndimage.shift(result.image, -shift, order=1)[inner]}
        )

    inner = np.s_[15:-15, 15:-15]
    assert loss(sharp[inner], restore) < 0.5


def share_of_the_best(sharp, image, where=..., **keywords):
    automatic = tvr.denoise(image, **keywords)
    weights = (image - sharp)[where].std() * np.geomspace(0.3, 4, 7)
    best = max(gain(sharp, image, tvr.denoise(image, w, **keywords), where) for w in weights)
    return gain(sharp, image, automatic, where) / best


def test_it_holds_for_noise_that_channels_share_or_one_has(astronaut, rng):
    sharp, colour = astronaut[200:400, 50:250], {"tv": "vectorial", "channel_axis": -1}
    white = rng.standard_normal(sharp.shape)
    for image in (
        sharp + 0.05 * white[..., :1],
        sharp + white * [0.07, 0.01, 0.01],
        jpeg(sharp + 0.05 * white, 80),
    ):
        assert share_of_the_best(sharp, image, **colour) > 0.8


def test_it_holds_beside_padding_and_a_lamp(scene, rng):
    image = scene + grain(rng, scene.shape, 0.05)
    image[:, :30] = 0.5
    assert share_of_the_best(scene, image, np.s_[:, 34:]) > 0.8
    lit = scene.copy()
    lit[5:12, 5:12] = 3000
    assert share_of_the_best(lit, lit + rng.normal(0, 0.04, lit.shape), np.s_[30:]) > 0.8


def test_a_lamp_does_not_set_the_weight_for_deblurring(scene, rng):
    psf, lit, weights = tvr.psf.gaussian(1.5), scene.copy(), []
    lit[15:20, 15:20] = 1000
    for sharp in (scene, lit):
        image = blurred(sharp, psf)[1]
        weights.append(tvr.deblur(image + rng.normal(0, 0.02, image.shape), psf).weight)
    assert weights[1] == pytest.approx(weights[0], rel=0.3)


@pytest.mark.parametrize("name", ["grass", "gravel", "horse"])
def test_a_clean_picture_is_left_as_it_was_and_that_is_said(name, command, tmp_path):
    image = getattr(data, name)()[:300, :300] / (1 if name == "horse" else 255)
    result = tvr.denoise(image)
    assert np.std(result.image - image) < 1e-3
    assert "left as it was" in result.notes[0] in repr(result)
    if name == "grass":
        tvr.io.write(tmp_path / "in.png", image, dtype="uint8", rescale=True)
        assert "left as it was, since" in command("denoise", "in.png", "-o", "out.png").stdout


def test_a_series_shares_a_weight_until_its_noise_changes(command, tmp_path, camera, rng):
    levels = [0.03] * 5 + [0.09] * 4
    frames = [
        camera[20 * t : 20 * t + 96, 30 * t : 30 * t + 96] + rng.normal(0, s, (96, 96))
        for t, s in enumerate(levels)
    ]
    tvr.io.write(tmp_path / "in.tif", np.float32(frames), axes="TYX")
    report = json.loads(command("denoise", "in.tif", "-o", "out.tif", "--json").stdout)
    weights = report["weights"]
    assert weights == [weights[0]] * 5 + [weights[-1]] * 4
    assert weights[-1] > 2.5 * weights[0]
    assert report["noise"]["std"] == pytest.approx(0.03, rel=0.1)


def test_real_photographs(real_data):
    for name in ("d800_iso6400_1_{}.png", "Sony_4-5_125_3200_plant_14_{}.jpg"):
        noisy, mean = (
            tvr.io.read(real_data / "camera_noise" / name.format(kind)).data
            for kind in ("noisy", "mean")
        )
        assert gain(mean, noisy, tvr.denoise(noisy, tv="vectorial", channel_axis=-1)) > 2


def test_texture_with_no_plain_part_is_smoothed_lightly_and_even_grain_fully(rng):
    fine = grain(rng, (256, 256), 1, width=0.7)
    texture, faint = fine * np.geomspace(1, 30, 256), np.s_[:, :64]
    light, full = tvr.denoise(texture), tvr.denoise(fine)
    assert light.image[faint].std() > 0.75 * texture[faint].std()
    assert full.image.std() < 0.3 and not full.notes


@pytest.mark.parametrize("seed", range(6))
def test_a_psf_as_wide_as_the_picture_gets_a_sound_weight(camera, seed):
    psf, frame = tvr.psf.moffat(5), np.s_[130:178, 220:268]
    image = tvr.degrade(camera, psf, 0.01, rng=seed)[frame]
    assert len(psf) > len(image)
    assert gain(camera[frame], image, tvr.deblur(image, psf)) > 3.5


@pytest.mark.parametrize("slices", [2, 3, 4])
def test_a_thin_stack_gets_a_sound_weight(camera, slices):
    sharp, psf = np.stack([camera[100:164, 200:264]] * slices), tvr.psf.gaussian((0.5, 1.5, 1.5))
    image = tvr.degrade(sharp, psf, 0.02, rng=0)
    assert gain(sharp, image, tvr.deblur(image, psf)) > 2


def test_a_blur_with_no_noise_is_all_but_undone(camera):
    sharp, image = blurred(camera[100:356, 150:406], psf := tvr.psf.motion(15, 30))
    assert gain(sharp, image, tvr.deblur(image, psf)) > 22.7


def test_the_sun_in_the_frame_does_not_set_the_weight():
    """The coins' texture passes for photon noise, of which the sun would have thousands of times more."""
    scene = data.coins()[20:276, 60:316] / 255
    scene[26:35, 26:35] = 1e4
    image = scene + 0.05 * np.random.default_rng(2).standard_normal(scene.shape)
    assert 0.02 < tvr.denoise(image).weight < 0.05
