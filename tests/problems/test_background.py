"""The floor under light sources, and the weight that held-out pixels choose."""

import json

import dask.array as da
import numpy as np
import pytest
from scenes import jpeg
from scipy import ndimage, optimize

import tvrestore as tvr
from tvrestore.model.fit import Fit
from tvrestore.model.model import Model
from tvrestore.model.prior import Roughness
from tvrestore.problems.inverse import InverseProblem

PSF = tvr.psf.moffat(2.6, 3)


def stars(rng, sky, side=128):
    scene = np.zeros((side, side))
    scene[*rng.integers(10, side - 10, (2, 25))] = np.geomspace(3e3, 3e6, 25)
    return rng.poisson(ndimage.convolve(scene, PSF) + sky).astype(np.float32)


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_above_a_varying_floor_it_reaches_the_bounded_optimum(rng, backend):
    floor, taps = np.linspace(20, 60, 40), np.array([1, 4, 6, 4, 1]) / 16
    blur = ndimage.convolve1d(np.eye(40), taps, axis=0, mode="wrap")
    counts = rng.poisson(blur @ (floor + 900 * (np.arange(40) % 13 == 5))).astype(float)

    def objective(root):
        mean = blur @ (root**2 + floor)
        misfit = np.sum(mean - counts * np.log(mean))
        return misfit + 0.05 * np.sum((root - np.roll(root, 1)) ** 2)

    best = optimize.minimize(objective, np.full(40, 5.0), bounds=[(0, None)] * 40, tol=1e-14)
    settings = {"gain": 1, "offset": 0, "boundary": "periodic", "tol": 1e-10, "backend": backend}
    ours = tvr.deblur(counts, taps, 0.05, prior="sources", background=floor, **settings).image
    assert (ours >= floor - 1e-9).all()
    assert objective(np.sqrt(np.maximum(ours - floor, 0))) == pytest.approx(best.fun, abs=0.02)


def test_the_objective_is_the_same_for_either_sign_of_a_root(rng):
    backend = tvr.backends.select("numpy", 1, np.zeros(1))
    model = Model(None, Fit("poisson"), Roughness())
    problem = InverseProblem(rng.random((1, 9, 9)), 0.1, model, backend).smooth()
    roots, signs = rng.random((1, 9, 9)), rng.choice([-1.0, 1.0], (1, 9, 9))
    plain, mixed = np.empty((2, 1, 9, 9))
    assert problem.evaluate(plain, roots) == problem.evaluate(mixed, signs * roots)
    np.testing.assert_allclose(mixed, signs * plain)


@pytest.mark.parametrize("slope, subtracted", [(0, 0), (3, 0), (0, 7000)])
def test_no_star_digs_a_moat_in_the_sky(rng, slope, subtracted):
    sky = 7000.0 + slope * np.arange(128)
    result = tvr.restore(stars(rng, sky) - subtracted, tvr.psf.moffat(2.9, 4))
    above = (result.image + subtracted - sky) / 7000**0.5
    assert above.min() > -5 and abs(np.median(above)) < 1
    assert "above a background" in " ".join(result.notes)


def test_a_grainy_mosaic_is_still_light_sources(rng):
    mosaic = ndimage.gaussian_filter(stars(rng, 300), 0.7) / 100
    result = tvr.restore(mosaic, tvr.psf.moffat(3.2, 3.5))
    assert "light sources" in result.notes[0] and result.image.min() > 2


def test_a_measured_floor_leaves_room_for_dark_holes_in_even_dye(rng):
    scene = np.full((128, 128), 1000.0)
    scene[60:65, 60:65] = 0
    image = rng.poisson(ndimage.convolve(scene, tvr.psf.gaussian(2)))
    floored, free = (
        tvr.deblur(image, tvr.psf.gaussian(2), 0.003, prior="sources", background=b).image[62, 62]
        for b in ("auto", None)
    )
    assert floored < 0.5 * image[62, 62] and floored < free + 100


def test_channels_tiles_and_lazy_arrays_keep_their_own_floors(rng):
    skies = np.stack([np.full((256, 256), 500.0), np.tile(np.linspace(2e3, 4e3, 256), (256, 1))])
    image = np.stack([stars(rng, sky, 256) for sky in skies])
    settings = {"prior": "sources", "channel_axis": 0, "gain": 1, "offset": 0}
    settings |= {"background": skies - 30}
    whole = tvr.deblur(image, tvr.psf.gaussian(1.2), 0.02, **settings).image
    lazy = tvr.deblur(da.from_array(image, (2, 128, 128)), tvr.psf.gaussian(1.2), 0.02, **settings)
    decided = tvr.restore(image, tvr.psf.gaussian(1.2), **settings)
    for found in (whole, np.asarray(lazy.image), decided.image):
        assert (found - skies).min((1, 2)) == pytest.approx(-25, abs=5.01)
    assert np.median(np.abs(lazy.image.compute() - whole)) < 2


