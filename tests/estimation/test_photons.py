"""Noise that follows the light: clipped, crowded, smeared or multiplied; and the filter for faint scans."""

import dask.array as da
import numpy as np
import pytest
from scenes import gain, grain
from scipy import ndimage
from skimage import data

import tvrestore as tvr


def ridges(rng, side=192, width=5):
    """Dye all over the frame, from 0 to 1."""
    field = grain(rng, (side, side), 1, width)
    return ndimage.gaussian_filter(np.exp(-(field**2) / 0.05), 1.5)


@pytest.mark.parametrize("peak", [1, 60, 30_000])
def test_the_gain_is_read_on_a_starved_a_crowded_and_a_bright_frame(peak, rng):
    light = peak * (ridges(rng) + 0.05)
    noise = tvr.estimate_noise(6.0 * rng.poisson(light))
    assert noise.gain == pytest.approx(6, rel=0.15)
    assert noise.offset == pytest.approx(0, abs=0.05 * 6 * peak)


def test_pulses_that_are_clipped_at_zero_are_measured(rng):
    light = 2 * ridges(rng) + 0.05
    image = (rng.gamma(rng.poisson(light) + 1e-9, 30) + rng.normal(-4, 2, light.shape)).clip(0)
    assert np.mean(image == 0) > 0.5
    assert tvr.estimate_noise(image).std == pytest.approx((image - 28 * light).std(), rel=0.15)


def test_a_slow_detector_leaves_more_noise_than_the_finest_detail_shows(rng):
    light = 20 * ridges(rng) + 2
    image, mean = (
        ndimage.convolve1d(v, [0.1, 0.8, 0.1]) for v in (1.0 * rng.poisson(light), light)
    )
    noise = tvr.estimate_noise(image)
    assert noise.std == pytest.approx((image - mean).std(), rel=0.07)
    assert noise.spectrum[0, 8, 1] > 2 * noise.spectrum[0, 8, -1]


@pytest.mark.parametrize("seed", range(4))
def test_stars_on_an_even_sky_give_no_false_gain(seed):
    rng, scene = np.random.default_rng(seed), np.full((96, 96), 80.0)
    scene[18::28, 18::28] += 1e5
    noise = tvr.estimate_noise(rng.poisson(ndimage.gaussian_filter(scene, 1.6)))
    assert noise.gain < 2 and noise.variance(80) == pytest.approx(80, rel=0.3)


def test_speckle_is_measured_on_a_scene_with_no_even_part(camera, rng):
    sharp = camera[-256:, -256:] ** 2
    image = sharp * ndimage.uniform_filter(rng.gamma(3, 1 / 3, sharp.shape), 2)
    assert tvr.estimate_noise(image).variance(0.4) == pytest.approx(0.4**2 / 12, rel=0.35)


def test_grain_that_goes_with_the_colour_is_measured_where_it_is_typical(rng):
    patches = np.kron(rng.uniform(0.3, 0.7, (6, 6, 3)), np.ones((48, 48, 1)))
    strength = np.kron(rng.permutation(np.linspace(0.6, 1.4, 36)).reshape(6, 6), np.ones((48, 48)))
    noise = strength[..., None] * (
        grain(rng, (288, 288, 1), 0.02) + grain(rng, patches.shape, 0.005)
    )
    found = tvr.estimate_noise(patches + noise, channel_axis=-1)
    assert found.std == pytest.approx(noise.std(), rel=0.15)


def test_a_colour_that_clips_one_channel_does_not_hide_the_noise(camera, rng):
    sharp = np.dstack([0.2 + 0.5 * camera[:256, :256]] * 2 + [np.zeros((256, 256))])
    image = (sharp + grain(rng, (256, 256, 1), 0.03)).clip(0)
    found = tvr.estimate_noise(image, channel_axis=-1)
    assert found.covariance[0, 0] ** 0.5 == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("peak", [3, 12])
def test_faint_smooth_light_is_restored_better_than_by_any_gaussian_filter(peak, rng):
    light = peak * (ridges(rng) + 0.05)
    counts = rng.poisson(light).astype(np.uint16)
    result = tvr.restore(counts, None)
    assert "faint, smooth light" in result.notes[-1] and result.psf is None
    filters = (ndimage.gaussian_filter(1.0 * counts, w) for w in np.geomspace(0.7, 4, 12))
    assert gain(light, counts, result) > max(gain(light, counts, one) for one in filters)
    assert tvr.restore(counts, None, prior="tv").notes == ()


def test_its_tiles_and_frames_are_like_the_whole(rng):
    light = 10 * (ridges(rng) + 0.05)
    frames = rng.poisson([light, light, light]).astype(np.float32)
    whole = gain(light, frames[0], tvr.restore(frames[0], None))
    lazy = tvr.restore(da.from_array(frames[0], 96), None)
    series = tvr.restore(frames, None, batch_axis=0)
    assert len(series.notes) == 1
    for other in (lazy.compute(), series.image[0]):
        assert gain(light, frames[0], other) == pytest.approx(whole, abs=0.2)


def test_a_starved_photograph_keeps_its_edges(camera, rng):
    assert tvr.restore(rng.poisson(5 * camera[:288, 40:328]), None).notes == ()


def test_a_frame_full_of_dye_is_light_sources_and_a_photograph_is_not(camera, rng):
    def prior(scene, psf):
        return " ".join(tvr.restore(rng.poisson(ndimage.convolve(scene, psf)), psf).notes)

    dye = 60 * ridges(rng, 128) + 20
    assert "light sources" in prior(dye, tvr.psf.airy(4))
    assert "light sources" in prior(dye, tvr.psf.gaussian(1.5))
    assert prior(200 * camera[:200, 60:260] + 2, tvr.psf.gaussian(1.5)) == ""


def test_faint_flat_shapes_are_mostly_not_shown_through_a_blur(rng):
    light = 7 * (data.shepp_logan_phantom()[70:330, 70:330] + 0.05)
    exposures = rng.poisson(light, (9, *light.shape))
    assert np.median([gain(light, one, tvr.restore(one, None)) for one in exposures]) > 13


def test_a_bright_photograph_is_not_shown_through_a_blur(rng):
    light = 300 * (data.coffee()[:256, 100:356].mean(-1) / 255)
    assert tvr.restore(rng.poisson(light), None).notes == ()
