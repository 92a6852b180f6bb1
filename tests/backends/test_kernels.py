"""The compiled kernels against NumPy, and NumPy against SciPy and adjoint identities."""

import concurrent.futures
import contextlib
import multiprocessing
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import difference_matrices
from scipy import ndimage

import tvrestore as tvr
from tvrestore.backends import contract, cpu
from tvrestore.backends.cpu import CpuBackend, installed_instruction_sets
from tvrestore.backends.cuda import CudaBackend
from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.operators.convolution import convolution
from tvrestore.operators.gradient import Gradient
from tvrestore.operators.kernel import Kernel

MEMBERS = [name for name in vars(Backend) if name[0] != "_"]
PRIMITIVES = set(MEMBERS[MEMBERS.index("combine") :])
shapes = st.lists(st.integers(1, 12), min_size=1, max_size=3).map(tuple)
GRIDS = [
    Grid((1, 1)),
    Grid((1, 1, 1), periodic=True),
    Grid((1, 1, 37)),
    Grid((2, 37, 1), periodic=True),
    Grid((3, 33, 47), joint_channels=True),
    Grid((3, 24, 64), periodic=True, joint_channels=True, extent=(21, 50)),
    Grid((1, 131, 254), joint_axes=False),
    Grid((1, 134, 251), periodic=True, extent=(130, 249)),
    Grid((2, 160, 224), periodic=True, joint_axes=False, joint_channels=True),
    Grid((2, 9, 30, 67), spacing=(3.0, 1.0, 1.5)),
    Grid((1, 14, 35, 40), periodic=True, extent=(12, 33, 40)),
    Grid((2, 9001), periodic=True, joint_channels=True),
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("instruction_set", installed_instruction_sets())
@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: "x".join(map(str, grid.shape)))
def test_cpu_agrees_with_numpy(grid, instruction_set, dtype):
    errors = contract.largest_errors(CpuBackend(3, instruction_set), grid, dtype)
    assert max(errors.values()) < contract.TOLERANCE, errors


@given(shapes, st.integers(1, 4), st.booleans(), st.booleans(), st.booleans())
def test_cpu_agrees_with_numpy_on_any_small_grid(space, channels, periodic, axes, joint):
    grid = Grid((channels, *space), periodic, None, axes, joint)
    assert max(contract.largest_errors(CpuBackend(), grid, np.float64).values()) < 300


def test_the_contract_notices_one_wrong_pixel():
    class Faulty(CpuBackend):
        def gradient_adjoint(self, out, grid, field):
            super().gradient_adjoint(out, grid, field)
            out.flat[-1] += 1e-3

    assert contract.disagreements(Faulty()) == ["gradient_adjoint (float32, 2-D)"]


def test_the_contract_covers_every_primitive():
    assert set(contract.largest_errors(Backend(), GRIDS[4], np.float32)) == PRIMITIVES - {
        "match_patches",
        "filter_groups",
    } | {"groups", "blend"}


@given(shapes, st.booleans(), st.sampled_from([Backend(), CpuBackend()]))
def test_differences_are_the_matrices_and_their_transposes(space, periodic, backend):
    rng, spacing = np.random.default_rng(0), (0.5, 2.0, 1.0)[: len(space)]
    gradient = Gradient(Grid((1, *space), periodic, spacing), backend)
    matrix = np.vstack([d.toarray() for d in difference_matrices(space, periodic, spacing)])
    x, y = rng.standard_normal(gradient.domain), rng.standard_normal(gradient.range)
    np.testing.assert_allclose(gradient(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(gradient.T(y).ravel(), matrix.T @ y.ravel(), atol=1e-12)
    assert np.linalg.norm(gradient(x)) <= gradient.norm * np.linalg.norm(x)


@pytest.mark.parametrize("backend", [Backend(), CpuBackend(2)], ids=lambda b: b.name)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("kind", ["lopsided", "separable", "symmetric"])
@pytest.mark.parametrize(
    ("space", "size"),
    [
        ((40,), (6,)),
        ((21, 30), (3, 4)),
        ((21, 30), (13, 16)),
        ((5, 4), (7, 7)),
        ((6, 9, 8), (3, 2, 5)),
    ],
)
def test_blur_is_scipys_convolution_and_has_its_adjoint(space, size, kind, periodic, backend, rng):
    psf = rng.random(size)
    if kind == "separable":
        psf = np.prod(np.meshgrid(*(rng.random(n) for n in size), indexing="ij"), axis=0)
    for axis in range(psf.ndim) if kind == "symmetric" else ():
        psf = psf + np.flip(psf, axis)
    operator = convolution(
        Kernel.centred(psf[None]), Grid((1, *space), periodic), np.float64, backend
    )
    x, y = rng.standard_normal((2, 1, *space))
    expected = ndimage.convolve(x[0], psf / psf.sum(), mode="wrap" if periodic else "reflect")
    np.testing.assert_allclose(operator(x)[0], expected, atol=1e-12)
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, operator.T(y)))
    for _ in range(30):
        x = operator.T(operator(x / np.linalg.norm(x)))
    assert np.linalg.norm(x) <= operator.norm**2 * (1 + 1e-9)


def test_reductions_are_summed_in_double_precision():
    ones = np.ones(40_000_000 // 2 + 1, np.float32)
    assert CpuBackend(2).dot(ones, ones) == ones.size


def _denoised(seed):
    image = np.random.default_rng(seed).random((200, 200), np.float32)
    return tvr.denoise(image, 0.1, backend="cpu", workers=2).image


def test_kernels_are_safe_from_several_threads():
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        together = list(pool.map(_denoised, range(8)))
    assert all(np.array_equal(image, _denoised(seed)) for seed, image in enumerate(together))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_kernels_are_safe_after_fork():
    before = _denoised(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(_denoised, [0]).get(timeout=60), before)


@pytest.mark.parametrize(
    ("has_avx2", "modules", "chosen"),
    [
        (True, {"avx2": "fresh", "baseline": "fresh"}, "avx2"),
        (True, {"avx2": "fresh"}, "avx2"),
        (True, {"baseline": "fresh"}, "baseline"),
        (True, {"avx2": "stale", "baseline": "fresh"}, "baseline"),
        (False, {"avx2": "fresh", "baseline": "fresh"}, "baseline"),
        (False, {"avx2": "fresh"}, None),
    ],
)
def test_the_best_module_that_is_there_and_can_run_is_taken(monkeypatch, has_avx2, modules, chosen):
    found = {name: SimpleNamespace(source_digest=digest) for name, digest in modules.items()}
    found["processor"] = SimpleNamespace(has_avx2=lambda: has_avx2)
    for name in ("processor", "avx2", "baseline"):
        monkeypatch.setitem(sys.modules, f"_tvrestore_kernels._{name}", found.get(name))
    monkeypatch.setattr(cpu, "_source_digest", lambda: "fresh")
    monkeypatch.delenv("TVRESTORE_BASELINE", raising=False)
    with contextlib.nullcontext() if chosen else pytest.raises(ImportError, match="_baseline"):
        assert cpu.best_instruction_set.__wrapped__() == chosen


@pytest.mark.parametrize("compiled", [CpuBackend, CudaBackend])
def test_no_primitive_is_left_to_numpy(compiled):
    assert [n for n in PRIMITIVES if getattr(compiled, n) is getattr(Backend, n)] == []
