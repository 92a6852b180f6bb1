"""What is decided for channels and frames, and in which order things are measured."""

import dask.array as da
import numpy as np
import pytest
from scenes import blurred, eight_bits, gain, tissue_and_spots
from scipy import ndimage

import tvrestore as tvr
from tvrestore.planning.prior import steady_verdicts

DISK, SPOT = tvr.psf.disk(7), tvr.psf.gaussian(1.6)


@pytest.mark.parametrize("order", [[0, 1], [1, 0, 0], [0, 0, 1, 0, 0]])
def test_each_channel_comes_out_as_it_does_alone(camera, rng, order):
    counts = tissue_and_spots(camera, rng)[1]
    alone = [tvr.restore(channel, SPOT) for channel in counts]
    assert [result.method for result in alone] == ["admm", "lbfgs"]
    result = tvr.restore(np.dstack(counts[order]), SPOT, channel_axis=-1)
    np.testing.assert_array_equal(result, np.dstack([alone[kind] for kind in order]))
    assert f"channel {order.index(1)}: took it for photon counts from light sources" in result.notes


def test_channels_keep_their_own_decisions_in_tiles(camera, rng):
    scene, counts = tissue_and_spots(camera, rng, 260)
    scene, counts = scene[:, :60], counts[:, :60]
    whole = tvr.restore(counts, SPOT, channel_axis=0)
    lazy = tvr.restore(da.from_array(counts, 130), SPOT, channel_axis=0)
    assert lazy.image.npartitions > 1 and lazy.notes == whole.notes
    assert (
        max(abs(gain(*planes)) for planes in zip(scene, whole, lazy.compute(), strict=True)) < 0.3
    )


def test_a_colour_photograph_stays_whole_though_one_colour_is_mostly_dark(astronaut, rng):
    scene = astronaut[200:400, 100:300] ** [1, 1, 5]
    image = rng.poisson(20 + 1000 * tvr.degrade(scene, SPOT, channel_axis=-1).clip(0))
    assert "light sources" in tvr.restore(image[..., 2], SPOT).notes[0]
    result = tvr.restore(image, SPOT, channel_axis=-1)
    assert result.noise.covariance.shape == (3, 3) and result.notes == ()


def test_frames_near_the_line_take_one_prior():
    assert steady_verdicts([True, False, True, None]) == [True] * 3 + [False]
    assert steady_verdicts([True, False, False]) == [False] * 3
    assert steady_verdicts([None, None]) == [False] * 2


def test_unlike_frames_keep_their_own_priors(camera, rng):
    counts = tissue_and_spots(camera, rng)[1]
    np.testing.assert_array_equal(
        tvr.restore(counts, SPOT, batch_axis=0), [tvr.restore(frame, SPOT) for frame in counts]
    )


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("mask", [None, "auto", "clipped", "finite", "array"])
def test_restore_leaves_out_hot_pixels_whatever_the_mask_or_curve(camera, rng, mask, linear):
    image = blurred(0.2 * camera[100:190, 180:270] + 0.04, DISK)[1]
    clean = eight_bits(image + rng.normal(0, 0.004, image.shape))
    hot = clean.copy()
    hot[20::30, 20::30] += np.arange(30, 39, dtype=np.uint8).reshape(3, 3)
    mask = np.ones(hot.shape, bool) if mask == "array" else mask
    result, expected = (tvr.restore(x, DISK, mask=mask, linear=linear) for x in (hot, clean))
    assert result.notes == ("allowed for 9 values hot or dead",)
    assert np.abs(result - expected).max() < 5


def test_a_named_mask_still_does_its_own_job(camera, rng):
    scene = 0.5 * camera[100:190, 180:270]
    scene[40:44, 40:44] = 4
    image = blurred(scene, DISK)[1]
    image = np.minimum(image + rng.normal(0, 0.004, image.shape), rng.uniform(0.97, 1, image.shape))
    assert tvr.restore(image, DISK).notes == ()
    assert "saturated" in tvr.restore(image, DISK, mask="clipped").notes[0]
    with pytest.raises(ValueError, match="'clipped'"):
        tvr.restore(image, DISK, mask="cliped")


def test_fill_values_are_out_before_the_camera_is_measured(camera, rng):
    image = 4.0 * tissue_and_spots(camera, rng)[1][1] + 500
    image[:, -6:] = -9999
    found, given = (tvr.deblur(image, SPOT, prior="sources", mask=m) for m in ("auto", image > 0))
    np.testing.assert_array_equal(found, given)


@pytest.mark.parametrize("white", [1, 255, 65535])
def test_linear_undoes_a_blur_that_was_made_in_light(camera, white, rng):
    sharp = camera[100:190, 180:270]
    light = np.where(sharp <= 0.04045, sharp / 12.92, ((sharp + 0.055) / 1.055) ** 2.4)
    light = ndimage.convolve(light, DISK)
    image = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    np.testing.assert_allclose(
        tvr.degrade(white * sharp, DISK, linear=True) / white, image, atol=1e-5
    )
    image, shown = white * (image + rng.normal(0, 0.001, image.shape)), []
    plain = tvr.deblur(image, DISK, bounds=(0, None))
    result = tvr.deblur(
        image, DISK, bounds=(0, None), linear=True, callback=lambda s: shown.append(s.image)
    )
    assert gain(white * sharp, plain, result) > 2
    np.testing.assert_array_equal(shown[-1], result)


@pytest.mark.slow
def test_linear_light_on_dask(rng):
    image = rng.integers(0, 256, (20, 24), np.uint8)
    keywords = {"weight": 5, "linear": True, "tol": 0, "max_iter": 4}
    expected = tvr.denoise(image, **keywords)
    np.testing.assert_allclose(tvr.denoise(da.from_array(image), **keywords), expected, atol=0.02)


@pytest.mark.parametrize("psf", ["auto", None, DISK], ids=["auto", "none", "given"])
def test_a_grey_picture_with_a_channel_axis_is_still_a_picture(camera, psf, rng):
    image = rng.normal(camera[100:160, 180:250], 0.02)
    with pytest.warns(UserWarning, match="grey picture, which needs no channel_axis"):
        result = tvr.restore(image, psf, channel_axis=-1, mask=image > 0)
    np.testing.assert_array_equal(result, tvr.restore(image, psf, mask=image > 0))


def test_denoise_does_as_it_is_told_and_warns(rng):
    image = rng.random((30, 40))
    with pytest.warns(UserWarning, match="40 channels of a signal"):
        result = tvr.denoise(image, 0.1, channel_axis=-1, tol=1e-7)
    np.testing.assert_allclose(result[:, 7], tvr.denoise(image[:, 7], 0.1, tol=1e-7), atol=1e-3)
    tvr.deblur(image, [1, 2, 1], 0.1, channel_axis=-1, mask="finite")  # whose PSF leaves no doubt


def test_the_other_ways_in_notice_a_grey_picture_too(camera, typed):
    image = eight_bits(tvr.degrade(camera[100:200, 180:290], DISK, 0.004, rng=0))
    with pytest.warns(UserWarning, match="taken as a grey picture"):
        np.testing.assert_array_equal(
            tvr.psf.estimate(image, channel_axis=-1), tvr.psf.estimate(image)
        )
    with pytest.warns(UserWarning, match="110 channels"):
        tvr.estimate_noise(image, channel_axis=-1)
    tvr.io.write("in.tif", image)
    assert "110 channels" in typed("denoise in.tif -o out.npy --weight 1 --channel-axis -1")
