"""Labels, units, masks and shapes that broadcast; and mistakes that are mended or refused."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy import units
from scipy import ndimage, signal

import tvrestore as tvr

STREAK = tvr.psf.motion(7, 0)


@pytest.fixture
def image(camera, rng):
    return rng.normal(ndimage.convolve(camera[100:140, 200:248], STREAK), 0.01)


def labelled(values, *dims):
    return xr.DataArray(values, {d: np.arange(n) for d, n in zip(dims, values.shape, strict=True)})


def test_labelled_axes_go_by_their_names_and_coordinates(image, rng):
    mask, sharp = rng.random(image.shape) > 0.2, image.round(1)
    plain = tvr.deblur(image, STREAK, 0.01, mask=mask, reference=sharp)
    named = {"mask": labelled(mask, "y", "x")[::-1], "reference": labelled(sharp, "y", "x")}
    for psf in (labelled(STREAK, "y", "x"), labelled(STREAK[3], "x")):
        result = tvr.deblur(labelled(image, "y", "x").T, psf, 0.01, **named)
        assert (
            result.image.dims == ("x", "y") and np.abs(result.image.T - plain.image).mean() < 2e-3
        )
        assert result.history["isnr"][-1] == pytest.approx(plain.history["isnr"][-1], abs=0.1)
        assert tvr.isnr(named["reference"], labelled(image, "y", "x"), result) == pytest.approx(
            tvr.isnr(sharp, image, result.image.T.values)
        )
    with pytest.raises(ValueError, match=r"psf has the axes \('z', 'x'\)"):
        tvr.deblur(labelled(image, "y", "x"), labelled(STREAK, "z", "x"))
    blurred = tvr.degrade(labelled(image, "y", "x").T, labelled(STREAK, "y", "x"))
    np.testing.assert_allclose(blurred.T, ndimage.convolve(image, STREAK))


@pytest.mark.parametrize("library", [units, pint.UnitRegistry()], ids=["astropy", "pint"])
def test_a_unit_is_kept_and_a_references_is_converted(image, library):
    sharp = image.round(1)
    plain = tvr.denoise(image, 0.02, reference=sharp)
    result = tvr.denoise(image * library.m, 0.02, reference=100 * sharp * library.cm)
    assert (result.image == plain.image * library.m).all()
    np.testing.assert_allclose(result.history["isnr"], plain.history["isnr"])


@pytest.mark.parametrize("hold", [np.ma.masked_array, da.ma.masked_array])
def test_a_mask_is_kept_over_values_that_are_filled_in(image, rng, hold):
    gaps = rng.random(image.shape) < 0.1
    result = tvr.denoise(hold(np.where(gaps, 99, image), gaps), 0.02).compute().image
    assert np.array_equal(result.mask, gaps) and result.data.max() < 1


def test_a_nullable_tables_gaps_are_left_out(rng):
    table = pd.DataFrame(rng.normal(size=(50, 2))).convert_dtypes()
    table.iloc[7, 1] = pd.NA
    values = table.to_numpy(float, na_value=np.nan)
    expected = tvr.denoise(values, 0.2, batch_axis=1, mask="finite")
    np.testing.assert_allclose(tvr.denoise(table, 0.2, batch_axis=1), expected)


@pytest.mark.parametrize(
    "shape", [(48,), (40, 1), (40, 48), (2, 40, 48), (2, 1, 1, 48), (3, 40, 48)]
)
def test_a_mask_broadcasts(image, rng, shape):
    batch, mask = rng.normal(image, 0.01, (2, 3, 40, 48)), rng.random(shape) > 0.2
    whole = np.broadcast_to(mask[:, None] if shape == (2, 40, 48) else mask, batch.shape).copy()
    ours, right = (
        tvr.denoise(batch, 0.02, mask=m, batch_axis=0, channel_axis=1) for m in (mask, whole)
    )
    np.testing.assert_allclose(ours, right)


def test_each_frame_may_have_its_own_psf_and_background(image):
    frames, psfs = 1000 * np.stack([image, image + 1]), np.stack([STREAK, STREAK.T])
    floors = np.reshape([5.0, 1005], (2, 1, 1))
    keywords = {"prior": "sources", "gain": 1, "offset": -50}
    result = tvr.deblur(frames, psfs, 0.1, batch_axis=0, background=floors, **keywords)
    for frame, psf, floor, own in zip(frames, psfs, floors, result, strict=True):
        assert np.array_equal(own, tvr.deblur(frame, psf, 0.1, background=floor, **keywords))
    shared = (tvr.deblur(frames, psf, 9, batch_axis=0) for psf in (STREAK[None], STREAK))
    assert np.array_equal(*shared)


@pytest.mark.parametrize(("shape", "axis"), [((9, 8, 3), -1), ((9, 8, 4), -1), ((3, 9, 8), 0)])
def test_colours_are_not_smoothed_into_each_other(rng, shape, axis):
    picture = rng.random(shape)
    with pytest.warns(UserWarning, match=f"channel_axis={axis}"):
        result = tvr.denoise(picture, 0.1)
    assert np.array_equal(result, tvr.denoise(picture, 0.1, channel_axis=axis))
    volume = tvr.denoise(picture, 0.1, channel_axis=None)
    assert np.array_equal(volume, tvr.denoise(labelled(picture, "z", "y", "x"), 0.1))
    assert np.abs(volume - result).max() > 0.05
    bands = tvr.denoise(picture, 0.1, channel_axis=1)
    for named in (labelled(picture, "y", "band", "x"), tvr.io.Image(picture, "YCX")):
        assert np.array_equal(tvr.denoise(named, 0.1), bands)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.fft.ifftshift(tvr.psf.gaussian(1.5, 16)), "corner"),
        (tvr.psf.gaussian(1, 15) + 0.003, "offset"),
    ],
)
def test_a_psf_that_was_not_prepared_is_refused_unless_it_is_padded(image, psf, words):
    with pytest.raises(ValueError, match=f"{words}.*psf.prepare"):
        tvr.restore(image, psf)
    with warnings.catch_warnings(action="ignore"):
        assert tvr.deblur(image, np.pad(psf, 1), 0.1, mask="none").psf.max() == pytest.approx(
            psf.max() / psf.sum()
        )


def test_counts_may_be_a_rounding_error_below_zero():
    psf = tvr.psf.gaussian(1.5)
    counts = signal.fftconvolve(np.pad(np.full((9, 9), 50, "f4"), 14), np.float32(psf), "same")
    assert counts.min() < 0
    ours, right = (tvr.deblur(one, psf, 0.01, noise="poisson") for one in (counts, counts.clip(0)))
    np.testing.assert_allclose(ours, right, atol=0.01)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("weight", [1e7, 1e39, 1e300])
@pytest.mark.filterwarnings("ignore::tvrestore.ConvergenceWarning")
def test_a_huge_weight_gives_the_mean(image, noise, weight):
    counts = np.float32(100 + 50 * image)
    result = tvr.deblur(counts, STREAK, weight, noise=noise, boundary="reflect")
    np.testing.assert_allclose(result.image, counts.mean(), rtol=0.01)


def test_odd_values_are_restored_or_named(image):
    np.testing.assert_allclose(
        tvr.restore(1e140 * image, None) / 1e140, tvr.restore(image, None), atol=1e-3
    )
    with pytest.raises(ValueError, match="over the limit of 1e"):
        tvr.denoise(1e160 * image)
    with pytest.raises(ValueError, match="offset=2 leaves no light"):
        tvr.deblur(image, STREAK, prior="sources", offset=2)
    with pytest.raises(ValueError, match="frame 2: mask is false"):
        tvr.denoise([image, image, np.nan * image], 1, mask="finite", batch_axis=0)
    with pytest.raises(ValueError, match="frames are over the limit"):
        tvr.denoise(np.broadcast_to(0.0, (10**7, 4)), 1, batch_axis=0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: tvr.psf.disk(5000),
        lambda: tvr.psf.motion(1e4),
        lambda: tvr.psf.gaussian((200, 200, 200)),
        lambda: tvr.psf.moffat(900),
        lambda: tvr.psf.confocal(na=1, n=1.3, wavelength=520, voxel_size=(90, 90), pinhole=50),
    ],
)
def test_a_psf_past_the_limit_is_refused(draw):
    with pytest.raises(ValueError, match="limit"):
        draw()


def test_two_photons_give_zipfels_width():
    """Zipfel, Williams and Webb (2003): 2√(ln 2) × 0.325 λ / (√2 NA^0.91)."""
    optics = {"na": 0.9, "n": 1.333, "wavelength": 520, "voxel_size": (50, 50), "size": 25}
    line = tvr.psf.confocal(excitation=800, pinhole=25, **optics)[12, 12:20]
    width = 100 * np.interp(0.5, line[::-1] / line[0], np.arange(8)[::-1])
    assert width == pytest.approx(
        2 * np.sqrt(np.log(2)) * 0.325 * 800 / 2**0.5 / 0.9**0.91, rel=0.08
    )


def test_complex_images_are_scored():
    assert tvr.isnr([1j, 2], [1j + 1, 2], [1j, 2 + 0.1j]) == pytest.approx(20)
