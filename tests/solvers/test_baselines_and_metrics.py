"""The preconditioner, the metrics, and the two baselines, against their formulas."""

import numpy as np
import pytest
from oracle import Objective, blur_matrix, difference_matrices
from scipy import sparse

import tvrestore as tvr
from tvrestore import toolkit as tk

PSF = tvr.psf.gaussian(4, size=9)


@pytest.mark.parametrize(
    ("boundary", "times"), [("reflect", 40), ("periodic", 40), ("unknown", 20)]
)
def test_the_preconditioner_saves_steps_in_the_papers_setting(camera, boundary, times):
    image = tvr.degrade(camera[100:148, 200:248], PSF, 1e-3, boundary=boundary, rng=0)
    problem = {"psf": PSF, "weight": 5e-5, "boundary": boundary, "tol": 1e-3}
    quick = tvr.compare(image, methods=[tvr.ProximalAMA(precondition=True)], **problem)
    (result,) = quick.results.values()
    assert result.converged
    budget = {"optimum": quick.optimum, "max_iter": times * result.iterations}
    assert (
        tvr.compare(image, methods=["proximal-ama"], **problem, **budget).rows[0]["excess"] > 1e-3
    )


@pytest.mark.parametrize(
    "keywords",
    [{"bounds": (0.3, 0.6)}, {"mask": np.eye(8, 9) == 0}, {"tv": "vectorial", "spacing": (2, 1)}],
    ids=["bounds", "mask", "colour"],
)
def test_the_preconditioner_leaves_the_optimum_as_it_is(rng, keywords):
    image, psf = rng.random((2, 8, 9)), rng.random((3, 3))
    best = Objective(image, [psf] * 2, 0.03, boundary="unknown", **keywords).minimum()
    method = tvr.ProximalAMA(precondition=True)
    result = tvr.deblur(image, psf, 0.03, channel_axis=0, method=method, tol=1e-5, **keywords)
    assert result.objective == pytest.approx(best, rel=1e-4)


def test_a_metric_is_the_same_dense_sparse_or_diagonal(rng):
    image, diagonal = rng.random((5, 6)), rng.uniform(1, 3, 60)
    forms = np.diag(diagonal), sparse.diags_array(diagonal), diagonal
    budget = {"boundary": "reflect", "tol": 0, "max_iter": 4}
    dense, *others = (
        tvr.denoise(image, 0.1, method=tvr.ProximalAMA(metric2=form), **budget).image
        for form in (*forms, 9 * diagonal)
    )
    np.testing.assert_allclose(others[:2], [dense] * 2, atol=1e-6)
    assert abs(others[2] - dense).max() > 1e-3


def test_a_sigma_for_each_pixel_reaches_the_optimum(rng):
    image = rng.random((6, 7))
    method = tvr.ProximalAMA(1.0, sigma=rng.uniform(0.03, 0.12, image.shape))
    result = tvr.denoise(image, 0.1, method=method, tol=1e-6)
    assert result.objective == pytest.approx(Objective(image[None], None, 0.1).minimum(), rel=1e-5)
    with pytest.raises(ValueError, match="sigma"):
        tvr.denoise(image, 0.1, method=tvr.ProximalAMA(1.0, sigma=np.full(image.shape, 0.2)))


def test_inner_steps_may_be_a_sequence(rng):
    def after(steps, inner_steps):
        method = tvr.AMA(inner_steps=inner_steps)
        return tvr.deblur(image, PSF, 0.01, method=method, tol=0, max_iter=steps).image

    image = rng.random((12, 12))
    assert np.array_equal(after(2, [3, 3, 9]), after(2, 3))
    assert np.array_equal(after(5, [3, 3, 9]), after(5, lambda k: 3 if k < 2 else 9))
    assert not np.array_equal(after(5, [3, 3, 9]), after(5, 3))


def test_fista_is_beck_and_teboulles(rng):
    matrix, data = rng.standard_normal((8, 5)), rng.standard_normal(8)
    step = 0.9 / np.linalg.norm(matrix, 2) ** 2
    x, y, t = np.zeros(5), np.zeros(5), 1.0
    for _ in range(7):
        moved = y - step * matrix.T @ (matrix @ y - data)
        new, later = moved - moved.clip(-0.3 * step, 0.3 * step), (1 + np.sqrt(1 + 4 * t * t)) / 2
        x, y, t = new, new + (t - 1) / later * (new - x), later
    problem = tk.Problem((tk.SquaredDistance(data), matrix), tk.L1Norm(0.3))
    np.testing.assert_allclose(
        tk.solve(problem, tvr.FISTA(step), tol=0, max_iter=7).x, x, atol=1e-9
    )


def test_chambolle_and_pocks_method_is_theirs(rng):
    image, psf, tau, sigma = 40 * rng.random((5, 6)), rng.random((3, 3)), 0.5, 0.15
    blur = blur_matrix(image.shape, psf, "periodic")
    differences = sparse.vstack(difference_matrices(image.shape, True))
    x = lead = image.ravel()
    p, q = np.zeros(30), np.zeros(60)
    for _ in range(6):
        p = (p + sigma * (blur @ lead - image.ravel())) / (1 + sigma)
        q = (q + sigma * differences @ lead).clip(-2, 2)
        change = -tau * (blur.T @ p + differences.T @ q)
        x, lead = x + change, x + 2 * change
    keywords = {"tv": "anisotropic", "boundary": "periodic", "tol": 0, "max_iter": 6}
    result = tvr.deblur(image, psf, 2.0, method=tvr.ChambollePock(tau, sigma), **keywords)
    np.testing.assert_allclose(result.image.ravel(), x)
