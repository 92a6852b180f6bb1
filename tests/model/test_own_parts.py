"""A prior and a forward model from outside the package, each one small class or two."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum, variation
from scenes import gain

import tvrestore as tvr
from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Convolution, Forward
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.prior import Prior
from tvrestore.operators.base import Operator
from tvrestore.operators.gradient import Gradient
from tvrestore.operators.kernel import Kernel
from tvrestore.planning.any_forward import treatment_of
from tvrestore.planning.options import Options
from tvrestore.planning.planner import plan_of
from tvrestore.planning.request import Request
from tvrestore.problems.inverse import InverseProblem
from tvrestore.running.resources import Resources
from tvrestore.running.route import run
from tvrestore.terms.regulariser import Regulariser
from tvrestore.toolkit import Convex, solve


class HuberTerm(Regulariser):
    def __init__(self, knee, weight, grid, backend):
        def value(v):
            inner = np.minimum(abs(v), knee)
            return weight * np.sum(inner**2 / (2 * knee) + abs(v) - inner)

        def prox(v, step):
            return v - step * weight * np.clip(v / (knee + step * weight), -1, 1)

        super().__init__(Convex(value, prox), Gradient(grid, backend), weight, grid)
        self.knee = knee

    def conjugate(self, p):
        return self.knee * np.sum(p**2) / (2 * self.weight)


@dataclass(frozen=True)
class Huber(Prior):
    knee: float = 0.1
    norm = "anisotropic"

    def term(self, weight, grid, backend):
        return HuberTerm(self.knee, weight, grid, backend)


class Gains(Operator):
    norm = 1.0

    def __init__(self, gains, shape, backend):
        self.gains, self.domain, self.range, self.backend = gains, shape, shape, backend

    def apply(self, x, out):
        return np.multiply(x, self.gains, out=out)

    adjoint = apply


@dataclass(frozen=True)
class Stripes(Forward):
    """A sensor whose columns differ in their gain."""

    depth: float
    first: int = 0

    def gains(self, count):
        return 1 - self.depth * ((np.arange(count) + self.first) % 7) / 6

    def operator(self, grid, dtype, backend):
        return Gains(self.gains(grid.shape[-1]).astype(dtype), grid.shape, backend)

    def halo(self, echo):
        return 0, 0

    def cropped(self, region):
        return replace(self, first=self.first + region[-1].start)


class Pairs(Operator):
    norm = 0.5**0.5

    def __init__(self, shape, backend):
        self.domain, self.range, self.backend = shape, (*shape[:-1], shape[-1] // 2), backend

    def apply(self, x, out):
        return np.divide(x[..., ::2] + x[..., 1::2], 2, out=out)

    def adjoint(self, y, out):
        return np.divide(y.repeat(2, -1), 2, out=out)


@dataclass(frozen=True)
class Binning(Forward):
    """Its unknown has twice the columns of its data."""

    def operator(self, grid, dtype, backend):
        return Pairs(grid.shape, backend)

    def domain(self, shape):
        return (*shape[:-1], 2 * shape[-1])


def restored(image, model, options, **resources):
    observation = Observation.of(image, None, None)
    return run(observation, (treatment_of(observation, model, options),), Resources(**resources))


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
def test_every_method_takes_the_prior(psf, method, rng):
    image, weight = rng.random((7, 8)), 0.05
    blur = None if psf is None else Convolution(Kernel.centred(psf[None]))
    model = Model(blur, prior=Huber(0.1), boundary="reflect")
    solution = solve(InverseProblem(image[None], weight, model, Backend()), method, tol=1e-6)

    x = cp.Variable(image.size)
    fit = blur_matrix(image.shape, np.ones((1, 1)) if psf is None else psf, "reflect") @ x
    huber = sum(cp.sum(cp.huber(d @ x, 0.1)) for d in difference_matrices(image.shape, False))
    best = minimum(cp.sum_squares(fit - image.ravel()) / 2 + weight * huber / 0.2)
    assert solution.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "pmm", "proximal-ama"])
@pytest.mark.parametrize("forward", [Stripes(0.6), Binning()], ids=["stripes", "binning"])
def test_a_forward_model_reaches_cvxpys_optimum(forward, method, rng):
    image = 3 + 2 * rng.random((6, 5))
    outcome = restored(image, Model(forward), Options(0.05, method=method, tol=1e-7))
    shape = (6, 10) if forward == Binning() else (6, 5)
    row = np.kron(np.eye(5), [0.5, 0.5]) if forward == Binning() else np.diag(forward.gains(5))
    x = cp.Variable(np.prod(shape))
    objective = cp.sum_squares(np.kron(np.eye(6), row) @ x - image.ravel()) / 2
    objective += 0.05 * variation([x], difference_matrices(shape, False), "isotropic")
    best = minimum(objective)
    x.value = outcome.image.reshape(shape).ravel()
    assert outcome.objective == pytest.approx(best, rel=1e-4) == objective.value


@pytest.mark.parametrize(
    "model",
    [Model(prior=Huber(0.02)), Model(Stripes(0.5)), Model(Stripes(0.5), prior=Huber(0.02))],
    ids=["prior", "forward", "both"],
)
def test_they_run_whole_and_in_tiles_and_get_a_weight(model, camera, rng):
    sharp = camera[100:164, 60:360].astype(np.float32)
    gains = model.forward.gains(300) if model.forward else 1
    image = rng.normal(sharp * gains, 0.05).astype(np.float32)
    whole = restored(image, model, Options(tol=1e-4))
    tiled = restored(image, model, Options(tol=1e-4), memory_limit="1MB")
    assert gain(sharp, image / gains, whole.image) > 4 and whole.converged
    assert np.isnan(tiled.objective) and abs(tiled.image - whole.image).max() < 0.01


def test_one_that_cannot_be_cut_says_so(camera):
    with pytest.raises(MemoryError, match="cannot be cut into tiles"):
        restored(camera, Model(Binning()), Options(0.1), memory_limit="1MB")


def test_a_plan_stores_them(rng, tmp_path):
    observation = Observation.of(image := rng.random((9, 12)), None, None)
    model, request = Model(Stripes(0.3), prior=Huber(0.2)), Request(Options(0.05))
    treatments = (treatment_of(observation, model, request.options),)
    plan_of("deblur", request, observation, [treatments]).save(tmp_path / "plan.json")
    again = tvr.deblur(image, plan=tmp_path / "plan.json")
    np.testing.assert_array_equal(again, run(observation, treatments, Resources()).image)
    assert again.plan.frames[0][0].model.prior == Huber(0.2)
