import dask.array as da
import numpy as np
import pytest
from scenes import blurred, gain, grain

import tvrestore as tvr


@pytest.fixture
def scene(camera):
    return camera[90:218, 170:314]


def noisy(rng, image, std):
    return (image + std * rng.standard_normal(image.shape)).astype(np.float32)


def advantage(sharp, restore, *arguments, **keywords):
    plain, refined = (restore(*arguments, refine=flag, **keywords) for flag in (False, True))
    assert (plain.refined, refined.refined) == (False, True)
    assert (refined.objective, refined.iterations) == (plain.objective, plain.iterations)
    return gain(sharp, plain, refined)


def test_it_beats_tv_on_white_noise_and_on_grain(scene, astronaut, rng):
    face = astronaut[60:188, 160:288]
    assert advantage(scene, tvr.denoise, noisy(rng, scene, 0.1)) > 0.5
    keywords = {"channel_axis": -1, "tv": "vectorial"}
    assert advantage(face, tvr.denoise, noisy(rng, face, 0.1), **keywords) > 1.2
    assert advantage(face, tvr.denoise, face + grain(rng, face.shape, 0.04), **keywords) > 0.3


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("psf", [tvr.psf.disk(7), tvr.psf.motion(9, 30)], ids=["disk", "streak"])
def test_it_beats_tv_at_every_boundary(scene, psf, boundary, rng):
    sharp, image = (
        blurred(scene, psf)
        if boundary == "unknown"
        else (scene, tvr.degrade(scene, psf, boundary=boundary))
    )
    assert advantage(sharp, tvr.deblur, noisy(rng, image, 0.01), psf, boundary=boundary) > 0.1


def test_masks_bounds_counts_and_volumes(scene, rng):
    mask = rng.random(scene.shape) > 0.1
    image = np.where(mask, noisy(rng, scene, 0.05), np.nan)
    assert advantage(scene, tvr.denoise, image, mask=mask) > 0
    bounded = tvr.denoise(image, mask=mask, bounds=(0.2, 0.7), refine=True).image
    assert (bounded.min(), bounded.max()) == pytest.approx((0.2, 0.7))
    assert advantage(60 * scene, tvr.denoise, rng.poisson(60 * scene), noise="poisson") > 0.3
    volume = np.stack([scene[k : k + 48, 40:88] for k in range(16)])
    assert advantage(volume, tvr.denoise, noisy(rng, volume, 0.08)) > 0.5


def test_threads_back_ends_and_the_weight_do_not_show(scene, rng):
    image = noisy(rng, scene[:60, :70], 0.05)
    first = tvr.denoise(image, refine=True, workers=1)
    np.testing.assert_array_equal(tvr.denoise(image, refine=True, workers=3), first)
    np.testing.assert_allclose(tvr.denoise(image, first.weight, refine=True), first, atol=1e-5)
    assert np.abs(tvr.denoise(image, refine=True, backend="numpy") - first).mean() < 2e-4


def test_strength_smooths(scene, rng):
    image = noisy(rng, scene, 0.05)
    changes = [np.std(tvr.denoise(image, refine=True, strength=s) - image) for s in (0.5, 1, 2)]
    assert changes[0] < 0.97 * changes[1] < 0.94 * changes[2]


def test_tiles_leave_no_seam(camera, rng):
    image = noisy(rng, camera[100:220, :480], 0.05)
    whole = tvr.denoise(image, 0.04, refine=True)
    lazy = tvr.denoise(da.from_array(image, chunks=120), 0.04, refine=True)
    assert lazy.image.npartitions > 1
    assert np.abs(lazy.compute() - whole).mean(0).max() < 0.002


@pytest.mark.parametrize(
    ("shape", "keywords"), [((300,), {}), ((2, 40), {}), ((40, 40), {"noise": "impulse"})]
)
def test_what_it_cannot_improve_is_left_with_a_warning(shape, keywords, rng):
    image = rng.random(shape)
    with pytest.warns(UserWarning, match="not refined"):
        result = tvr.denoise(image, 0.1, refine=True, **keywords)
    assert not result.refined
    np.testing.assert_array_equal(result, tvr.denoise(image, 0.1, **keywords))