def test_a_bad_background_is_named():
    image = np.ones((20, 20))
    for background, words in [("sky", "unknown"), (np.ones((3, 3)), "shape"), (np.nan, "NaN")]:
        with pytest.raises(ValueError, match=f"background.*{words}"):
            tvr.restore(image, PSF, background=background)
    with pytest.raises(ValueError, match="goes with prior='sources'"):
        tvr.deblur(image, PSF, background=3)


def test_the_command_takes_a_number_or_none(rng, command):
    tvr.io.write("in.tif", stars(rng, 7000), axes="YX")
    line = "restore in.tif -o out.tif --overwrite --psf moffat:2.6,3 --json --background"
    command(*line.split(), "6950")
    assert 6950 <= tvr.io.read("out.tif").data.min() < 6960
    assert "background" not in " ".join(json.loads(command(*line.split(), "none").stdout)["notes"])
    assert tvr.io.read("out.tif").data.min() < 6500


def test_the_weight_is_near_the_best_and_a_bad_column_does_not_swing_it(rng):
    clumps = ndimage.gaussian_filter(rng.standard_normal((150, 150)), 1.5)
    radius = np.hypot(*np.mgrid[-75:75, -75:75])
    scene = 8000 * np.exp(-radius / 18 + 0.25 * clumps / clumps.std()) + 900
    image = rng.poisson(ndimage.convolve(scene, PSF)).astype(float)
    settings = {"prior": "sources", "gain": 1, "offset": 0}
    chosen = tvr.deblur(image, PSF, **settings)
    for factor in (0.3, 3):
        assert (
            tvr.isnr(scene, chosen, tvr.deblur(image, PSF, factor * chosen.weight, **settings))
            < 0.5
        )
    image[60:80, 100] *= 0.1
    assert 0.5 < tvr.deblur(image, PSF, **settings).weight / chosen.weight < 2


def test_fine_stripes_in_a_bright_band_survive(rng):
    y, x = np.indices((200, 200))
    wave, psf = np.cos(2 * np.pi * (x - 0.3 * y) / 4.8), tvr.psf.gaussian(1.5)
    scene = 60 + x / 2 + 1500 * np.exp(-(((y - 90) / 16) ** 4)) * (1 + 0.25 * wave)
    result = tvr.restore(rng.poisson(ndimage.convolve(scene, psf)), psf, prior="sources")
    band = np.s_[82:98, 20:180]
    assert 2 * np.mean((result.image[band] - result.image[band].mean()) * wave[band]) > 0.4 * 375


@pytest.mark.filterwarnings("ignore:the PSF does not fit")  # the body is not blurred
def test_a_body_on_a_ground_of_zero_and_lamps_in_a_jpeg_keep_tv(rng):
    body = np.pad(np.full((70, 70), 200.0), 29) + rng.normal(-0.5, 2, (128, 128))
    lamps = jpeg((stars(rng, 300) / 3e4).clip(0, 1), 85)
    for image in (body, lamps):
        assert tvr.restore(image, tvr.psf.gaussian(1.2), refine=False).method != "lbfgs"


def test_stars_get_back_the_flux_that_their_roughness_cost(rng):
    psf, scene = tvr.psf.moffat(1.8, 4), np.full((96, 96), 5.0)
    scene[16::32, 16::32] += 5e4
    image, counts = rng.poisson(ndimage.convolve(scene, psf)), {"gain": 1, "offset": 0}
    result = tvr.restore(
        image, psf, strength=0.1 / tvr.restore(image, psf, **counts).weight, **counts
    )
    plain = tvr.deblur(image, psf, 0.1, prior="sources", background="auto", **counts)
    kept, lost = ((one.image - 5).sum() / 45e4 for one in (result, plain))
    assert kept == pytest.approx(1, abs=0.02) and lost < 0.95


def test_a_galaxy_that_fills_the_frame_still_has_a_floor(rng):
    y, x = np.indices((256, 256))
    scene = 100 + 3000 * np.exp(-((np.hypot(y - 90, x - 90) / 75) ** 2))
    scene[230, 225] += 1e6
    image = rng.poisson(ndimage.convolve(scene, tvr.psf.moffat(2.6, 4)))
    result = tvr.restore(image, tvr.psf.moffat(2.9, 4), gain=1, offset=0)
    assert 60 < result.image.min() < 100
