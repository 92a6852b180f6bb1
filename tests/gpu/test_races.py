"""The bound, the preconditioner and races on a GPU, against NumPy."""

import numpy as np
import pytest

import tvrestore as tvr

PSF = tvr.psf.motion(4, 30)
IMAGE = tvr.degrade(
    np.kron(np.random.default_rng(0).random((4, 5, 2)), np.ones((4, 4, 1))).astype(np.float32),
    PSF,
    0.01,
    channel_axis=-1,
    rng=0,
).clip(0)


def gradient_steps(problem):
    x, dual = problem.start, 0 * problem.differences(problem.start)
    while True:
        slope = problem.blur_adjoint(problem.blur(x) - problem.data)
        x = x - problem.solve(slope + problem.differences_adjoint(dual), 0.1)
        dual = problem.project(dual + 0.05 * problem.differences(x))
        yield x


@pytest.mark.parametrize(
    "keywords",
    [
        {"boundary": "periodic", "tv": "vectorial"},
        pytest.param({"mask": IMAGE[..., 0] < 0.8, "bounds": (0.2, 0.7)}, marks=pytest.mark.slow),
        pytest.param({"noise": "poisson", "boundary": "reflect"}, marks=pytest.mark.slow),
    ],
    ids=["periodic", "masked", "poisson"],
)
def test_a_certified_run_encloses_the_optimum(cupy, keywords):
    problem = PSF, 0.01
    best = tvr.deblur(np.float64(IMAGE), *problem, channel_axis=-1, tol=1e-5, **keywords).objective
    result = tvr.deblur(cupy.asarray(IMAGE), *problem, channel_axis=-1, certify=True, **keywords)
    assert result.backend == "cuda"
    assert result.lower_bound <= best <= result.objective * 1.00001 <= 1.00102 * result.lower_bound


@pytest.mark.parametrize("boundary", ["periodic", pytest.param("unknown", marks=pytest.mark.slow)])
def test_a_race_agrees_with_numpy(cupy, boundary):
    methods = [tvr.ProximalAMA(precondition=True), "fista", "chambolle-pock", gradient_steps]
    keywords = {"methods": methods, "boundary": boundary, "channel_axis": -1, "max_iter": 3}
    expected = tvr.compare(IMAGE, PSF, 0.01, backend="numpy", **keywords)
    race = tvr.compare(cupy.asarray(IMAGE), PSF, 0.01, **keywords)
    assert race.backend == "cuda"
    assert race.optimum == pytest.approx(expected.optimum, rel=2e-4)
    for label, curve in race.curves.items():
        np.testing.assert_allclose(curve["objective"], expected.curves[label]["objective"], 1e-3)
