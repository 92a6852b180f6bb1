"""What lets people judge a result and adjust it: the amount, the residual and the misfit."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scenes import blurred
from scipy import ndimage

import tvrestore as tvr

LOPSIDED = np.array([[0, 0, 1, 2], [1, 4, 2, 0]]) / 10


@pytest.mark.parametrize("way", ["whole", "tiles", "dask", "linear", "frames"])
def test_the_amount_mixes_the_result_with_the_input(astronaut, rng, way):
    image = rng.normal(255 * astronaut[100:164, 100:460], 9).clip(0, 255).astype(np.uint8)
    more = {"tiles": {"memory_limit": "4MB"}, "linear": {"linear": True}}.get(way, {})
    more |= {"batch_axis": 2} if way == "frames" else {"channel_axis": -1}
    given = da.from_array(image, 200) if way == "dask" else image
    whole, some, none = (
        np.asarray(tvr.restore(given, None, amount=a, **more)) for a in (1, 0.3, 0)
    )
    assert np.std(whole - image) > 3
    np.testing.assert_allclose(some, image + 0.3 * (whole - image), atol=1e-3)
    np.testing.assert_array_equal(none, image)


def test_gaps_stay_filled_at_any_amount(camera, rng):
    image = rng.normal(camera[100:164, 200:264], 0.03)
    image[20:24, 30:34] = np.nan
    assert np.isfinite(tvr.restore(image, None, amount=0.5)).all()
    with pytest.raises(ValueError, match="amount must not be negative"):
        tvr.restore(image, amount=-1)


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("unknown", "reflect")])
def test_the_residual_is_scipys(rng, boundary, mode):
    frames, mask = rng.random((2, 30, 34, 3)), rng.random((2, 30, 34, 3)) > 0.1
    layout = {"batch_axis": 0, "channel_axis": -1, "mask": mask}
    result = tvr.deblur(frames, LOPSIDED, 0.01, boundary=boundary, **layout)
    again = ndimage.convolve(result.image, LOPSIDED[None, ..., None], mode=mode)
    np.testing.assert_allclose(result.residual(), np.where(mask, frames - again, np.nan), atol=1e-9)


@pytest.mark.parametrize("scale", [1, 4e4])
def test_the_misfit_is_about_one_under_the_true_psf_alone(camera, rng, scale):
    image = scale * rng.normal(blurred(camera[60:260, 130:330], tvr.psf.disk(7))[1], 0.01)
    right, wrong = (
        tvr.deblur(image, psf, 1e-3 * scale) for psf in (tvr.psf.disk(7), tvr.psf.disk(17))
    )
    assert 0.8 < right.misfit < 1.1 and wrong.misfit > 1.25
    assert tvr.denoise(image, scale).misfit > 3  # which takes the picture too


def test_a_lazy_result_and_a_pickled_one_say_what_they_lack(rng):
    image = rng.random((40, 50))
    lazy = tvr.denoise(da.from_array(image, 25), 0.1)
    with pytest.raises(ValueError, match="compute"):
        lazy.residual()
    done = lazy.compute()
    np.testing.assert_allclose(done.residual(), image - done.image)
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(done)).residual()
