"""k-space as scanners and their programs lay it out."""

import numpy as np
import pytest
from skimage import data

import tvrestore as tvr

SHARP = data.shepp_logan_phantom()[::10, ::10]
LINES = (np.arange(40) % 2 == 0) | (abs(np.arange(40) - 20) < 5)
QUICK = {"weight": 0.003, "max_iter": 8, "tol": 0}
_Y, _X = np.mgrid[-1:1:40j, -1:1:40j]
MAPS = np.stack(
    [np.exp(-((_X - np.cos(a)) ** 2) - (_Y - np.sin(a)) ** 2 + 1j * a) for a in range(5)]
)


def measured(image, rng, std=0.003):
    kspace = np.stack([tvr.mri.to_kspace(one * image) for one in MAPS])
    return (kspace + std * (rng.standard_normal((*kspace.shape, 2)) @ [1, 1j])) * LINES


def test_the_origin_is_found_unless_it_is_said():
    kspace = np.fft.fft2(SHARP, norm="ortho")
    with pytest.warns(UserWarning, match="centred=False"):
        assert abs(tvr.reconstruct_mri(kspace, None, 1e-5).image - SHARP).max() < 1e-3
    as_said = tvr.reconstruct_mri(kspace, None, 1e-5, centred=True)
    assert abs(as_said.image - tvr.mri.zero_filled(kspace)).max() < 1e-3
    with pytest.raises(ValueError, match="along one axis"):
        tvr.reconstruct_mri(np.fft.fftshift(kspace, 0))


def test_what_is_unclear_is_refused(rng):
    kspace = measured(SHARP, rng)
    with pytest.raises(TypeError, match="imaginary"):
        tvr.reconstruct_mri(np.stack([kspace[0].real, kspace[0].imag], -1))
    with pytest.raises(ValueError, match=r"coil_axis=2.*batch_axis=2"):
        tvr.reconstruct_mri(kspace.transpose(1, 2, 0))
    assert tvr.reconstruct_mri(kspace, batch_axis=None, **QUICK).shape == kspace.shape


def test_masks_broadcast_and_spare_axes_stay(rng):
    kspace = measured(SHARP, rng)
    right = tvr.reconstruct_mri(kspace, sensitivities=MAPS, **QUICK)
    for mask in (LINES, LINES[None], kspace != 0):
        assert np.array_equal(tvr.reconstruct_mri(kspace, mask, sensitivities=MAPS, **QUICK), right)
    kspace, maps = (one.transpose(1, 2, 0)[:, :, None, :, None, None] for one in (kspace, MAPS))
    result = tvr.reconstruct_mri(kspace, coil_axis=3, sensitivities=maps, **QUICK)
    assert result.shape == (40, 40, 1, 1, 1) and np.array_equal(result.image.squeeze(), right)


def test_slices_are_taken_one_by_one(rng, typed, tmp_path):
    kspace = np.stack([measured(np.roll(SHARP, n, 0), rng) for n in range(4)])
    right = [tvr.reconstruct_mri(one, sensitivities=MAPS, **QUICK).image for one in kspace]
    found = tvr.reconstruct_mri(kspace, coil_axis=1, sensitivities=MAPS, **QUICK)
    assert np.array_equal(found, right) and found.notes == ("took axis 0 for slices",)
    np.save("k.npy", kspace[:, 0])
    typed("mri k.npy -o out.npy --batch-axis 0 --weight 0.003")
    assert np.array_equal(np.load("out.npy")[2], tvr.reconstruct_mri(kspace[2, 0], None, 0.003))


def test_each_coil_counts_by_its_own_noise(rng):
    std = np.reshape([0.05, 0.005, 0.005, 0.03, 0.005], (5, 1, 1))
    kspace = measured(SHARP, rng, std)
    ours, even = (tvr.reconstruct_mri(kspace / s, sensitivities=MAPS / s) for s in (1, std))
    assert tvr.isnr(SHARP, even, ours) > -1.5 and "noise" in ours.notes[0]
    assert not tvr.reconstruct_mri(measured(SHARP, rng, 0.01), sensitivities=MAPS).notes
