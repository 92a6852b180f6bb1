"""The automatic weight. benchmarks/weights.py has the wider survey."""

import functools
import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import tvrestore as tvr
from tvrestore.problems.holes import filled

FRAME = np.s_[10:-10, 10:-10]


@pytest.fixture(scope="module")
def scene(astronaut):
    return astronaut[20:200, 130:310].mean(-1).astype(np.float32)


def jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.array(Image.open(file)) / np.float32(255)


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
    assert loss(scene[FRAME], functools.partial(restore, image)) < 0.6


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
    assert tvr.isnr(scene[FRAME], image, result) > (15 if fault == "no noise" else 1.5)


def test_it_sees_a_cameras_grain(camera, rng):
    sharp = camera[:256, :256]
    image = jpeg(sharp + ndimage.gaussian_filter(0.08 * rng.standard_normal(sharp.shape), 0.6), 85)
    assert loss(sharp, functools.partial(tvr.denoise, image)) < 0.6


def test_a_flat_sky_stays_flat(camera):
    sky = np.pad(camera[100:200, 200:300], ((500, 0), (0, 500)), constant_values=0.8)
    image = tvr.degrade(sky.astype(np.float32), psf := tvr.psf.disk(7), 0.01, rng=0)
    result = tvr.deblur(image, psf).image
    assert result[:400].std() < 0.01
    assert tvr.isnr(*(a[500:, :100] for a in (sky, image, result))) > 2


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
    blurred = tvr.degrade(scene, tvr.psf.disk(9), 1, rng=0)
    Image.fromarray(np.rint(blurred.clip(0, 255)).astype(np.uint8)).save(tmp_path / "in.png")
    far, rings = ndimage.maximum_filter(scene, 13) == 60, []
    for name, more in (("plain.png", ()), ("masked.png", ("--mask", "clipped"))):
        command("deblur", "in.png", "-o", name, "--psf", "disk:9", "--weight", 0.3, *more)
        restored = tvr.io.read(tmp_path / name).data
        rings.append(abs(restored[far] - 60.0).max())
    assert rings[1] < 6 < 15 < rings[0]
    assert restored[40:80, 30:60].min() == 255


def test_real_camera_shake(real_data):
    with np.load(real_data / "camera_shake.npz") as file:
        sharp, blurred, psf, shift = (
            file[f"im2_k3_{n}"] for n in ("sharp", "blurred", "psf", "shift")
        )

    def restore(**keywords):
        result = tvr.deblur(blurred, psf, **keywords)
        return tvr.Result(
            **vars(result) | {"image": ndimage.shift(result.image, -shift, order=1)[inner]}
        )

    inner = np.s_[15:-15, 15:-15]
    assert loss(sharp[inner], restore) < 0.5
