"""Another regulariser needs one small class, and no change to a solver."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum

from tvrestore.backends.reference import NumpyBackend
from tvrestore.operators.blur import Convolution
from tvrestore.operators.gradient import Gradient
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.model import Model
from tvrestore.problems.regulariser import Regulariser
from tvrestore.toolkit import Convex, solve

KNEE = 0.1


class Huber(Regulariser):
    def __init__(self, weight, grid, backend):
        def value(v):
            inner = np.minimum(abs(v), KNEE)
            return weight * np.sum(inner**2 / (2 * KNEE) + abs(v) - inner)

        def prox(v, step):
            return v - step * weight * np.clip(v / (KNEE + step * weight), -1, 1)

        super().__init__(Convex(value, prox), Gradient(grid, backend), weight, grid)

    def conjugate(self, p):
        return KNEE * np.sum(p**2) / (2 * self.weight)


@pytest.mark.parametrize(
    ("psf", "method"),
    [
        (None, "primal-dual"),
        *(
            (p, m)
            for p in (None, np.ones((3, 3)))
            for m in ("admm", "pmm", "proximal-ama", "ama", "ppg", "mfbs")
        ),
    ],
)
def test_every_method_minimises_a_huber_term(psf, method, rng):
    image, weight = rng.random((7, 8)), 0.05
    model = Model(
        None if psf is None else Convolution(Kernel.centred(psf[None])),
        boundary="reflect",
        regulariser=Huber,
    )
    solution = solve(ImageProblem(image[None], weight, model, NumpyBackend()), method, tol=1e-6)

    x = cp.Variable(image.size)
    fit = blur_matrix(image.shape, np.ones((1, 1)) if psf is None else psf, "reflect") @ x
    huber = sum(cp.sum(cp.huber(d @ x, KNEE)) for d in difference_matrices(image.shape, False))
    best = minimum(cp.sum_squares(fit - image.ravel()) / 2 + weight * huber / (2 * KNEE))
    assert solution.objective == pytest.approx(best, rel=1e-4)
