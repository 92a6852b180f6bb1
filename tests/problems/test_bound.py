"""The proved bound, and the stops that rest on it, against CVXPY's optimum."""

import json
import warnings

import numpy as np
import pytest
from oracle import Objective
from scipy import ndimage

import tvrestore as tvr

CVXPY = 2e-7
"""Its own relative error, at most."""


def drawn(seed):
    """An image with its channels first, its PSFs, its weight and its keywords."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    space = one_of((9, 11), (10, 8), (12, 7), (9, 9), (30,), (4, 5, 6))
    channels, noise = one_of(1, 1, 2, 3), one_of(*["gaussian"] * 3, "poisson", "impulse")
    sizes = [one_of(1, 2, 3, 3, 4)] * (len(space) - 1) + [3]
    kind = one_of("lopsided", "lopsided", "symmetric", "each", "signed", "grid", "none")
    psfs = [rng.random(sizes) ** 2 + 0.05 for _ in range(channels)]
    if kind == "symmetric":
        psfs = [np.prod(np.meshgrid(*[[1.0, 3, 1]] * len(space)), 0)]
    elif kind == "signed" and noise != "poisson":
        psfs[0].flat[0] = -0.2 * psfs[0].flat[1:].max()
    elif kind == "grid" and len(space) == 2:
        psfs = [rng.random((2, 2, 3, 3)) ** 2]
    psfs = None if kind == "none" else psfs if kind == "each" else psfs[:1] * channels
    sharp = np.kron(rng.random((channels, *space)), np.ones((1,) + (3,) * len(space)))
    image = sharp[:, *map(slice, space)]
    image = ndimage.gaussian_filter(image, [0] + [0.7 * (psfs is not None)] * len(space))
    if noise == "poisson":
        image, weight = rng.poisson(40 * image).astype(float), 10 ** rng.uniform(-1.7, -0.3)
    elif noise == "impulse":
        image, weight = np.where(rng.random(image.shape) < 0.1, 1, image), rng.uniform(0.1, 0.7)
    else:
        image, weight = rng.normal(image, 0.04), 10 ** rng.uniform(-3, -1)
    top = image.max()
    keywords = {
        "tv": one_of("isotropic", "anisotropic", "vectorial"),
        "boundary": ("unknown", "reflect", "periodic")[seed % 3],
        "noise": noise,
        "bounds": one_of(None, None, (0.2 * top, None), (0.1 * top, 0.7 * top)),
        "mask": one_of(None, rng.random(space) > 0.2),
        "spacing": one_of(None, None, tuple(rng.uniform(0.7, 2, len(space)))),
    }
    return image, psfs, weight, keywords


def solved(image, psfs, weight, keywords, **more):
    keywords = keywords | more | {"channel_axis": 0}
    with warnings.catch_warnings(action="ignore"):
        if psfs is None:
            return tvr.denoise(image, weight, **keywords)
        psf = tvr.psf.Grid(psfs[0]) if psfs[0].ndim > image.ndim else psfs
        return tvr.deblur(image, psf, weight, **keywords)


def check(seed, backend):
    image, psfs, weight, keywords = drawn(seed)
    best = Objective(image, psfs, weight, **keywords).minimum()
    image = image.astype((float, np.float32)[seed // 2 % 2])
    problem = image, psfs, weight, keywords | {"backend": backend}
    early, done = solved(*problem, certify=True, max_iter=3), solved(*problem, certify=True)
    assert max(early.lower_bound, done.lower_bound) <= best * (1 + CVXPY)
    assert done.converged
    assert best * (1 - 1e-5) <= done.objective <= done.lower_bound * 1.001001
    assert solved(*problem).objective <= best * 1.01


@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(n, marks=pytest.mark.slow) for n in range(24, 200))]
)
def test_the_bound_is_never_above_the_optimum(seed):
    check(seed, ("cpu", "numpy")[seed % 2])


@pytest.mark.parametrize(
    "seed", [200, *(pytest.param(n, marks=pytest.mark.slow) for n in range(201, 212))]
)
def test_nor_is_it_on_a_gpu(emulated, seed):
    check(seed, "cuda")


@pytest.fixture(scope="module")
def paper(camera):
    psf = tvr.psf.gaussian(4, size=9)
    image = tvr.degrade(camera[100:132, 200:232], psf, 1e-3, rng=0)
    return image, psf, Objective(image[None], [psf], 5e-5).minimum()


@pytest.mark.parametrize("method", ["pmm", "fista", tvr.ProximalAMA(precondition=True)], ids=str)
def test_other_methods_are_certified_too(paper, method):
    image, psf, best = paper
    result = tvr.deblur(image, psf, 5e-5, boundary="reflect", method=method, certify=True)
    assert result.converged
    assert result.lower_bound <= best <= result.objective <= 1.001 * result.lower_bound


@pytest.mark.parametrize(
    "method",
    [
        tvr.ProximalAMA(2e-7),
        tvr.AMA(2e-7),
        tvr.ProximalAMA(lambda k: 1 / (k + 1) ** 2),
        tvr.FISTA(1e-9),
        tvr.ChambollePock(1e-7),
        tvr.ADMM(1e6),
        tvr.PMM(1e6),
    ],
    ids=lambda method: method.name,
)
def test_a_run_that_hardly_moves_has_not_converged(paper, method):
    image, psf, best = paper
    with pytest.warns(tvr.ConvergenceWarning):
        result = tvr.deblur(image, psf, 5e-5, boundary="reflect", method=method, max_iter=300)
    assert result.objective > 1.05 * best


def test_the_bound_goes_with_the_units_and_adds_up_over_frames(paper):
    image, psf, best = paper
    frames = np.stack([image, image + 7]) * 255
    result = tvr.deblur(frames, psf, 255 * 5e-5, boundary="reflect", batch_axis=0, certify=True)
    assert 1 - 1e-3 <= result.lower_bound / (2 * 255**2 * best) <= 1
    assert tvr.deblur(image, psf, 5e-5).lower_bound is None


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"weight": 0}, ValueError),
        ({"prior": "sources"}, ValueError),
        ({"weight": 1e-3, "memory_limit": "3MB"}, MemoryError),
    ],
)
def test_what_cannot_be_proved_is_refused(camera, keywords, error):
    with pytest.raises(error, match="certify"):
        tvr.deblur(camera, tvr.psf.disk(3), mask="none", certify=True, **keywords)


@pytest.mark.parametrize("output", ["out.npy", "out.zarr"])
def test_the_command_reports_the_bound(paper, typed, tmp_path, monkeypatch, output):
    image, _, best = paper
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", image)
    options = "--psf gaussian:4,9 --weight 5e-5 --boundary reflect --certify --json"
    report = json.loads(typed(f"deblur in.npy -o {output} {options}"))
    assert report["lower_bound"] <= best <= report["objective"] <= 1.001 * report["lower_bound"]
