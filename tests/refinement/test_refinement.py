import gc
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scenes import blurred, gain, grain
from skimage.restoration import denoise_nl_means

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
    assert advantage(scene, tvr.denoise, noisy(rng, scene, 0.1)) > 1.2
    keywords = {"channel_axis": -1, "tv": "vectorial"}
    assert advantage(face, tvr.denoise, noisy(rng, face, 0.1), **keywords) > 2
    assert advantage(face, tvr.denoise, face + grain(rng, face.shape, 0.04), **keywords) > 1.9


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("psf", [tvr.psf.disk(7), tvr.psf.motion(9, 30)], ids=["disk", "streak"])
def test_it_beats_tv_at_every_boundary(scene, psf, boundary, rng):
    sharp, image = (
        blurred(scene, psf)
        if boundary == "unknown"
        else (scene, tvr.degrade(scene, psf, boundary=boundary))
    )
    assert advantage(sharp, tvr.deblur, noisy(rng, image, 0.01), psf, boundary=boundary) > 1.1


def test_masks_bounds_counts_and_volumes(scene, rng):
    mask = rng.random(scene.shape) > 0.1
    image = np.where(mask, noisy(rng, scene, 0.05), np.nan)
    assert advantage(scene, tvr.denoise, image, mask=mask) > 1.35
    bounded = tvr.denoise(image, mask=mask, bounds=(0.2, 0.7), refine=True).image
    assert (bounded.min(), bounded.max()) == pytest.approx((0.2, 0.7))
    assert advantage(60 * scene, tvr.denoise, rng.poisson(60 * scene), noise="poisson") > 1.5
    volume = np.stack([scene[k : k + 48, 40:88] for k in range(16)])
    assert advantage(volume, tvr.denoise, noisy(rng, volume, 0.08)) > 2.6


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


def test_non_local_means_in_place_of_ours_beats_tv(scene, rng):
    def means(image, sigma):
        return denoise_nl_means(image, 5, 6, h=0.8 * sigma, sigma=sigma)

    psf = tvr.psf.motion(9, 30)
    sharp, image = blurred(scene, psf)
    image = noisy(rng, image, 0.01)
    plain, theirs, ours = (tvr.restore(image, psf, refine=r) for r in (False, means, True))
    assert theirs.refined and gain(sharp, plain, theirs) > 0.6
    assert np.abs(theirs - ours).mean() > 1e-3


@pytest.mark.parametrize("way", ["whole", "tiles", "dask", "frames"])
def test_a_denoiser_works_in_the_users_layout_and_units(astronaut, way, rng):
    sharp = 500 + 1000 * astronaut[60:300, 160:200].transpose(0, 2, 1)
    image, seen = noisy(rng, sharp, 50), []

    def flat(given, sigma):
        seen.append((given.shape[1:], given.mean(), sigma))
        return np.full(given.shape, 123.0) + np.arange(3)[:, None]

    keywords = {"tiles": {"memory_limit": "2.2MB"}, "frames": {"batch_axis": 0}}.get(way, {})
    given = {"dask": da.from_array(image, 80), "frames": image[None]}.get(way, image)
    refined, plain = (
        np.asarray(tvr.denoise(given, channel_axis=-2, refine=r, **keywords).compute())
        for r in (flat, False)
    )
    shapes, means, sigmas = zip(*seen, strict=True)
    assert set(shapes) == {(3, 40)} and (len(seen) > 8) == (way in ("tiles", "dask"))
    assert 700 < means[0] < 1400 and 5 < min(sigmas) < max(sigmas) < 100
    np.testing.assert_allclose(refined, 0.6 * flat(image, 0) + 0.4 * plain, atol=8)


@pytest.mark.parametrize(
    ("denoiser", "error", "words"),
    [
        (lambda image, sigma: None, TypeError, "returned None"),
        (lambda image, sigma: image[1:], ValueError, "shape"),
        (lambda image, sigma: image * np.nan, ValueError, "NaN"),
        ("means", TypeError, "function"),
    ],
)
def test_a_faulty_denoiser_is_named(denoiser, error, words, rng):
    with pytest.raises(error, match=f"refine.*{words}"):
        tvr.denoise(rng.random((30, 30)), 0.1, refine=denoiser)


def test_a_denoiser_may_take_a_signal_but_not_light_sources(rng):
    signal = rng.poisson(50, 200)
    assert tvr.denoise(signal, 3, refine=lambda image, sigma: image).refined
    with pytest.warns(UserWarning, match="blunt light sources"):
        tvr.restore(signal, [1, 2, 1], prior="sources", refine=lambda image, sigma: image)


def test_it_reports_its_steps(scene, rng, capsys):
    image, seen = noisy(rng, scene[:60, :70], 0.05), []
    result = tvr.restore(
        image,
        None,
        progress=True,
        callback=lambda s: seen.append((s.stage, s.iteration, s.time, s.image)),
    )
    stages, numbers, times, images = zip(*seen, strict=True)
    assert stages == ("solve",) * result.iterations + ("refine",) * 8
    assert numbers == tuple(range(1, len(seen) + 1)) and (np.diff(times) > 0).all()
    assert "refine" in capsys.readouterr().err
    np.testing.assert_array_equal(images[-1], result)
    np.testing.assert_array_equal(tvr.restore(image, None), result)


@pytest.mark.parametrize("after", [-3, 0, 3])
def test_it_stops_when_asked_and_gives_what_was_shown(scene, after, rng):
    """So many steps after the solver's last."""
    image, shown = noisy(rng, scene[:60, :70], 0.05), []
    last = tvr.restore(image, None).iterations + after
    result = tvr.restore(
        image, None, callback=lambda s: shown.append(s.image) or s.iteration == last
    )
    assert (len(shown), result.refined) == (last, False)
    assert result.stop_reason == ("callback" if after else "converged")
    np.testing.assert_array_equal(shown[-1], result)


@pytest.mark.parametrize("callback", [None, lambda step: False])
def test_no_work_array_waits_for_the_garbage_collector(scene, callback, rng):
    image = noisy(rng, scene, 0.05)
    tvr.restore(image, None)
    gc.disable()
    tracemalloc.start()
    try:
        result = tvr.restore(image, None, callback=callback)
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert result.refined and kept < 2.5 * image.nbytes
