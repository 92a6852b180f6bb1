"""The general solver layer, on problems that are no images."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import minimum
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import tvrestore as tvr
from tvrestore import toolkit as tk
from tvrestore.functions.learning import Hinge
from tvrestore.functions.losses import KullbackLeibler

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((5, 6)), RNG.standard_normal((5, 4))
DATA, OFFSET = 3 * RNG.standard_normal(6), RNG.standard_normal(5)


@pytest.mark.parametrize(
    "function",
    [
        tk.SquaredDistance([0.7]),
        tk.AbsoluteDistance([0.7]),
        KullbackLeibler([0.7]),
        KullbackLeibler([0.0]),
        tk.L1Norm(0.4),
        tk.Logistic(),
        tk.Quadratic([[2.0]]),
        Hinge(np.array([-1.0]), 2.0),
    ],
    ids=lambda function: type(function).__name__,
)
@pytest.mark.parametrize("v", [-2.0, 0.1, 0.9, 3.0])
def test_a_prox_is_the_minimiser(function, v):
    found = optimize.minimize_scalar(
        lambda x: 0.6 * function.value(np.array([x])) + (x - v) ** 2 / 2,
        bounds=(0 if isinstance(function, KullbackLeibler) else -9, 9),
        options={"xatol": 1e-9},
    )
    assert function.prox(np.array([v]), 0.6)[0] == pytest.approx(found.x, abs=1e-6)


@pytest.mark.parametrize("matrix", [A, A.T])
def test_the_nuclear_prox_shrinks_singular_values(matrix):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    expected = left * np.maximum(values - 1.5, 0) @ right
    np.testing.assert_allclose(tk.NuclearNorm(3).prox(matrix, 0.5), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "proximal-ama", "ama", "pmm", "admm", "ppg", "mfbs"])
@pytest.mark.parametrize(
    "operator",
    [A, sparse.csr_array(A), aslinearoperator(A), (A.__matmul__, A.T.__matmul__)],
    ids=["dense", "sparse", "LinearOperator", "functions"],
)
def test_a_users_operator_and_prox(operator, method):
    def shorten(v, step):
        return v * (1 - step / max(np.linalg.norm(v), step))

    terms = tk.SquaredDistance(DATA), (tk.Convex(np.linalg.norm, shorten), operator), tk.L1Norm(0.3)
    x = cp.Variable(6)
    best = minimum(cp.sum_squares(x - DATA) / 2 + cp.norm(A @ x) + 0.3 * cp.norm1(x))
    assert tk.solve(tk.Problem(*terms), method).objective == pytest.approx(best, rel=1e-5)


def two_blocks(smooth):
    h1, h2 = (tk.Logistic(), tk.SquaredDistance(DATA[:4])) if smooth else (None, None)
    x, z = cp.Variable(6), cp.Variable(4)
    objective = cp.sum_squares(x - DATA) / 2 + 0.5 * cp.norm1(z)
    if smooth:
        objective += cp.sum(cp.logistic(x)) + cp.sum_squares(z - DATA[:4]) / 2
    best = minimum(objective, [A @ x + B @ z == OFFSET])
    return tk.TwoBlock(tk.SquaredDistance(DATA), tk.L1Norm(0.5), A, B, OFFSET, h1=h1, h2=h2), best


LIMIT = 2 / np.linalg.norm(A, 2) ** 2


@pytest.mark.parametrize(
    ("solver", "smooth"),
    [
        (tvr.ProximalAMA(), True),
        (tvr.ProximalAMA(metric1=np.eye(6) + 0.1, metric2=np.eye(4)), True),
        (
            tvr.ProximalAMA(
                lambda k: LIMIT * (0.5 + 0.4 / (k + 1)), metric1=lambda k: 1 + 1 / (k + 1)
            ),
            True,
        ),
        (tvr.ProximalAMA([0.9 * LIMIT, 0.5 * LIMIT]), False),
        (tvr.ProximalAMA(0.4 * LIMIT, relaxation=1.45), False),
        (tvr.ProximalAMA(tau=2), False),
        (tvr.AMA(), False),
        (tvr.PPG(), False),
        (tvr.PMM(), True),
        (tvr.ADMM(), True),
        (tvr.ADMM(0.5, 1.0), False),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_two_block_form(solver, smooth):
    problem, best = two_blocks(smooth)
    solution = tk.solve(problem, solver)
    x, z, _ = problem.variables(solution.state)
    assert solution.objective == pytest.approx(best, rel=1e-4)
    np.testing.assert_allclose(A @ x + B @ z, OFFSET, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tvr.ProximalAMA(2.0), r"\(0, 2\)"),
        (lambda: tvr.AMA(-1), "greater than 0"),
        (lambda: tvr.ProximalAMA(1.0, sigma=0.2), "at most 0.125"),
        (lambda: tvr.ProximalAMA(1.6, relaxation=1.2), r"\(0, 1.125\)"),
        (lambda: tvr.ProximalAMA([1.0, 1.5]), "grow"),
        (lambda: tvr.ProximalAMA(metric1=-1), "eigenvalue -1"),
        (lambda: tvr.PMM(relaxation=2), r"\(0, 2\)"),
        (lambda: tvr.ADMM(penalty=0), "greater than 0"),
        (lambda: tvr.MFBS(1), r"\(0, 1\)"),
    ],
)
def test_a_setting_outside_the_theorem_is_refused_with_the_bound(make, message):
    with pytest.raises(ValueError, match=message):
        tvr.denoise(np.eye(6), 0.1, method=make())


def test_a_false_adjoint_is_refused():
    with pytest.raises(ValueError, match="not the adjoint"):
        tk.LinearMap(np.cumsum, np.cumsum, 5)


def test_proximal_ama_takes_the_papers_steps(rng):
    from oracle import blur_matrix, difference_matrices

    b, psf, c, sigma = rng.random((6, 7)), tvr.psf.gaussian(1, 3), 2 - 1e-7, 1 / 16.00002
    blur = blur_matrix(b.shape, psf, "reflect")
    differences = sparse.vstack(difference_matrices(b.shape, False))
    x, q = b.ravel(), np.zeros(2 * b.size)
    for _ in range(9):
        y = x - c * blur.T @ (blur @ x - b.ravel())
        q = np.clip(q + sigma * differences @ (y - c * differences.T @ q), -0.01, 0.01)
        x = y - c * differences.T @ q
    keywords = {"tv": "anisotropic", "boundary": "reflect", "tol": 0, "max_iter": 9}
    found = tvr.deblur(b, psf, 0.01, method=tvr.ProximalAMA(c, sigma=sigma), **keywords)
    np.testing.assert_allclose(found.image.ravel(), x, atol=1e-12)


@pytest.mark.parametrize("relaxation", [0.5, 1.0, 1.5])
def test_pmm_keeps_its_pointwise_and_ergodic_bounds(relaxation):
    """Theorems 4.1 and 4.2 of the paper, at penalty 1, where its τ is 1."""
    x, v = cp.Variable(6), cp.Variable(5)
    link = A @ x == v
    minimum(cp.sum_squares(x - DATA) / 2 + cp.norm1(v), [link])
    distance = np.hypot(np.linalg.norm(link.dual_value), np.linalg.norm(v.value))
    unit, seen = distance / (1 - abs(1 - relaxation)), []

    def check(iterate):
        k, means = iterate.iteration, iterate.state.ergodic
        seen.append(max(iterate.residuals))
        assert min(seen) <= 2 * unit / np.sqrt(k)
        assert np.linalg.norm(A @ means.x - means.v[0]) <= 4 * unit / k
        assert np.linalg.norm(means.g_multiplier[0] - means.f_multiplier[0]) <= 4 * unit / k

    problem = tk.Problem(tk.SquaredDistance(DATA), (tk.L1Norm(), A))
    solver = tvr.PMM(1.0, relaxation, ergodic=True)
    means = tk.solve(problem, solver, tol=0, max_iter=300, callback=check).state.ergodic
    assert len(seen) == 300
    np.testing.assert_allclose(means.x, x.value, atol=0.1)
