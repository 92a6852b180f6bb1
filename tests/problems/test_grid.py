"""A grid of PSFs that is given: its operator, its optimum, and every way that a PSF can go."""

import gc
import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from emulation import fake_cupy
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import MODES, Objective, node_weights
from scenes import gain
from scipy import ndimage

import tvrestore as tvr
from tvrestore.backends.cpu import CpuBackend
from tvrestore.backends.protocol import Grid as Canvas
from tvrestore.backends.reference import Backend
from tvrestore.model.given_psf import checked_blur
from tvrestore.model.observation import Observation
from tvrestore.planning.options import OpenOptions, Options
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.running.memory import working_bytes
from tvrestore.running.resources import Resources
from tvrestore.running.route import run

Grid = tvr.psf.Grid
TURNING = Grid([[tvr.psf.motion(7, 45 * (i + j)) for j in range(3)] for i in range(2)])


def by_scipy(image, kernels, boundary="reflect"):
    parts = node_weights(image.shape, kernels.shape[: image.ndim])
    return sum(ndimage.convolve(w * image, kernels[at], mode=MODES[boundary]) for at, w in parts)


@pytest.fixture
def pair(camera, rng):
    sharp = camera[100:180, 150:390].astype(float)
    return sharp, rng.normal(by_scipy(sharp, TURNING.kernels), 0.004).astype("f4")


AXIS = st.tuples(st.integers(5, 40), st.integers(1, 5), st.integers(0, 4))


@pytest.mark.parametrize(
    "backend", [Backend(), CpuBackend(1), CpuBackend(3)], ids=["numpy", "1", "3"]
)
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(AXIS, min_size=1, max_size=3), st.integers(1, 2))
def test_it_is_scipys_sum_of_convolutions_and_has_its_adjoint(backend, boundary, axes, kinds):
    rng = np.random.default_rng(0)
    space, counts, radii = np.transpose(axes) if len(axes) < 3 else np.minimum(axes, (12, 3, 2)).T
    grids = [Grid(rng.random((*counts, *2 * radii + 1)) + 0.01) for _ in range(kinds)]
    x, y = rng.standard_normal((2, 2, *space))
    canvas = Canvas(x.shape, boundary == "periodic")
    blur = checked_blur(grids, x.shape, 0, advise=False).operator(canvas, x.dtype, backend)
    expected = [by_scipy(x[c], grids[c % kinds].kernels, boundary) for c in range(2)]
    np.testing.assert_allclose(blur(x), expected, atol=1e-12)
    assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.T(y)), abs=1e-10)
    for _ in range(20):
        x = blur.T(blur(x / np.linalg.norm(x)))
    assert np.linalg.norm(x) <= blur.norm**2 * (1 + 1e-9)


