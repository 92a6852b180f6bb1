"""Every method heeds a weight for each sample, or refuses it."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum, variation

from tvrestore import backends
from tvrestore.model.fit import Fit
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.model.prior import Roughness
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.loop import solve

COSTS = {
    "gaussian": lambda fit, data: cp.square(fit - data) / 2,
    "impulse": lambda fit, data: cp.abs(fit - data),
    "poisson": lambda fit, data: cp.kl_div(data, fit),
}
BOX = np.ones((3, 3)) / 9


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    ("noise", "psf", "method"),
    [
        ("gaussian", None, "auto"),
        *(("gaussian", BOX, m) for m in ("admm", "pmm", "proximal-ama", "ama", "ppg", "mfbs")),
        *((noise, BOX, m) for noise in ("impulse", "poisson") for m in ("admm", "pmm")),
    ],
)
def test_the_weighted_optimum_is_reached(noise, psf, method, backend, rng):
    data, weights = rng.uniform(0.2, 1, (1, 6, 7)), rng.uniform(0.2, 3, (1, 6, 7))
    blur = None if psf is None else Convolution(Kernel(psf[None]))
    model, chosen = Model(blur, Fit(noise), boundary="reflect"), backends.select(backend, 1, data)
    found = solve(
        InverseProblem(data, 0.05, model, chosen, weights=weights), method, tol=1e-5, max_iter=30000
    )
    x = cp.Variable(data.size)
    fit = blur_matrix((6, 7), np.ones((1, 1)) if psf is None else psf, "reflect") @ x
    objective = weights.ravel() @ COSTS[noise](fit, data.ravel())
    objective += 0.05 * variation([x], difference_matrices((6, 7), False), "isotropic")
    best = minimum(objective)
    x.value = found.x.ravel()
    assert found.objective == pytest.approx(best, rel=2e-4) == objective.value


@pytest.mark.parametrize(
    ("model", "method"),
    [(Model(None, Fit("poisson"), Roughness()), "auto"), (Model(), "primal-dual")],
)
def test_the_others_refuse_them(model, method, rng):
    data = rng.random((1, 6, 7))
    problem = InverseProblem(data, 0.05, model, backends.select("numpy", 1, data), weights=data)
    with pytest.raises(ValueError, match=r"no (mask, )?weights"):
        solve(problem, method)
