"""What `deblur`, `denoise` and `degrade` accept, refuse and return."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

import tvrestore as tvr

PSF = tvr.psf.gaussian(1, 5)
IMAGE = np.random.default_rng(0).random((17, 23))


def spoiled(*values):
    image = IMAGE.copy()
    image.flat[: len(values)] = values
    return image


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": spoiled(np.nan, np.inf, -np.inf)}, "3 NaN or infinite"),
        ({"image": np.zeros((0, 4))}, "empty"),
        ({"image": IMAGE + 1j}, "complex"),
        ({"image": "photo.png"}, "real numbers"),
        ({"psf": np.ma.masked_less(IMAGE[:3, :3], 2)}, "masked array"),
        ({"image": np.ones((9, 9, 3))}, "channel_axis=-1"),
        ({"image": np.ones((2, 3, 4, 5))}, "1 to 3 spatial axes"),
        ({"psf": [[1, -1]]}, "sums to zero"),
        ({"psf": np.ones((3, 3, 3))}, "does not fit"),
        ({"psf": [[1, np.nan]]}, "psf has 1 NaN"),
        ({"psf": None}, "use denoise"),
        ({"image": np.ones((9, 9, 3)), "channel_axis": 2, "psf": [PSF, PSF]}, "2 channels"),
        ({"weight": -1}, "weight must not be negative"),
        ({"weight": np.nan}, "weight must be finite"),
        ({"weight": "best"}, "'auto' or a number"),
        ({"strength": 2}, "leave out one"),
        ({"tv": "iso"}, "tv='iso' is unknown"),
        ({"boundary": "wrap"}, "'periodic'"),
        ({"noise": "salt"}, "'impulse'"),
        ({"method": "newton"}, "'proximal-ama'"),
        ({"backend": "gpu"}, "'cuda'"),
        ({"bounds": (1, 0)}, "leave no room"),
        ({"bounds": 1}, r"\(low, high\)"),
        ({"mask": np.ones((3, 3))}, "mask of shape"),
        ({"mask": IMAGE < 0}, "false everywhere"),
        ({"mask": IMAGE}, "no weight"),
        ({"spacing": (1, 1, 1)}, "each of 2"),
        ({"spacing": 0}, "positive"),
        ({"channel_axis": 2}, "not an axis"),
        ({"image": IMAGE - 1, "noise": "poisson"}, "takes counts"),
        ({"tol": -1}, "tol must not be negative"),
        ({"max_iter": 0}, "max_iter"),
        ({"workers": 0}, "workers"),
        ({"reference": IMAGE.T}, "reference of shape"),
        ({"memory_limit": "lots"}, "memory_limit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvr.deblur(**{"image": IMAGE, "psf": PSF, "weight": 0.1} | arguments)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        read_only,
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(">f8"),
        np.ndarray.tolist,
    ],
)
def test_layout_does_not_matter(layout, backend):
    image = layout(IMAGE)
    found = tvr.deblur(image, layout(PSF), 0.05, backend=backend).image
    np.testing.assert_allclose(found, tvr.deblur(IMAGE, PSF, 0.05).image, atol=1e-9)
    assert np.array_equal(image, IMAGE)


@pytest.mark.parametrize("dtype", ["bool", "u1", ">u2", "i4", "f2", "f4", "f8"])
def test_only_float64_stays_float64(dtype):
    result = tvr.denoise((IMAGE * 9).astype(dtype), 0.1)
    assert result.image.dtype == ("f8" if dtype == "f8" else "f4")


@pytest.mark.parametrize("method", ["auto", "pmm", "proximal-ama", "ama"])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("level", [0, 7.5, -1e30])
def test_a_constant_image_comes_back(level, boundary, method):
    image, keywords = np.full((9, 14), level, np.float32), {"boundary": boundary, "method": method}
    for result in (tvr.deblur(image, PSF, **keywords), tvr.denoise(image, 0.1, **keywords)):
        assert result.converged
        np.testing.assert_allclose(result.image, image, rtol=1e-6)


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse"])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (7, 5), (11, 13)])
def test_a_tiny_image_works_with_the_automatic_weight(shape, boundary, noise, rng):
    image, keywords = rng.poisson(30, shape), {"boundary": boundary, "noise": noise}
    for result in (tvr.deblur(image, PSF, **keywords), tvr.denoise(image, **keywords)):
        assert result.image.shape == shape
        assert abs(result.image - 30).max() < 100


def test_a_row_is_a_signal():
    row = tvr.deblur(IMAGE[:1], [[1, 2, 1]], 0.05, tol=1e-8).image
    np.testing.assert_allclose(row[0], tvr.deblur(IMAGE[0], [1, 2, 1], 0.05, tol=1e-8), atol=1e-4)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_are_independent_and_may_each_have_a_psf(axis, rng):
    planes, psfs = rng.random((2, 12, 13)), [PSF, tvr.psf.motion(4, 20)]
    keywords = {"boundary": "periodic", "tol": 1e-8}
    together = tvr.deblur(np.moveaxis(planes, 0, axis), psfs, 0.02, channel_axis=axis, **keywords)
    alone = [
        tvr.deblur(p, psf, 0.02, **keywords).image for p, psf in zip(planes, psfs, strict=True)
    ]
    np.testing.assert_allclose(np.moveaxis(together.image, axis, 0), alone, atol=1e-3)


def test_weight_zero_denoises_nothing():
    assert np.array_equal(tvr.denoise(IMAGE, 0).image, IMAGE)


@pytest.mark.parametrize(("limit", "value"), [("max_iter", 2), ("max_time", 0)])
def test_a_limit_warns_unless_tol_is_zero(limit, value):
    with pytest.warns(tvr.ConvergenceWarning, match=limit) as caught:
        result = tvr.deblur(IMAGE, PSF, 0.01, **{limit: value})
    assert caught[0].filename == __file__
    assert (result.converged, result.stop_reason) == (False, limit)
    assert not tvr.deblur(IMAGE, PSF, 0.01, tol=0, **{limit: value}).converged


def test_a_callback_sees_each_step_and_can_stop():
    seen = []

    def callback(step):
        seen.append((step.iteration, step.objective, step.image))
        return step.iteration == 3

    result = tvr.deblur(IMAGE, PSF, 0.01, callback=callback)
    assert [step[0] for step in seen] == [1, 2, 3]
    assert (result.stop_reason, result.objective) == ("callback", seen[-1][1])
    assert np.array_equal(result.image, seen[-1][2])


def test_watching_a_run_does_not_change_it(camera, capsys):
    sharp = camera[100:160, 200:270]
    blurred = tvr.degrade(sharp, PSF, 0.01, rng=0)
    plain = tvr.deblur(blurred, PSF, 1e-3)
    watched = tvr.deblur(
        blurred, PSF, 1e-3, reference=sharp, callback=lambda step: step.objective < 0, progress=True
    )
    assert np.array_equal(plain, watched)
    error = np.sum((sharp - blurred) ** 2) / np.sum((sharp - plain.image) ** 2)
    assert watched.history["isnr"][-1] == pytest.approx(10 * np.log10(error))
    assert tvr.isnr(sharp, blurred, plain) == pytest.approx(10 * np.log10(error))
    assert "admm" in capsys.readouterr().err
    assert len(repr(plain)) < 120


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_degrade_is_scipys_convolution_plus_seeded_noise(boundary, mode, rng):
    psf, image = rng.random((4, 5)), rng.random((90, 80))
    clean = tvr.degrade(image, psf, boundary=boundary)
    np.testing.assert_allclose(clean, ndimage.convolve(image, psf / psf.sum(), mode=mode))
    noisy = [tvr.degrade(image, psf, 0.1, boundary=boundary, rng=1) for _ in range(2)]
    assert np.array_equal(*noisy)
    assert np.std(noisy[0] - clean) == pytest.approx(0.1, rel=0.03)


def test_using_the_package_loads_nothing_heavy():
    code = (
        "import sys, tvrestore; tvrestore.denoise([0, 1, 0], 0.1); "
        "print({'cupy', 'dask', 'matplotlib', 'skimage'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_command_starts_without_scipys_slowest_modules():
    code = "import sys, tvrestore.cli.restore; print({'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_without_kernels_numpy_runs_and_says_so_once():
    code = (
        "import sys, warnings; sys.modules['_tvrestore_kernels._processor'] = None\n"
        "import tvrestore; warnings.simplefilter('always')\n"
        "print(*(tvrestore.denoise([0, 1, 0], 0.1).backend for _ in range(2)))\n"
        "tvrestore.denoise([0, 1, 0], 0.1, backend='cpu')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["numpy", "numpy"]
    assert done.stderr.count("UserWarning: tvrestore runs on NumPy") == 1
    assert "BackendError: backend='cpu' cannot run" in done.stderr


@pytest.mark.parametrize("module", [tvr, tvr.psf, tvr.io, tvr.mri, tvr.toolkit, tvr.backends])
def test_every_public_name_has_a_docstring(module):
    assert all(getattr(module, name).__doc__ for name in module.__all__)
