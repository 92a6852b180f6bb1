"""Every method and term against CVXPY's optimum."""

import functools

import numpy as np
import pytest
from oracle import Objective
from scipy import ndimage

import tvrestore as tvr

PSFS = {
    "symmetric": np.outer([1, 2, 1], [1, 3, 1]),
    "lopsided": np.array([[0, 1, 0], [3, 6, 0], [1, 0, 2]]),
    "even": np.array([[1, 2, 1, 0], [2, 9, 3, 1]]),
    "none": None,
}


def blocks(shape, seed=0):
    rng = np.random.default_rng(seed)
    coarse = rng.random([-(-n // 3) for n in shape])
    return np.kron(coarse, np.ones((3,) * len(shape)))[tuple(map(slice, shape))], rng


def restore(image, psf, weight, **keywords):
    if psf is None:
        return tvr.denoise(image, weight, **keywords)
    return tvr.deblur(image, psf, weight, **keywords)


@functools.cache
def small_problem(name, tv, boundary):
    psf, (image, rng) = PSFS[name], blocks((9, 11))
    image = image if psf is None else ndimage.convolve(image, psf / psf.sum())
    image += 0.05 * rng.standard_normal(image.shape)
    objective = Objective(image[None], None if psf is None else [psf], 0.03, tv, boundary)
    return image, objective, objective.minimum()


@pytest.mark.parametrize(
    "method",
    [
        *("auto", "proximal-ama", "ama", "pmm", "admm", "ppg", "mfbs", "fista", "chambolle-pock"),
        tvr.ProximalAMA(precondition=True),
        tvr.AMA(precondition=True),
    ],
    ids=lambda method: method if isinstance(method, str) else f"preconditioned {method.name}",
)
@pytest.mark.parametrize("boundary", ["reflect", "periodic", "unknown"])
@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
@pytest.mark.parametrize("name", PSFS)
def test_every_method_reaches_the_optimum(name, tv, boundary, method):
    image, objective, best = small_problem(name, tv, boundary)
    result = restore(image, PSFS[name], 0.03, tv=tv, boundary=boundary, method=method, tol=1e-5)
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-4)
    if boundary != "unknown":
        assert objective.at([result.image]) == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize("method", ["proximal-ama", "ama", "pmm", "admm"])
@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_float32_reaches_the_optimum_on_both_back_ends(backend, method):
    image, objective, best = small_problem("lopsided", "isotropic", "reflect")
    keywords = {"boundary": "reflect", "method": method, "backend": backend, "tol": 1e-5}
    result = tvr.deblur(image.astype(np.float32), PSFS["lopsided"], 0.03, **keywords)
    assert (result.backend, result.image.dtype) == (backend, np.float32)
    assert objective.at([result.image]) == pytest.approx(best, rel=1e-4)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


TERMS = {
    "vectorial": {"tv": "vectorial"},
    "poisson": {"noise": "poisson"},
    "impulse": {"noise": "impulse"},
    "bounds": {"bounds": (6, 14)},
    "mask": {"mask": True},
    "spacing": {"spacing": (2.5, 1, 0.5)},
    "poisson and all": {"noise": "poisson", "mask": True, "bounds": (1, 15), "tv": "vectorial"},
    "impulse and all": {
        "noise": "impulse",
        "mask": True,
        "bounds": (4, None),
        "spacing": (3, 1, 2),
    },
}


@pytest.mark.parametrize("boundary", ["reflect", "unknown", "no blur"])
@pytest.mark.parametrize("shape", [(25,), (7, 8), slow((3, 4, 5))], ids=["1-D", "2-D", "3-D"])
@pytest.mark.parametrize("name", [slow(name) if "impulse and" in name else name for name in TERMS])
def test_every_term_reaches_the_optimum(name, shape, boundary):
    keywords = dict(TERMS[name])
    rng = np.random.default_rng(1)
    image = rng.poisson([20 * blocks(shape, seed)[0] for seed in (2, 3)]).astype(float)
    psfs = [rng.random((3,) * len(shape)) ** 3 for _ in image] if boundary != "no blur" else None
    keywords["boundary"] = boundary.replace("no blur", "reflect")
    if "mask" in keywords:
        keywords["mask"] = rng.random(shape) > 0.25
        image[:, ~keywords["mask"]] = np.nan
    if "spacing" in keywords:
        keywords["spacing"] = keywords["spacing"][-len(shape) :]
    weight = {"poisson": 0.1, "impulse": 0.4}.get(keywords.get("noise"), 1.0)
    best = Objective(image, psfs, weight, **keywords).minimum()
    for method in ["admm", "pmm"] + ["proximal-ama"] * ("noise" not in keywords):
        result = restore(
            image, psfs, weight, channel_axis=0, method=method, tol=1e-5, max_iter=20000, **keywords
        )
        assert result.objective == pytest.approx(best, rel=1e-4), method
        low, high = keywords.get("bounds", (0 if name == "poisson" else -np.inf, None))
        assert np.array_equal(result.image, result.image.clip(low, high))


@pytest.mark.parametrize("method", ["ama", "proximal-ama"])
@pytest.mark.parametrize("noise", ["poisson", "impulse"])
def test_a_method_that_cannot_take_a_term_names_those_that_can(noise, method):
    with pytest.raises(ValueError, match=r"'admm' and method='pmm'"):
        tvr.denoise(np.eye(5), 0.1, noise=noise, method=method)


@pytest.mark.parametrize("weight", [slow(1e-5), slow(1e-4), 1e-3, slow(1e-2), slow(1e-1)])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic", "no blur"])
def test_converged_means_within_three_times_tol(camera, boundary, weight):
    psf = None if boundary == "no blur" else tvr.psf.gaussian(2, 7)
    keywords = {"boundary": boundary.replace("no blur", "reflect")}
    weight *= 10 if psf is None else 1
    image = tvr.degrade(camera[100:164, 200:280], psf, 0.01, rng=0, **keywords)
    best = restore(image, psf, weight, method="pmm", tol=0, max_iter=3000, **keywords).objective
    counts = set()
    for scale in (1, 255, 1e-6):
        result = restore((image * scale).astype(np.float32), psf, weight * scale, **keywords)
        assert result.converged
        assert -1e-4 < result.objective / scale**2 / best - 1 <= 3e-3
        counts.add(result.iterations)
    assert len(counts) == 1


@pytest.mark.parametrize("method", ["proximal-ama", "ama", "pmm", "admm"])
@pytest.mark.parametrize("weight", [1e-4, 1e-3, 1e-2, 1e-1])
@pytest.mark.slow
def test_each_method_stops_within_three_times_tol(camera, method, weight):
    psf = tvr.psf.motion(5, 30)
    image = tvr.degrade(camera[100:140, 220:268], psf, 0.01, rng=0).astype(np.float32)
    best = tvr.deblur(image.astype(float), psf, weight, tol=0, max_iter=3000).objective
    result = tvr.deblur(image, psf, weight, method=method)
    assert result.converged
    assert result.objective / best - 1 <= 3e-3


@pytest.mark.parametrize("method", ["auto", "admm", "pmm", "proximal-ama"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_the_duality_gap_certifies_denoising(method, tol):
    image, objective, best = small_problem("none", "isotropic", "reflect")
    assert objective.at([tvr.denoise(image, 0.03, tol=tol, method=method).image]) <= best * (
        1 + tol
    )
