import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tvrestore as tvr
from tvrestore import psf
from tvrestore.optics.measured import offset_of, shift_of


def fault_of(taps):
    return offset_of(taps) or shift_of(taps)


def test_gaussian_is_scipys():
    spike = np.zeros((17, 9, 13))
    spike[8, 4, 6] = 1
    np.testing.assert_allclose(
        psf.gaussian((2, 1, 1.5)), ndimage.gaussian_filter(spike, (2, 1, 1.5))
    )


@pytest.mark.parametrize("diameter", [1, 2.5, 6, 19])
def test_disk_is_the_covered_area(diameter):
    taps = psf.disk(diameter)
    fine = (np.arange(len(taps) * 100) + 0.5) / 100 - len(taps) / 2
    inside = np.hypot(fine, fine[:, None]) <= diameter / 2
    area = inside.reshape(len(taps), 100, -1, 100).mean((1, 3))
    np.testing.assert_allclose(taps, area / area.sum(), atol=2e-3 * taps.max())


@given(st.floats(5, 40), st.floats(-360, 360))
def test_motion_has_its_length_and_direction(length, angle):
    taps = psf.motion(length, angle)
    down, right = np.indices(taps.shape) - len(taps) // 2
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    assert taps.sum() == pytest.approx(1)
    assert np.sum(taps * (right * cos - down * sin) ** 2) == pytest.approx(length**2 / 12, abs=0.35)
    assert np.sum(taps * (right * sin + down * cos) ** 2) < 0.3


@pytest.mark.parametrize(
    "call",
    [
        lambda: psf.gaussian(-1),
        lambda: psf.gaussian(1, 2.5),
        lambda: psf.disk(0),
        lambda: psf.motion(1e9),
    ],
)
def test_senseless_shapes_are_refused(call):
    with pytest.raises(ValueError, match=r"must|too large"):
        call()


@pytest.mark.parametrize("sigma", [(1.5, 2.0), (2.0, 1.2, 1.2)])
def test_prepare_recovers_a_measured_psf(sigma, rng):
    true = psf.gaussian(sigma)
    placed = np.pad(true / true.max(), [(3, 18)] * true.ndim)
    measured = rng.poisson(5000 * placed + 100).astype(np.uint16)
    with pytest.raises(ValueError, match=r"offset.*psf\.prepare"):
        tvr.deblur(np.eye(12) if true.ndim == 2 else np.ones((4, 5, 6)), measured, 0.1)
    prepared = psf.prepare(measured)
    assert abs(prepared - psf.gaussian(sigma, prepared.shape)).sum() < 0.06
    assert all(n <= m for n, m in zip(prepared.shape, true.shape, strict=True))


def test_an_off_centre_peak_is_reported():
    with pytest.warns(UserWarning, match="off centre"):
        tvr.deblur(np.eye(12), np.pad(psf.gaussian(1), ((0, 16), (8, 8))), 0.1)


def test_an_integer_psf_larger_than_the_image_works(rng):
    image, taps = rng.random((10, 12)), np.rint(1000 * psf.gaussian(1)).astype(int)
    expected = tvr.deblur(image, taps / taps.sum(), 0.05)
    np.testing.assert_allclose(tvr.deblur(image, np.pad(taps, 20), 0.05), expected, atol=1e-9)


def test_camera_shake_is_no_reason_to_warn(rng):
    for _ in range(20):
        path = np.cumsum(np.cumsum(rng.standard_normal((2, 60)), axis=1), axis=1)
        path = (path - path.mean(1, keepdims=True)) * 9 / np.ptp(path, axis=1).max()
        taps = np.histogram2d(*path, bins=21, range=[(-10.5, 10.5)] * 2)[0]
        assert fault_of(ndimage.gaussian_filter(taps, 0.5)) is None


def test_real_psfs_are_judged_rightly(real_data):
    shake = np.load(real_data / "camera_shake.npz")
    assert not any(fault_of(shake[f"im1_k{k}_psf"]) for k in range(1, 9))
    measured = tvr.io.read(real_data / "volumes" / "measured_psf.tif").data
    assert fault_of(measured.astype(float))
    assert fault_of(psf.prepare(measured)) is None
