"""prior="sources", and PSFs as large as the image."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import gain
from scipy import ndimage, optimize, signal, special

import tvrestore as tvr
from tvrestore.model.observation import Observation
from tvrestore.planning.options import Options
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request

SEEING = tvr.psf.gaussian(1.6, 15)
PLACES = [(y, x) for y in range(18, 110, 28) for x in range(18, 110, 28)]
FLUXES = np.geomspace(2e4, 2e6, len(PLACES))


@pytest.fixture
def stars(rng):
    scene = np.full((120, 120), 80.0)
    scene[tuple(np.transpose(PLACES))] += FLUXES
    return rng.poisson(ndimage.convolve(scene, SEEING)).astype(np.float32)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(("shape", "spacing"), [((30,), None), ((7, 8), (2, 1)), ((4, 4, 5), None)])
def test_it_reaches_scipys_optimum(shape, spacing, backend, rng):
    psf, counts, seen = (
        rng.random((3,) * len(shape)),
        rng.poisson(30 * rng.random(shape)),
        rng.random(shape) > 0.1,
    )

    def objective(root):
        root = root.reshape([n + 2 for n in shape])
        steps = (np.diff(root, axis=a) / h for a, h in enumerate(spacing or (1,) * len(shape)))
        mean = signal.convolve(root**2, psf / psf.sum(), "valid", "direct")
        return special.kl_div(counts, mean)[seen].sum() + 0.3 * sum(np.sum(s**2) for s in steps)

    best = optimize.minimize(
        objective,
        np.full(np.prod([n + 2 for n in shape]), 4.0),
        method="L-BFGS-B",
        options={"maxfun": 10**6},
    )
    keywords = {"mask": seen, "spacing": spacing, "offset": 0, "tol": 1e-9, "backend": backend}
    result = tvr.deblur(counts.astype(float), psf, 0.3, prior="sources", **keywords)
    assert result.objective == pytest.approx(best.fun, rel=1e-3)


def test_stars_keep_their_flux_and_the_sky_its_calm(stars):
    result = tvr.restore(stars, SEEING)
    found = [np.sum(result[y - 8 : y + 9, x - 8 : x + 9] - 80) for y, x in PLACES]
    assert result.method == "lbfgs" and result.converged
    np.testing.assert_allclose(found, FLUXES, rtol=0.05)
    assert result[PLACES[8]] > 4.5 * stars[PLACES[8]]
    assert result[:8].std() < 1.25 * stars[:8].std()


def test_poisson_tv_does_not_amplify_the_sky(stars):
    result = tvr.deblur(stars, SEEING, noise="poisson")
    assert result.converged and result[:8].std() < 0.3 * stars[:8].std()


def test_values_are_the_cameras_in_and_out(stars):
    counts = tvr.deblur(stars, SEEING, prior="sources", gain=1, offset=0)
    values = tvr.deblur(4 * stars + 512, SEEING, prior="sources", gain=4, offset=512)
    assert values.weight == counts.weight and values.image.min() >= 512
    assert np.linalg.norm((values - 512) / 4 - counts) < 1e-3 * np.linalg.norm(counts.image)


def test_tiles_agree_with_the_whole(rng):
    counts = rng.poisson(ndimage.gaussian_filter(4000 * (rng.random((90, 300)) < 0.02) + 20.0, 1.6))
    keywords = {"weight": 0.03, "prior": "sources", "offset": 0, "tol": 1e-6}
    whole = tvr.deblur(counts, SEEING, **keywords)
    lazy = tvr.deblur(da.from_array(counts, chunks=90), SEEING, **keywords)
    assert lazy.image.npartitions > 1
    assert np.abs(lazy.compute() - whole).max() < 0.004 * whole.max()


def test_restore_keeps_tv_for_a_photograph(camera, rng):
    image = rng.poisson(300 * tvr.degrade(camera[100:200, 200:300], SEEING))
    assert tvr.restore(image, SEEING).method == "admm"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"method": "pmm"}, "own solver"),
        ({"bounds": (0, 9)}, "no high one"),
        ({"gain": 0}, "positive"),
        ({"prior": "tv", "gain": 2}, "go with"),
    ],
)
def test_what_does_not_fit_is_named(stars, keywords, words):
    with pytest.raises(ValueError, match=words):
        tvr.deblur(stars, SEEING, **{"prior": "sources"} | keywords)


@pytest.mark.parametrize("prior", ["tv", "sources"])
def test_a_psf_larger_than_the_stack_takes_a_modest_canvas(prior, rng):
    psf = tvr.psf.widefield(
        na=1.4, wavelength=520, n=1.515, voxel_size=(300, 130, 130), size=(63, 41, 41)
    )
    stack = rng.poisson(50, (20, 64, 64))
    observation = Observation.of(stack, None, None)
    model = (
        make_plan(observation, Request(Options(0.01, prior=prior), psf, "finite"))
        .frames[0][0]
        .model
    )
    assert np.prod(model.grid(observation.values.shape).shape) < 4.5 * stack.size
    assert model.typical_psf.taps.sum() == pytest.approx(1)
    np.testing.assert_allclose(model.typical_psf.taps[0, 1:-1], psf[12:-12])


@pytest.mark.slow
def test_the_command_takes_the_optics_from_the_file(command, tmp_path, rng):
    scene = (
        ndimage.gaussian_filter(3e4 * (rng.random((2, 12, 40, 40)) < 0.003), (0, 0.5, 0.8, 0.8)) + 5
    )
    optics = {"na": 1.3, "n": 1.515, "voxel_size": (300, 100, 100), "size": 23}
    psfs = [tvr.psf.widefield(wavelength=w, **optics) for w in (460, 650)]
    counts = rng.poisson(
        [signal.fftconvolve(s - 5, p, "same").clip(0) + 5 for s, p in zip(scene, psfs, strict=True)]
    )
    sizes = {f"PhysicalSize{a}": size for a, size in zip("ZYX", (0.3, 0.1, 0.1), strict=True)}
    metadata = {"axes": "CZYX", "Channel": {"EmissionWavelength": [460, 650]}} | sizes
    tifffile.imwrite(tmp_path / "in.ome.tif", counts.astype(np.uint16), metadata=metadata)
    asked = command(
        "restore", "in.ome.tif", "-o", "out.ome.tif", "--psf", "widefield", status=1
    ).stderr
    assert "na=" in asked and "n=" in asked and "wavelength=" not in asked
    typed = "widefield:na=1.3,n=1.515,size=23"
    said = command(
        "restore", "in.ome.tif", "-o", "out.ome.tif", "--psf", typed, "--preview", "p.png"
    ).stdout
    restored = tifffile.imread(tmp_path / "out.ome.tif")
    assert "light sources" in said and restored.dtype == np.float32
    assert min(gain(*planes) for planes in zip(scene, counts, restored, strict=True)) > 8


def test_a_psf_file_on_another_grid_is_resampled(command, tmp_path):
    for name, pixels, size, unit in (
        ("in", np.pad([[1.0]], 12), 0.2, "um"),
        ("psf", tvr.psf.gaussian(4), 100, "nm"),
    ):
        tifffile.imwrite(
            tmp_path / f"{name}.tif",
            pixels.astype("f4"),
            imagej=True,
            resolution=(1 / size,) * 2,
            metadata={"unit": unit},
        )
    assert "resampled" in command("degrade", "in.tif", "-o", "out.tif", "--psf", "psf.tif").stdout
    np.testing.assert_allclose(
        tifffile.imread(tmp_path / "out.tif"), tvr.psf.gaussian(2, 25), atol=8e-4
    )
