"""A PSF that the user gives: of the wrong size, exact, or as a picture."""

import numpy as np
import pytest
from PIL import Image, ImageCms
from scipy import ndimage, signal

import tvrestore as tvr
from tvrestore.estimation.dark_rim import has_dark_rim
from tvrestore.estimation.luminance import Luminance
from tvrestore.model.observation import Observation
from tvrestore.workflows.typed_psf import TypedPsf


@pytest.fixture(scope="module")
def sharp(astronaut):
    return astronaut[30:190, 140:300].mean(-1)


def noisy(image, std):
    return np.random.default_rng(0).normal(image, std)


@pytest.mark.parametrize(
    ("true", "given"),
    [(tvr.psf.motion(13, 35), tvr.psf.motion(21, 35)), (tvr.psf.disk(7), tvr.psf.disk(11))],
    ids=["streak", "disk"],
)
def test_restore_takes_a_psf_that_is_too_large_at_the_size_that_fits(sharp, true, given):
    image = noisy(ndimage.convolve(sharp, true), 0.004)
    with pytest.warns(UserWarning, match=r"PSF does not fit.* 6\d% of its size"):
        result = tvr.restore(image, given)
    assert tvr.isnr(sharp, image, result) > 4 > 0 > tvr.isnr(sharp, image, tvr.deblur(image, given))


@pytest.mark.parametrize("length", [10, 15])
def test_a_streak_that_is_not_too_long_stays_as_it_is(sharp, length):
    image, psf = (
        noisy(ndimage.convolve(sharp, tvr.psf.motion(15, 0)), 0.004),
        tvr.psf.motion(length, 0),
    )
    np.testing.assert_allclose(tvr.restore(image, psf).psf, psf[psf.any(1)], atol=1e-7)


def test_the_sharp_rims_of_clipped_lamps_shrink_no_psf(sharp, rng):
    light = 0.03 * sharp
    light[*rng.integers(15, 145, (2, 8))] = 150
    light = ndimage.convolve(ndimage.gaussian_filter(light, 0.8), tvr.psf.motion(15, 70))
    image = np.uint8(255 * noisy(light.clip(0, 1) ** (1 / 2.2), 0.008).clip(0, 1))
    assert not [note for note in tvr.restore(image, tvr.psf.motion(15, 78)).notes if "size" in note]


@pytest.mark.parametrize("boundary", ["fill", "symm"])
def test_a_slight_true_blur_gains_as_much_in_restore_as_in_deblur(camera, boundary):
    sharp, psf = camera[70:230, 160:320], tvr.psf.gaussian(1)
    image = noisy(signal.convolve2d(sharp, psf, "same", boundary), 0.002)
    gains = [tvr.isnr(sharp, image, call(image, psf)) for call in (tvr.restore, tvr.deblur)]
    assert gains[0] > gains[1] > 5


@pytest.mark.parametrize("size", [(5, 5), (4, 7), (1, 6), (9, 2)])
def test_a_dark_rim_is_told_from_a_scenes_own_edge(sharp, rng, size):
    psf, scene = rng.random(size) + 0.2, sharp + 0.3
    for mode in ("constant", "reflect", "wrap"):
        image = ndimage.convolve(scene, psf / psf.sum(), mode=mode)
        picture = Luminance(Observation.of(image, None, None), (0.3, 1.3))
        assert has_dark_rim(picture, psf) == (mode == "constant")


def test_restore_takes_a_boundary(sharp):
    psf = tvr.psf.motion(15, 30)
    image = tvr.degrade(sharp, psf, 0.003, boundary="periodic", rng=0)
    stated, usual = tvr.restore(image, psf, boundary="periodic"), tvr.restore(image, psf)
    assert tvr.isnr(sharp, image, stated) > tvr.isnr(sharp, image, usual) + 0.3


@pytest.mark.parametrize(("mode", "boundary"), [("wrap", "periodic"), ("reflect", "reflect")])
def test_a_blur_with_no_noise_is_undone(sharp, mode, boundary):
    levels, psf = np.round(255 * sharp), tvr.psf.gaussian(0.9)
    result = tvr.deblur(ndimage.convolve(levels, psf, mode=mode), psf, boundary=boundary)
    assert np.mean(result.image.round() == levels) > 0.99


def test_a_wrong_boundary_counts_as_noise(sharp):
    psf = tvr.psf.gaussian(2.5)
    image = ndimage.convolve(sharp, psf, mode="nearest")
    assert tvr.deblur(image, psf, boundary="reflect").weight > 1e-7


def test_a_wavelet_is_refused_by_its_sum():
    t = np.linspace(-4, 4, 25)
    with pytest.raises(ValueError, match="sums to zero, or all but"):
        tvr.deblur(np.arange(99.0), (1 - t**2) * np.exp(-(t**2) / 2))


SPOTS = np.dstack([tvr.psf.gaussian(sigma, 13) for sigma in (1.8, 1.0, 1.4)])
SPOTS = np.round(255 * SPOTS / SPOTS.max((0, 1))).astype("u1")


def test_a_picture_of_a_psf_keeps_its_colours(typed, tmp_path, monkeypatch, astronaut):
    monkeypatch.chdir(tmp_path)
    image = tvr.degrade(astronaut[60:100, 200:240], SPOTS, 0.004, channel_axis=-1, rng=0)
    tvr.io.write("in.tif", image, axes="YXS")
    Image.fromarray(SPOTS).save("psf.png")
    typed("deblur in.tif -o out.tif --psf psf.png --weight 1e-3")
    expected = tvr.deblur(image, SPOTS, 1e-3, channel_axis=-1, tv="vectorial")
    np.testing.assert_allclose(tvr.io.read("out.tif").data, expected, atol=1e-6)
    psf, notes = TypedPsf("psf.png").for_image(tvr.io.Image(image[..., 0], "YX"))
    assert np.array_equal(psf.image.data, SPOTS.mean(-1)) and "merged" in notes[0]


def test_a_stroke_in_one_colour_is_one_psf(tmp_path):
    Image.fromarray(SPOTS * np.uint8([1, 0, 0])).save(tmp_path / "psf.png")
    psf, _ = TypedPsf(str(tmp_path / "psf.png")).for_image(tvr.io.Image(SPOTS, "YXS"))
    assert psf.image.axes == "YX"


def test_a_picture_of_a_psf_is_made_linear_with_the_image(tmp_path):
    spot, profile = SPOTS[..., 0] / 255, ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
    light = np.where(spot <= 0.04045, spot / 12.92, ((spot + 0.055) / 1.055) ** 2.4)
    picture, image = Image.fromarray(SPOTS[..., [0] * 3]), tvr.io.Image(spot, "YX")
    picture.save(curved := str(tmp_path / "curved.png"), icc_profile=profile.tobytes())
    picture.save(unnamed := str(tmp_path / "unnamed.png"))
    for path, given, linear, expected in [
        (curved, image, True, light),
        (curved, image.replace(curve="linear"), False, light),
        (curved, image, False, spot),
        (unnamed, image, True, spot),
    ]:
        psf, notes = TypedPsf(path).for_image(given, linear)
        np.testing.assert_allclose(psf.image.data / 255, expected, atol=1e-9)
    assert "names no curve" in notes[0]
