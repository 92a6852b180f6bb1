"""A blur that no transform makes diagonal is still the blur that is undone."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum, variation
from scenes import gain, grain
from scipy import ndimage

from tvrestore.backends.reference import Backend
from tvrestore.model.forward import Blur
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Refine
from tvrestore.operators.base import NoSpectrum, Operator
from tvrestore.operators.convolution import convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.planning.options import Options
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.problems.inverse import InverseProblem
from tvrestore.running.resources import Resources
from tvrestore.running.route import run
from tvrestore.solvers.loop import solve

ACROSS = np.pad(np.ones((1, 5)), ((2, 2), (0, 0))) / 5
PSFS = ACROSS, ACROSS.T


class Blend(Operator):
    def __init__(self, parts, shares):
        self._parts, self.backend = list(zip(parts, shares, strict=True)), parts[0].backend
        self.domain = self.range = parts[0].domain

    def apply(self, x, out):
        out[...] = sum(share * blur(x) for blur, share in self._parts)
        return out

    def adjoint(self, y, out):
        out[...] = sum(blur.T((share * y).astype(y.dtype)) for blur, share in self._parts)
        return out


@dataclass(frozen=True)
class Turning(Blur):
    """A streak along the rows on the left, which becomes one down the columns on the right."""

    width: int
    first: int = 0
    radius = (2, 2)

    def shares(self, count, margin=0):
        right = ((np.arange(count) + self.first - margin) / (self.width - 1)).clip(0, 1)
        return 1 - right, right

    def operator(self, grid, dtype, backend):
        parts = [convolution(Kernel(psf[None]), grid, dtype, backend) for psf in PSFS]
        return Blend(parts, self.shares(grid.shape[-1], 2 * (grid.extent is not None)))

    def psf(self, region=None):
        return Kernel(sum(PSFS)[None] / 2)

    def cropped(self, region):
        return replace(self, first=self.first + region[-1].start)


@pytest.mark.parametrize("method", ["admm", "pmm", "proximal-ama"])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_it_reaches_cvxpys_optimum(boundary, method, rng):
    image, blur = rng.random((7, 8)), Turning(8)
    problem = InverseProblem(image[None], 0.03, Model(blur, boundary=boundary), Backend())
    with pytest.raises(NoSpectrum):
        problem.fidelity.operator.spectrum(problem.grid, problem.dtype)
    matrix = sum(
        np.tile(share, 7)[:, None] * blur_matrix(image.shape, psf, boundary).toarray()
        for psf, share in zip(PSFS, blur.shares(8), strict=True)
    )
    x, differences = (
        cp.Variable(image.size),
        difference_matrices(image.shape, boundary == "periodic"),
    )
    best = minimum(
        cp.sum_squares(matrix @ x - image.ravel()) / 2
        + 0.03 * variation([x], differences, "isotropic")
    )
    assert solve(problem, method, tol=1e-6).objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("boundary", "is_grainy"), [("unknown", False), ("reflect", True)])
def test_it_is_refined_whole_and_in_tiles(camera, boundary, is_grainy, rng):
    sharp, blur = camera[120:168, 60:460], Turning(400)
    image = sum(
        share * ndimage.convolve(sharp, psf)
        for psf, share in zip(PSFS, blur.shares(400), strict=True)
    )
    image += grain(rng, image.shape, 0.01, 0.6) if is_grainy else rng.normal(0, 0.01, image.shape)
    observation = Observation.of(image.astype(np.float32), None, None)
    options = Options(1e-3, boundary=boundary, refine=True)
    ((mistaken,),) = make_plan(observation, Request(options, sum(PSFS), "finite")).frames
    right = mistaken.with_model(forward=blur)
    assert (right.stage(Refine).whitening is not None) == is_grainy
    wrong, plain, refined = (
        run(observation, (one,), Resources()).image
        for one in (mistaken, right.without(Refine), right)
    )
    assert gain(sharp, wrong, plain) > 2 and gain(sharp, plain, refined) > 0.7
    tiled = run(observation, (right,), Resources(memory_limit="1.6MB"))
    assert np.isnan(tiled.objective) and abs(gain(sharp, refined, tiled.image)) < 0.1
