"""The check of a result against its input."""

import numpy as np
import pytest
from scenes import blurred, eight_bits, gain, grain, jpeg
from scipy import ndimage
from skimage import data

import tvrestore as tvr
from tvrestore import backends
from tvrestore.running.check import BANDS, CELL, Bands
from tvrestore.running.softening import too_fine


@pytest.mark.parametrize("name", ["cpu", "numpy"])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_bands_add_up_to_the_picture(name, channels, rng):
    planes = rng.standard_normal((channels, 31, 50), np.float32)
    bands = Bands(planes.shape[1:], 7.0, backends.select(name, 1, planes))
    halves = np.full((*bands.counts, BANDS), 0.5, np.float32)
    joined = [plane.copy() for plane in bands.joined(bands.of(planes), halves)]
    np.testing.assert_allclose(joined, planes / 2, atol=1e-5)


def test_a_band_is_a_difference_of_gaussians_and_a_share_is_interpolated(rng):
    planes = rng.standard_normal((1, 4 * CELL, 5 * CELL), np.float32)
    bands = Bands(planes.shape[1:], 1.0, backends.select("cpu", 1, planes))
    split = bands.of(planes)
    finest = planes[0] - ndimage.gaussian_filter(planes[0], 1, radius=2)
    by_cell = (finest**2).reshape(4, CELL, 5, CELL).mean((1, 3))
    np.testing.assert_allclose(bands.means(split[0], split[0]), by_cell, rtol=1e-4)
    shares = np.zeros((4, 5, BANDS), np.float32)
    shares[..., 0] = rng.random((4, 5))
    between = ndimage.zoom(shares[..., 0], CELL, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(next(bands.joined(split, shares)), between * finest, atol=1e-4)


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_softening_is_one_gaussian_for_brightness_and_a_wider_for_colour(name, rng):
    change = rng.standard_normal((3, 40, 50), np.float32)
    grey = change.mean(0, keepdims=True)
    kept = ndimage.gaussian_filter(grey, (0, 1.6, 1.6), truncate=2.5)
    backend = backends.select(name, 1, change)
    np.testing.assert_allclose(too_fine(grey, 1.6, backend), grey - kept, atol=1e-5)
    kept = kept + ndimage.gaussian_filter(change - grey, (0, 6.4, 6.4), truncate=2.5)
    np.testing.assert_allclose(too_fine(change, 1.6, backend), change - kept, atol=1e-5)
    wide = ndimage.gaussian_filter(grey, (0, 7, 7)) + ndimage.gaussian_filter(
        change - grey, (0, 28, 28)
    )
    np.testing.assert_allclose(too_fine(change, 7, backend), change - wide, atol=8e-3)


def test_wide_blur_on_grain_gets_no_blotches_of_colour(rng):
    """The scene is grey, so all colour in the result is the grain's. TV alone doubles it."""
    scene, psf = ndimage.zoom(data.camera()[60:300, 130:400] / 255, 2, order=1), tvr.psf.disk(33)
    sharp, seen = blurred(np.dstack([0.2 + 0.6 * scene] * 3), psf)
    blotches = ndimage.gaussian_filter(rng.standard_normal(seen.shape), (3, 3, 0))
    image = shot(seen + 0.1 * blotches, rng, 0.012)
    result = tvr.restore(image, psf, channel_axis=-1)
    before, after = (
        np.std(ndimage.gaussian_filter(x - x.mean(-1, keepdims=True), (2, 2, 0)))
        for x in (1.0 * image, result.image)
    )
    assert after < 1.5 * before and gain(255 * sharp, image, result) > 1.5


def shot(scene, rng, std=0.006):
    return eight_bits(jpeg(scene + grain(rng, scene.shape, std, 0.6), 92))


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "chelsea"])
def test_a_good_photograph_is_not_harmed(name, rng):
    """None of these was fitted on."""
    sharp = getattr(data, name)()[:288, :320]
    image = shot(sharp / 255, rng)
    result = tvr.restore(image, None, channel_axis=-1 if image.ndim == 3 else None)
    assert gain(sharp, image, result) > -0.3


def test_grain_goes_and_the_texture_beside_it_stays(rng):
    grey = np.hstack([np.full((240, 160), 0.5), data.grass()[:240, :160] / 255])
    image = shot(sharp := grey[..., None] * [0.8, 1, 0.6], rng, 0.025)
    result = tvr.restore(image, None, channel_axis=-1)
    assert gain(255 * sharp, image, result, np.s_[:, :140]) > 5
    assert gain(255 * sharp, image, result, np.s_[:, 180:]) > -0.1


@pytest.mark.parametrize("psf", [None, tvr.psf.motion(11, 30)], ids=["denoised", "deblurred"])
def test_it_holds_at_any_scale_in_tiles_and_with_alpha(astronaut, rng, psf):
    seen = blurred(astronaut[40:200, :], tvr.psf.motion(13, 36) if psf is not None else np.eye(1))[
        1
    ]
    image = shot(seen, rng, 0.02).astype(np.float32)
    whole = tvr.restore(image, psf, channel_axis=-1).image
    assert np.std(whole - image) > 2
    scaled = tvr.restore(1e-6 * image, psf, channel_axis=-1).image
    assert np.abs(1e6 * scaled - whole).mean() < 0.1
    tiled = tvr.restore(image, psf, channel_axis=-1, memory_limit="11MB")
    assert np.isnan(tiled.objective) and np.abs(tiled - whole).mean() < 0.2
    opaque = tvr.restore(np.dstack([image, np.full(image.shape[:2], 255)]), psf, channel_axis=-1)
    assert np.abs(opaque.image[..., :3] - whole).mean() < 1.5


@pytest.mark.filterwarnings("ignore:the PSF does not hold")
def test_a_wrong_psf_on_a_sharp_photograph_does_little(camera, rng):
    sharp, psf = camera[60:300, 130:400], tvr.psf.disk(4)
    image = shot(sharp, rng)
    assert tvr.isnr(255 * sharp, tvr.deblur(image, psf), tvr.restore(image, psf)) > 4


def test_more_strength_is_not_undone(rng):
    image = shot(data.moon()[:200, :240] / 255, rng, 0.02)
    removed = [np.std(tvr.restore(image, None, strength=s) - image) for s in (0.25, 1, 4)]
    assert removed[0] < removed[1] < removed[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_an_interlaced_frame_and_pixel_art_are_left_as_they_came():
    frame = data.astronaut()[:300, 100:400].copy()
    frame[1::2] = np.roll(frame, 7, 1)[1::2]
    art = (data.coffee()[::8, ::8] // 64 * 85).repeat(2, 0).repeat(2, 1)
    for image in (frame, art, art[::2, ::2]):
        assert np.std(tvr.restore(image, channel_axis=-1) - image) < 1.5
