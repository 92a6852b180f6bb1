"""The quicker routes of large or speckled images must end where the plain ones do."""

import numpy as np
import pytest
from PIL import Image
from scenes import blurred, eight_bits, gain
from scipy import signal

import tvrestore as tvr
from tvrestore.running import solve

BENT = np.array([[0, 0, 0, 1, 2], [0, 1, 3, 1, 0], [4, 2, 0, 0, 0]]) / 14


@pytest.mark.parametrize(
    ("psf", "noise", "weight", "exact", "more"),
    [
        (BENT, 0.01, 1e-3, False, {}),
        (BENT, 0.01, 1e-3, False, {"spacing": (2, 1)}),
        (BENT, 0.01, 1e-3, True, {"bounds": (0.1, 0.8)}),
        (np.ones((1, 5)) / 5, 0.02, 4e-3, False, {"backend": "numpy"}),
        (tvr.psf.motion(15, 50), 0.002, 8e-5, True, {}),
    ],
    ids=["lopsided", "spaced", "bounded", "one row", "long echoes"],
)
def test_the_rim_first_reaches_tol(camera, fillings, psf, noise, weight, exact, more, rng):
    image = rng.normal(blurred(camera[40:300, 100:440], psf)[1], noise).astype(np.float32)
    result = tvr.deblur(image, psf, weight, **more)
    best = tvr.deblur(image, psf, weight, tol=2e-5, **more | {"backend": "auto"})
    assert fillings == [exact] and result.converged
    assert 0 < result.objective / best.objective - 1 < 1.2e-3
    assert result.history["iteration"][-1] == result.iterations
    assert (np.diff(result.history["iteration"]) > 0).all()
    misfits = [
        np.std(blurred(one.image, psf)[1] - blurred(image, psf)[0]) for one in (result, best)
    ]
    assert misfits[0] == pytest.approx(misfits[1], rel=0.02)


def test_a_limited_run_takes_the_plain_route(camera, fillings):
    image = signal.fftconvolve(camera[:120, :120], BENT, "valid")
    for more in ({"max_iter": 500}, {"method": "admm"}):
        tvr.deblur(image, BENT, 1e-3, **more)
    assert not fillings


@pytest.mark.parametrize(("side", "method"), [(5, "primal-dual"), (16, "admm")])
@pytest.mark.parametrize(("noise", "weight"), [(0.1, 0.08), (0.02, 0.012)])
def test_specks_leave_denoising_its_fast_method(camera, side, method, noise, weight, rng):
    image, mask = rng.normal(camera[60:316, 100:356], noise), rng.random((256, 256)) > 0.003
    mask[100 : 100 + side, 90 : 90 + side] = False
    image[~mask] = np.nan
    result, best = (tvr.denoise(image, weight, mask=mask, tol=tol) for tol in (1e-3, 1e-5))
    assert (result.method, best.method) == (method, "admm")
    assert result.objective / best.objective - 1 < 1.2e-3
    assert np.abs(result.image - best.image)[~mask].mean() < noise / 2


def test_each_channel_of_a_large_image_has_its_own_psf(rng):
    image = rng.random((2, 720, 700), np.float32)
    psfs = np.stack([tvr.psf.motion(31, angle) for angle in (44, 136)])
    made = tvr.degrade(image, psfs, channel_axis=0)
    for own, plane, psf in zip(made, image, psfs, strict=True):
        inner = blurred(own, psf)[0]
        np.testing.assert_allclose(inner, blurred(plane, psf)[1], atol=1e-5)


@pytest.fixture
def jpeg(astronaut, tmp_path, rng, monkeypatch):
    """Of an odd size: sharp, seen, the PSF, and a list of the solves that had their colour at half size."""
    monkeypatch.setattr("tvrestore.planning.robust._LARGE", 0)
    coarse, calls = solve.brightness_of, []
    monkeypatch.setattr(solve, "brightness_of", lambda *a, **k: calls.append(1) or coarse(*a, **k))
    sharp, image = blurred(astronaut[30:283, 90:381], psf := np.kron(BENT, np.ones((3, 3))))
    Image.fromarray(eight_bits(rng.normal(image, 0.004))).save(tmp_path / "a.jpg", quality=90)
    return 255 * sharp, np.asarray(Image.open(tmp_path / "a.jpg")), psf, calls


def test_a_jpegs_colour_loses_nothing_at_half_size(jpeg, rng, monkeypatch):
    sharp, image, psf, calls = jpeg
    result = tvr.restore(image, psf, channel_axis=-1)
    with monkeypatch.context() as patch:
        patch.setattr("tvrestore.planning.robust._LARGE", np.inf)
        whole = tvr.restore(image, psf, channel_axis=-1)
    assert len(calls) == 1 and gain(sharp, image, result) > 5
    assert gain(sharp, whole, result) > -0.15
    tvr.restore(rng.normal(image, 2), psf, channel_axis=-1, refine=False)
    assert len(calls) == 1


@pytest.mark.slow
def test_coarse_colour_takes_a_mask_and_tiles(jpeg, rng):
    sharp, image, psf, calls = jpeg
    mask = rng.random(image.shape[:2]) > 0.002
    masked = tvr.restore(image, psf, mask=mask, channel_axis=-1)
    assert len(calls) == 1 and gain(sharp, image, masked) > 5
    checkered = np.indices(mask.shape).sum(0) % 2 == 0
    sparse = tvr.restore(image, psf, mask=checkered, channel_axis=-1)
    assert len(calls) == 1 and gain(sharp, image, sparse) > 3
    wide = np.pad(image, ((0, 0), (0, 900), (0, 0)), "symmetric")
    whole = tvr.restore(wide, psf, channel_axis=-1).image
    tiled = tvr.restore(wide, psf, channel_axis=-1, memory_limit="40MB").image
    assert len(calls) > 3 and np.abs(tiled - whole).mean() < 0.2
