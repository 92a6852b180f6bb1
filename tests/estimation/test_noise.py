"""The noise model, against noise whose make-up is known."""

import dask.array as da
import numpy as np
import pytest
from scenes import grain
from scipy import ndimage

import tvrestore as tvr

KINDS = {
    "white": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.random(shape) - 0.5,
    "grain": lambda rng, shape: grain(rng, shape, 1),
    "fine grain": lambda rng, shape: grain(rng, shape, 1, 0.5),
    "coarse grain": lambda rng, shape: grain(rng, shape, 1, 1.2),
    "enlarged": lambda rng, shape: ndimage.zoom(rng.standard_normal([n // 2 for n in shape]), 2),
    "along rows": lambda rng, shape: ndimage.gaussian_filter1d(rng.standard_normal(shape), 1),
    "sharpened": lambda rng, shape: ndimage.convolve(
        rng.standard_normal(shape), [[0, -1, 0], [-1, 7, -1], [0, -1, 0]]
    ),
}


@pytest.mark.parametrize("std", [0.03, 0.08])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scene", ["camera", "astronaut"])
def test_the_level_is_within_a_tenth(scene, kind, std, rng, request):
    sharp = np.atleast_3d(request.getfixturevalue(scene)).mean(-1)
    noise = KINDS[kind](rng, sharp.shape)
    found = tvr.estimate_noise(sharp + std * noise / noise.std())
    assert (found.std, found.gain) == (pytest.approx(std, rel=0.1), 0)
    assert ("white" in repr(found)) == (kind in ("white", "uniform"))


@pytest.mark.parametrize("shape", [(3000,), (1, 3000), (30, 40, 50), (3, 90, 90)])
def test_any_rank_is_measured(shape, rng):
    ramp = np.linspace(0, 1, shape[-1]) > 0.4
    assert tvr.estimate_noise(
        ramp + rng.normal(0, 0.1, shape), channel_axis=None
    ).std == pytest.approx(0.1, rel=0.1)


def test_the_covariance_between_channels(astronaut, rng):
    mixing = 0.04 * np.array([[1, 0, 0], [0.8, 0.5, 0], [0, -0.6, 1.2]])
    found = tvr.estimate_noise(
        astronaut + rng.standard_normal(astronaut.shape) @ mixing.T, channel_axis=-1
    )
    np.testing.assert_allclose(found.covariance, mixing @ mixing.T, atol=3e-4)


@pytest.mark.parametrize(("gain", "offset", "peak"), [(1, 0, 20), (0.5, 100, 200), (7, 600, 1000)])
def test_gain_and_offset(camera, rng, gain, offset, peak):
    found = tvr.estimate_noise(
        gain * rng.poisson(peak * ndimage.gaussian_filter(camera, 1)) + offset
    )
    assert found.gain == pytest.approx(gain, rel=0.15)
    assert found.offset == pytest.approx(offset, abs=0.05 * gain * peak)
    assert found.variance(offset + gain * peak / 2) == pytest.approx(gain**2 * peak / 2, rel=0.2)


def test_clipped_padded_and_masked_areas_are_ignored(camera, rng):
    image = (1.3 * camera + rng.normal(0, 0.04, camera.shape)).clip(None, 1)
    image[:, :70], image[-90:] = 0.3, np.nan
    assert tvr.estimate_noise(image, mask="finite").std == pytest.approx(0.04, rel=0.1)
    scattered = np.isfinite(image) & (rng.random(image.shape) > 0.1)
    assert tvr.estimate_noise(image, mask=scattered).std == pytest.approx(0.04, rel=0.15)
    with pytest.raises(ValueError, match="mask='finite'"):
        tvr.estimate_noise(image)


def test_a_result_holds_it_and_a_lazy_image_gives_the_same(camera, rng):
    image = np.tile(camera, (2, 2)) + rng.normal(0, 0.05, (1024, 1024))
    assert tvr.estimate_noise(da.from_array(image, 300)).std == pytest.approx(0.05, rel=0.1)
    part = image[:100, :100]
    assert tvr.denoise(part).noise.std == tvr.estimate_noise(part).std
    assert tvr.denoise(part, 0.1).noise is None