def test_a_long_axis_is_cut_and_threads_change_no_bit(rng):
    image, grid = rng.random((600, 700)), Grid(rng.random((2, 3, 5, 9)))
    one, three = (tvr.degrade(image, grid, workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_allclose(one, by_scipy(image, grid.kernels), atol=1e-12)


def test_the_work_follows_the_image_and_not_the_nodes(rng):
    for count in (2, 5, 12):
        blur = checked_blur(Grid(rng.random((count, count, 15, 15))), (1500, 1500), None, False)
        _, patchwork = blur._patchwork([np.arange(-7, 1507)] * 2)
        assert np.prod(patchwork.window) * patchwork.windows < 1.8 * 1500**2


CASES = [
    *({"method": m, "boundary": b} for m in ("admm", "pmm", "proximal-ama") for b in MODES),
    *({"method": m, "boundary": "reflect"} for m in ("ama", "ppg", "mfbs")),
    *({"method": m, "boundary": "unknown", "bounds": (0.3, 0.7)} for m in ("admm", "pmm")),
    *({"method": "admm", "boundary": "reflect", "noise": n} for n in ("poisson", "impulse")),
]


@pytest.mark.parametrize("keywords", CASES, ids=lambda case: "-".join(map(str, case.values())))
@pytest.mark.parametrize("space", [(8, 9), (3, 4, 5)], ids=["2-D", "3-D, masked"])
@pytest.mark.filterwarnings("ignore:psf .*psf.prepare")
def test_it_reaches_cvxpys_optimum(rng, space, keywords):
    image, counts = rng.random(space) + 0.1, (2, 3) if len(space) == 2 else (3, 1, 1)
    mask = rng.random(space) > 0.2 if len(space) == 3 else None
    grid = Grid(rng.random((*counts, *[3] * len(space))) ** 3)
    model = {name: value for name, value in keywords.items() if name != "method"}
    best = Objective(image[None], [grid.kernels], 0.02, mask=mask, **model).minimum()
    result = tvr.deblur(image, grid, 0.02, mask=mask, tol=1e-5, max_iter=20_000, **keywords)
    assert result.objective == pytest.approx(best, rel=2e-4)


def test_equal_psfs_give_the_plain_result(pair):
    psf = tvr.psf.motion(7, 30)
    plain, equal = (tvr.restore(pair[1], one) for one in (psf, Grid([[psf] * 3] * 2)))
    np.testing.assert_array_equal(equal.image, plain.image)
    assert plain.psf_grid is None
    # Also by way of the windows, which the least difference calls for.
    nearly = Grid([[psf, psf], [psf, psf + 1e-9 * (psf > 0)]])
    plain, equal = (tvr.deblur(pair[1], one, 1e-3, tol=1e-5) for one in (psf, nearly))
    assert equal.psf_grid and equal.objective == pytest.approx(plain.objective, rel=5e-5)


@pytest.mark.parametrize("call", [tvr.deblur, tvr.restore])
def test_it_beats_any_of_its_psfs_and_comes_back_in_the_result(pair, call):
    sharp, image = pair
    result = call(image, TURNING)
    assert min(gain(sharp, call(image, psf), result) for psf in TURNING.kernels[0]) > 3
    np.testing.assert_allclose(result.psf, TURNING.at(0.5, 0.5))
    again = pickle.loads(pickle.dumps(result)).psf_grid
    np.testing.assert_array_equal(call(image, again).image, result.image)


@pytest.mark.parametrize("boundary", list(MODES))
def test_tiles_and_dask_give_the_whole_result(camera, rng, boundary):
    sharp = camera[100:290, :500].astype(float)
    image = tvr.degrade(
        sharp, TURNING, 0.004, boundary=boundary.replace("unknown", "reflect"), rng=rng
    )
    keywords = {"boundary": boundary, "tol": 1e-4}
    whole = tvr.deblur(image.astype("f4"), TURNING, 2e-3, **keywords)
    tiled = tvr.deblur(image.astype("f4"), TURNING, 2e-3, memory_limit="9MB", **keywords)
    lazy = tvr.deblur(
        da.from_array(image.astype("f4"), (90, 170)), TURNING, 2e-3, **keywords
    ).compute()
    assert np.isnan(tiled.objective) and lazy.psf_grid
    for other in (tiled, lazy):
        assert np.sqrt(np.mean((other.image - whole.image) ** 2)) < 1e-3


def test_each_colour_may_have_its_own(pair):
    sharp, image = pair
    psfs = [TURNING, tvr.psf.disk(5)]
    both = np.dstack([image, tvr.degrade(sharp, psfs[1], 0.004, rng=0)])
    result = tvr.deblur(both, psfs, 1e-3, channel_axis=-1, tol=1e-5)
    for number, psf in enumerate(psfs):
        alone = tvr.deblur(both[..., number], psf, 1e-3, tol=1e-5)
        assert abs(gain(sharp, alone, result.image[..., number])) < 0.2
    assert [type(one) for one in (*result.psf_grid, *result.psf)] == [Grid] * 2 + [np.ndarray] * 2


def test_solvers_can_be_compared_on_it(pair):
    race = tvr.compare(pair[1][:40, :40], TURNING, 1e-3, methods=["admm", "ama"], max_iter=300)
    assert (
        np.ptp([curve["objective"][-1] for curve in race.curves.values()])
        < 0.05 * race.curves["admm"]["objective"][-1]
    )


def test_sources_in_a_stack_whose_psf_grows_with_depth(rng):
    optics = {"na": 1.3, "wavelength": 520, "n": 1.515, "n_sample": 1.33, "size": (15, 13, 13)}
    optics["voxel_size"] = (300, 110, 110)
    grid = tvr.psf.widefield(depth=(0, 15_000), **optics)
    np.testing.assert_allclose(grid.kernels[-1, 0, 0], tvr.psf.widefield(depth=15_000, **optics))
    between = tvr.psf.widefield(depth=0.31 * 15_000, **optics)
    assert np.linalg.norm(grid.at(0.31, 0, 0) - between) < 0.1 * np.linalg.norm(between)
    sharp = ndimage.gaussian_filter(3e5 * (rng.random((40, 32, 32)) < 0.002), 0.7) + 5
    counts = rng.poisson(tvr.degrade(sharp, grid))
    results = [
        tvr.restore(counts, psf, prior="sources") for psf in (grid, *grid.kernels[[0, -1], 0, 0])
    ]
    assert min(gain(sharp, one, results[0]) for one in results[1:]) > 1


@pytest.mark.parametrize(
    "options", [Options(1e-3, tol=0, max_iter=3), OpenOptions()], ids=["deblur", "restore"]
)
def test_the_estimate_of_memory_holds(camera, options):
    observation = Observation.of(tvr.degrade(camera, TURNING, 0.01, rng=0), None, None)
    (treatments,) = make_plan(observation, Request(options, TURNING)).frames
    tracemalloc.start()
    run(observation, treatments, Resources("cpu", 2))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 1 <= working_bytes(observation, treatments, "cpu") / peak < 2


def test_and_holds_on_a_gpu(emulated, pair):
    observation = Observation.of(pair[1][:48, :64], None, None)
    (treatments,) = make_plan(
        observation, Request(Options(1e-3, tol=0, max_iter=2), TURNING)
    ).frames
    gc.collect()
    before = fake_cupy.memory.peak = fake_cupy.memory.used
    run(observation, treatments, Resources("cuda"))
    assert (
        1 <= working_bytes(observation, treatments, "cuda") / (fake_cupy.memory.peak - before) < 2
    )


def test_sizes_may_differ_and_plain_lists_serve():
    grid = Grid([[np.ones((1, 1)), np.ones((2, 3))]])
    assert (grid.counts, grid.kernels.shape, grid.mosaic().shape) == ((1, 2), (1, 2, 2, 3), (4, 10))
    assert grid.kernels[0, 0, 1, 1] == 1
    np.testing.assert_array_equal(Grid(grid.kernels.tolist()).kernels, grid.kernels)


ONE = np.ones((3, 3))


@pytest.mark.parametrize(
    ("kernels", "words"),
    [
        ([], "not be empty"),
        ([[ONE, ONE], [ONE]], "equally long"),
        ([ONE, np.ones(3)], "same number of axes"),
        ([[[ONE]]], "3 levels"),
        ([[ONE, 0 * ONE]], r"at \(0, 1\) sums to zero"),
        ([ONE, np.nan * ONE], "NaN|finite"),
        ([np.ones((3, 3, 3))] * 2, "3 axes does not fit"),
        ([ONE] * 9, "more than the image's"),
    ],
)
def test_a_bad_grid_is_named(kernels, words):
    with pytest.raises(ValueError, match=words):
        tvr.deblur(np.ones((8, 8)), Grid(kernels), 1)
