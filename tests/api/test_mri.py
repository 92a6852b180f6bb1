import cvxpy as cp
import numpy as np
import pytest
from oracle import difference_matrices, minimum
from skimage import data, transform

import tvrestore as tvr
from tvrestore import mri


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def phantom(size):
    return transform.resize(data.shepp_logan_phantom(), (size, size), 0, anti_aliasing=False)


def centred_dft(n):
    places = np.arange(n) - n // 2
    return np.exp(-2j * np.pi * np.outer(places, places) / n) / np.sqrt(n)


@pytest.mark.parametrize("method", ["admm", "pmm"])
@pytest.mark.parametrize("kind", ["complex", "real", "coils", "anisotropic"])
@pytest.mark.parametrize("shape", [(7, 9), (6, 5)])
def test_the_optimum_is_cvxpys(shape, kind, method, rng):
    def noise(*size):
        return rng.standard_normal((*size, *shape)) + 1j * rng.standard_normal((*size, *shape))

    maps = noise(3) if kind == "coils" else np.ones((1, *shape))
    kspace, mask = noise(len(maps)), mri.random_mask(shape, 0.5, rng=1)
    fourier = np.kron(*map(centred_dft, shape))[mask.ravel()]
    x = cp.Variable(mask.size, complex=kind != "real")
    fit = sum(
        cp.sum_squares(fourier * s.ravel() @ x - k[mask]) for s, k in zip(maps, kspace, strict=True)
    )
    sizes = cp.abs(cp.vstack([d @ x for d in difference_matrices(shape, periodic=True)]))
    objective = fit / 2 + 0.1 * cp.sum(
        sizes if kind == "anisotropic" else cp.norm(sizes, 2, axis=0)
    )
    best = minimum(objective)
    keywords = {"sensitivities": maps} if kind == "coils" else {"real": kind == "real"}
    keywords["tv"] = "anisotropic" if kind == "anisotropic" else "isotropic"
    result = tvr.reconstruct_mri(
        kspace, mask, 0.1, coil_axis=0, method=method, tol=1e-6, **keywords
    )
    x.value = result.image.ravel()
    assert (result.objective, objective.value) == pytest.approx((best, best), rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "pmm"])
def test_the_phantom_comes_back_from_a_quarter_of_k_space(method):
    true = phantom(256)
    mask = mri.random_mask(true.shape, 0.25, rng=0)
    result = tvr.reconstruct_mri(mri.to_kspace(true).astype(np.complex64), mask, method=method)
    assert error(result.image, true) < 1e-3


def test_phase_scale_and_layout():
    true = phantom(63)[:, 1:] * np.exp(0.7j)
    mask = mri.random_mask(true.shape, 0.5, decay=1, rng=0)
    kspace = np.where(mask, mri.to_kspace(true), np.nan)
    assert error(result := tvr.reconstruct_mri(kspace, mask).image, true) < 1e-3
    assert error(tvr.reconstruct_mri(kspace * 1e-7, mask).image, result * 1e-7) < 1e-6
    plain = np.fft.fft2(true, norm="ortho")
    assert error(tvr.reconstruct_mri(plain, np.fft.ifftshift(mask), centred=False), true) < 1e-3


def test_a_missing_zero_frequency():
    true, mask = phantom(64), mri.random_mask((64, 64), 0.6, rng=0)
    mask[32, 32] = False
    with pytest.warns(UserWarning, match="zero frequency"):
        assert error(tvr.reconstruct_mri(mri.to_kspace(true), mask, 1e-4), true) < 2e-3


@pytest.mark.slow
def test_coils_are_estimated_from_the_centre():
    true, (y, x) = phantom(64), np.mgrid[-1:1:64j, -1:1:64j]
    maps = np.array(
        [np.exp(-((y - a) ** 2 + (x - b) ** 2) / 2 + 1j * a * x) for a in (-1, 1) for b in (-1, 1)]
    )
    maps /= np.sqrt((abs(maps) ** 2).sum(0))
    mask = mri.line_mask(true.shape, 0.45, centre=14, rng=0)
    kspace = np.stack([mri.to_kspace(true * coil) * mask for coil in maps], axis=-1)
    found = abs(tvr.reconstruct_mri(kspace, coil_axis=-1).image)
    assert error(found, true) < 0.12 * error(mri.zero_filled(kspace, coil_axis=-1), true)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": np.ones((3, 3))}, "does not fit"),
        ({"mask": np.zeros((8, 8))}, "false everywhere"),
        ({"kspace": np.full((8, 8), np.nan)}, "8 NaN"),
        ({"kspace": np.ones((2, 8, 8)), "coil_axis": 0}, "pass sensitivities"),
        ({"kspace": np.ones((2, 8, 8)), "sensitivities": np.ones((3, 8, 8))}, "shape of kspace"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tvr.reconstruct_mri(**{"kspace": np.ones((8, 8)), "mask": np.eye(8)} | arguments)


def test_the_command(command, tmp_path):
    true, mask = phantom(48) * 1j, mri.random_mask((48, 48), 0.6, rng=0)
    np.save(tmp_path / "k.npy", mri.to_kspace(true) * mask)
    command("mri", "k.npy", "-o", "image.npy")
    command("mri", "k.npy", "-o", "image.png", "--method", "pmm", "--weight", 1e-4)
    assert error(np.load(tmp_path / "image.npy"), true) < 1e-3
    assert error(tvr.io.read(tmp_path / "image.png").data / 255, abs(true)) < 2e-2
