"""Every route through the public calls gives the CPU's picture, from arrays as people hold them."""

from unittest import mock

import numpy as np
import pytest
from scenes import blurred, eight_bits, jpeg, night

import tvrestore as tvr
from tvrestore.running import solve

BENT = np.array([[0, 0, 0, 1, 2], [0, 1, 3, 1, 0], [4, 2, 0, 0, 0]]) / 14
BRIEF = {"tol": 0, "max_iter": 4}


def assert_alike(call, cupy, image, *arguments, atol, **keywords):
    on_host = call(image, *arguments, backend="cpu", **keywords)
    on_device = call(cupy.asarray(image), *arguments, backend="cuda", **keywords)
    assert (on_device.backend, on_device.method) == ("cuda", on_host.method)
    np.testing.assert_allclose(on_device.image.get(), on_host.image, atol=atol)
    return on_host


def test_channels_of_an_odd_size_are_refined(cupy, astronaut):
    """Every other channel then starts between two complex numbers, where cuFFT cannot."""
    image = astronaut[100:121, 200:223].astype(np.float32)
    keywords = {"boundary": "periodic", "refine": True, "channel_axis": -1}
    assert_alike(tvr.deblur, cupy, image, BENT, 1e-3, atol=5e-3, **keywords, **BRIEF)


VIEWS = {
    "a crop": lambda a: a[1:-2, 2:-1],
    "every other column": lambda a: a[:, ::2],
    "turned": lambda a: a.transpose(1, 0, 2),
    "upside down": lambda a: a[::-1],
}
CALLS = {
    "denoise": lambda image, mask: tvr.denoise(image, 5, channel_axis=-1, **BRIEF).image,
    "masked": lambda image, mask: tvr.denoise(image, 5, mask=mask, channel_axis=-1, **BRIEF).image,
    "one channel": lambda image, mask: tvr.denoise(image[..., 1], 5, mask="finite", **BRIEF).image,
    "frames": lambda image, mask: tvr.denoise(image, 5, batch_axis=2, **BRIEF).image,
    "counts": lambda image, mask: (
        tvr.deblur(image, BENT, 0.1, noise="poisson", channel_axis=-1, **BRIEF).image
    ),
    "sources": lambda image, mask: (
        tvr.deblur(image[..., 0], BENT, 0.01, prior="sources", **BRIEF).image
    ),
    "degrade": lambda image, mask: tvr.degrade(image, BENT, linear=True, channel_axis=-1),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("view", "dtype"), list(zip(VIEWS, ("float32", "int32", "uint8", "float32"), strict=True))
)
def test_a_strided_view_gives_what_its_copy_does(cupy, astronaut, call, view, dtype):
    image = (255 * astronaut[100:115, 200:221]).astype(dtype)
    mask = (image > 20).astype(np.uint8)
    found = CALLS[call](*(VIEWS[view](cupy.asarray(a)) for a in (image, mask)))
    expected = CALLS[call](*(VIEWS[view](a).copy() for a in (image, mask)))
    np.testing.assert_allclose(found.get(), expected, atol=0.05)


def test_a_grid(cupy, camera):
    grid = tvr.psf.Grid([[tvr.psf.motion(7, 45 * (i + j)) for j in range(3)] for i in range(2)])
    image = camera[100:124, 150:190].astype(np.float32)
    assert_alike(tvr.deblur, cupy, image, grid, 1e-3, atol=1e-4, **BRIEF)


@pytest.mark.slow
def test_linear_light(cupy, rng):
    image = rng.integers(0, 256, (20, 24), np.uint8)
    assert_alike(tvr.denoise, cupy, image, 5, linear=True, atol=0.02, **BRIEF)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF does not hold")
@pytest.mark.parametrize("kind", ["moving", "night"])
def test_a_psf_that_is_not_trusted_everywhere(cupy, kind, camera, rng):
    psf = tvr.psf.motion(15, 30)
    sharp, image = blurred(camera[250:364, 250:364], psf)
    image[:, 50:] = sharp[:, 50:]
    image = 255 * rng.normal(image, 0.004)
    if kind == "night":
        image = night(camera, psf, rng, 400)[1][:100, 150:250]
    assert_alike(tvr.restore, cupy, image.astype(np.float32), psf, refine=False, atol=0.5)


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_the_check_of_a_result_and_its_amount(cupy, astronaut, rng, channel_axis):
    scene = astronaut[100:170, 200:290] if channel_axis else astronaut[100:170, 200:290, 0]
    image = 255 * jpeg(rng.normal(scene, 0.03), 70).astype(np.float32)
    keywords = {"channel_axis": channel_axis, "refine": False, "amount": 0.8}
    with mock.patch.object(solve, "keep_what_is_safe", wraps=solve.keep_what_is_safe) as check:
        assert_alike(tvr.restore, cupy, image, None, **keywords, atol=0.5)
    assert check.call_count == 2


@pytest.mark.slow
def test_coarse_colour(cupy, astronaut, rng, monkeypatch):
    monkeypatch.setattr("tvrestore.planning.robust._LARGE", 0)
    coarse, calls = solve.brightness_of, []
    monkeypatch.setattr(solve, "brightness_of", lambda *a, **k: calls.append(1) or coarse(*a, **k))
    seen = blurred(astronaut[30:283, 90:381], psf := np.kron(BENT, np.ones((3, 3))))[1]
    image = eight_bits(jpeg(rng.normal(seen, 0.004), 90))[:99, :101]
    assert_alike(tvr.restore, cupy, image, psf, channel_axis=-1, refine=False, atol=0.5)
    assert len(calls) == 2


@pytest.mark.slow
def test_the_rim_and_specks(cupy, camera, fillings, rng):
    image = rng.normal(blurred(camera[100:180, 200:284], BENT)[1], 0.02).astype(np.float32)
    assert_alike(tvr.deblur, cupy, image, BENT, 0.01, atol=1e-3)
    mask = rng.random(image.shape) > 0.004
    speckled = assert_alike(tvr.denoise, cupy, image, 0.01, mask=mask, atol=1e-3)
    assert len(fillings) == 2 and speckled.method == "primal-dual"


@pytest.mark.slow
def test_a_gpu_keeps_filled_areas_and_shows_a_denoiser_its_own_arrays(cupy, camera, rng):
    image, kinds = rng.normal(camera[100:132, 180:220], 0.05).astype(np.float32), set()
    image[:, -4:] = -9

    def damping(picture, sigma):
        kinds.add(type(picture))
        return picture * 0.9

    result = tvr.restore(cupy.asarray(image), None, refine=damping)
    assert kinds == {cupy.ndarray} and result.backend == "cuda"
    np.testing.assert_array_equal(result.image.get()[:, -4:], -9)
    np.testing.assert_allclose(result, tvr.restore(image, None, refine=damping), atol=2e-3)
