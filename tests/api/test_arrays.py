"""Arrays as other libraries hand them over, and frames."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray
from astropy.nddata import CCDData
from PIL import Image
from skimage.restoration import calibrate_denoiser

import tvrestore as tvr


@pytest.fixture
def frame(camera, rng):
    return camera[120:168, 220:280] + 0.05 * rng.standard_normal((48, 60))


@pytest.mark.parametrize("chunks", [None, 30])
def test_xarray_keeps_its_labels(frame, chunks):
    image = xarray.DataArray(
        [frame, 2 * frame], {"x": np.arange(60) / 2}, ("band", "y", "x"), "heat", {"units": "K"}
    )
    result = tvr.denoise(
        image.chunk(chunks) if chunks else image, 0.05, channel_axis="band"
    ).compute()
    plain = tvr.denoise(image.values, 0.05, channel_axis=0)
    xarray.testing.assert_allclose(result.image, image.copy(data=plain.image), atol=0.02)
    assert (result.image.name, result.image.attrs) == ("heat", {"units": "K"})


@pytest.mark.parametrize(
    "wrap",
    [
        np.ma.masked_array,
        lambda a, bad: CCDData(a, mask=bad, unit="adu"),
        lambda a, bad: da.ma.masked_array(da.from_array(a), bad),
    ],
)
def test_an_arrays_own_mask_is_used(frame, wrap):
    frame[20, 20] = 500
    np.testing.assert_allclose(
        tvr.denoise(wrap(frame, frame > 9), 0.05),
        tvr.denoise(frame, 0.05, mask=frame < 9),
        atol=0.02,
    )


def test_a_palette_gives_its_colours(astronaut):
    picture = Image.fromarray((255 * astronaut[:20, :30]).astype(np.uint8)).quantize(16)
    np.testing.assert_array_equal(tvr.denoise(picture, 0), picture.convert("RGB"))


def test_wide_integers_keep_their_low_bits(rng):
    small = rng.integers(0, 50, (9, 9))
    np.testing.assert_allclose(
        tvr.denoise(2**30 + small, 3, tol=1e-7) - 2**30,
        tvr.denoise(small / 1, 3, tol=1e-7),
        atol=0.02,
    )
    assert tvr.denoise(small, 3).dtype == np.float32


@pytest.mark.parametrize("lazy", [False, True])
def test_frames_are_restored_one_by_one_with_a_steady_weight(frame, lazy):
    frames, psf = np.stack([frame, frame[::-1], frame[:, ::-1] + 1], axis=1), tvr.psf.gaussian(1)
    result = tvr.deblur(
        da.from_array(frames) if lazy else frames, psf, batch_axis=1, mask="finite"
    ).compute()
    assert result.converged and not result.notes
    for number in range(3):
        alone = tvr.deblur(frames[:, number], psf, result.weight, mask="finite")
        np.testing.assert_allclose(result[:, number], alone, atol=0.02 * lazy + 1e-9)
    with pytest.raises(ValueError, match="batch_axis"):
        tvr.deblur(frames, psf)


def test_channels_in_turn_give_the_same_picture(frame, monkeypatch):
    image, psfs = np.dstack([frame, frame**2]), [tvr.psf.disk(5), tvr.psf.motion(5, 20)]
    keywords = {"weight": 0.02, "channel_axis": -1, "tol": 1e-5, "mask": frame > 0.05}
    together = tvr.deblur(image, psfs, **keywords)
    monkeypatch.setattr("tvrestore.planning.draft._LEAST_PIXELS", 1)
    apart = tvr.deblur(image, psfs, **keywords)
    assert (
        apart.objective == pytest.approx(together.objective, rel=5e-5)
        and apart.objective != together.objective
    )
    assert apart.history["objective"][-1] == pytest.approx(apart.objective)
    assert np.abs(apart - together).mean() < 1e-3


def test_a_result_works_as_an_array(frame):
    result = tvr.denoise(frame, 0.05)
    np.testing.assert_array_equal(1 - 2 * result, 1 - 2 * result.image)
    assert (result.shape, result[3, 4], result in {result}) == (
        frame.shape,
        result.image[3, 4],
        True,
    )
    _, (_, losses) = calibrate_denoiser(
        frame, tvr.denoise, {"weight": [0.03, 30]}, extra_output=True
    )
    assert losses[0] < losses[1]
    lazy = tvr.denoise(da.from_array(frame, chunks=24), 0.05)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).compute(), lazy.compute())


def test_a_complex_image_is_told_how(frame):
    with pytest.raises(TypeError, match="as channels"):
        tvr.denoise(frame + 1j)
