"""The CUDA back end. Tests of `cupy` run in the harness, and with `-m gpu` on a real GPU."""

import sys

import numpy as np
import pytest
from emulation import fake_cupy, harness
from emulation.faults import STAND_IN, break_source

import tvrestore as tvr
from tvrestore import backends
from tvrestore.backends import contract, cuda
from tvrestore.backends.cuda_source import Module
from tvrestore.backends.protocol import Grid

METHODS = [
    "auto",
    "proximal-ama",
    "pmm",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("ama", "admm", "ppg", "mfbs")),
]
IMAGE = np.random.default_rng(0).random((14, 19, 2)).astype(np.float32)


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "grid",
    [
        Grid((1, 1, 1)),
        Grid((2, 3, 5), periodic=True),
        Grid((2, 35, 41), joint_channels=True),
        Grid((1, 18, 70), periodic=True, joint_axes=False, extent=(15, 66)),
        Grid((2, 300)),
        Grid((1, 6, 7, 9), spacing=(2.0, 1.0, 0.5)),
        pytest.param(
            Grid((2, 4, 5, 8), periodic=True, joint_channels=True), marks=pytest.mark.slow
        ),
    ],
    ids=lambda grid: "x".join(map(str, grid.shape)),
)
def test_every_primitive_agrees_with_numpy(cupy, grid, dtype):
    errors = contract.largest_errors(cuda.CudaBackend(), grid, dtype)
    assert max(errors.values()) < contract.TOLERANCE, errors


def test_a_shape_beyond_the_grid_is_strided_over(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "MAX_BLOCKS", 2)
    errors = contract.largest_errors(cuda.CudaBackend(), Grid((1, 400, 3)), np.float32)
    assert max(errors.values()) < contract.TOLERANCE, errors


def test_arguments_are_cast_and_made_contiguous(cupy, rng):
    x, out = rng.random((1, 6, 5)), cupy.asarray(np.zeros((1, 6, 5), np.float32))
    cuda.CudaBackend().combine(out.transpose(0, 2, 1), (2, cupy.asarray(x).transpose(0, 2, 1)))
    np.testing.assert_allclose(out.get(), 2 * x, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("psf", "boundary"),
    [
        (None, "reflect"),
        (tvr.psf.gaussian(1, 5), "reflect"),
        (tvr.psf.motion(4, 30), "reflect"),
        (tvr.psf.disk(9), "periodic"),
        (tvr.psf.disk(9), "unknown"),
    ],
    ids=["denoise", "separable", "lopsided", "periodic", "unknown"],
)
def test_whole_runs_agree_with_numpy(cupy, psf, boundary, method):
    restore = tvr.denoise if psf is None else lambda image, **more: tvr.deblur(image, psf, **more)
    keywords = {"weight": 0.05, "method": method, "boundary": boundary, "channel_axis": -1}
    keywords |= {"tv": "vectorial", "tol": 0, "max_iter": 5}
    result = restore(cupy.asarray(IMAGE), **keywords)
    assert (result.backend, type(result.image)) == ("cuda", cupy.ndarray)
    np.testing.assert_allclose(result, restore(IMAGE, backend="numpy", **keywords), atol=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"weight": "auto"},
        {"noise": "poisson", "bounds": (0.1, 0.9), "reference": IMAGE[..., 1]},
        {"noise": "impulse", "mask": IMAGE[..., 1] > 0.2},
        {"refine": True, "mask": "auto"},
    ],
    ids=["auto", "poisson", "impulse", "refined"],
)
def test_other_terms_agree_with_numpy(cupy, keywords):
    keywords = {"weight": 0.3, "tol": 0, "max_iter": 20} | keywords
    expected = tvr.denoise(IMAGE[..., 0], backend="numpy", **keywords)
    from_host = tvr.denoise(IMAGE[..., 0], backend="cuda", **keywords)
    assert (from_host.backend, type(from_host.image)) == ("cuda", np.ndarray)
    for result in (from_host, tvr.denoise(cupy.asarray(IMAGE[..., 0]), **keywords)):
        np.testing.assert_allclose(result, expected, atol=2e-3)


@pytest.mark.parametrize("coils", [1, 2])
@pytest.mark.slow
def test_mri_agrees_with_numpy(cupy, coils, rng):
    maps = rng.random((coils, 9, 12)) + 1j if coils > 1 else None
    kspace, mask = (
        rng.standard_normal((coils, 9, 12)) + 0j,
        tvr.mri.random_mask((9, 12), 0.5, rng=0),
    )
    keywords = {"coil_axis": 0, "sensitivities": maps, "tol": 0, "max_iter": 4}
    result = tvr.reconstruct_mri(cupy.asarray(kspace), mask, 0.1, **keywords)
    assert type(result.image) is cupy.ndarray
    np.testing.assert_allclose(
        result, tvr.reconstruct_mri(kspace, mask, 0.1, **keywords), atol=1e-8
    )


def test_tiles_and_degrade_run_on_the_device(cupy, rng):
    image = rng.random(2500).astype(np.float32)
    keywords = {"weight": 0.01, "memory_limit": "100kB", "tol": 0, "max_iter": 5}
    tiled = tvr.denoise(cupy.asarray(image), **keywords)
    assert np.isnan(tiled.objective)
    np.testing.assert_allclose(tiled.image.get(), tvr.denoise(image, **keywords), atol=1e-3)
    degraded = tvr.degrade(cupy.asarray(image), [1, 2, 3], 0.1, rng=0)
    np.testing.assert_allclose(degraded.get(), tvr.degrade(image, [1, 2, 3], 0.1, rng=0), atol=1e-6)


def counted_in_steps(cupy, names, **keywords):
    """In two steps that neither test for stopping nor retune."""
    seen = []

    def count(step):
        seen.append(sum(fake_cupy.counts[name] for name in names))

    keywords |= {"tol": 0, "max_iter": 15, "callback": count}
    tvr.deblur(cupy.asarray(IMAGE[..., 0]), tvr.psf.motion(4, 30), 0.05, **keywords)
    return np.diff(seen)[[3 - 1, 11 - 1]].tolist()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_a_step_never_waits_or_transfers(emulated, method, boundary):
    # The clock waits before and after a callback.
    assert counted_in_steps(emulated, ("syncs", "uploads"), method=method, boundary=boundary) == [
        2,
        2,
    ]


def test_a_wait_after_every_launch_is_caught(emulated, monkeypatch):
    call = cuda.CudaBackend.call
    monkeypatch.setattr(
        cuda.CudaBackend, "call", lambda self, *a, **k: (call(self, *a, **k), self.synchronize())
    )
    assert min(counted_in_steps(emulated, ("syncs", "uploads"))) > 2


def test_a_pmm_step_has_few_launches(emulated):
    keywords = {"method": "pmm", "boundary": "periodic"}
    assert (
        max(counted_in_steps(emulated, ("launches", "array operations"), **keywords)) <= 8 + 3
    )  # and cuFFT's


def test_sources_agree_with_numpy(cupy):
    keywords = {"prior": "sources", "tol": 0, "max_iter": 8, "channel_axis": -1}
    result = tvr.deblur(cupy.asarray(IMAGE * 100), tvr.psf.disk(9), 0.01, **keywords)
    np.testing.assert_allclose(
        result, tvr.deblur(IMAGE * 100, tvr.psf.disk(9), 0.01, **keywords), rtol=1e-2, atol=0.1
    )


@pytest.mark.slow
def test_mended_flux_and_a_kept_blur_agree_with_numpy(cupy, rng):
    wave = 1 + np.sin(np.arange(72) / 4)
    counts = rng.poisson(2 * np.outer(wave, wave) + 0.3).astype(np.float32)
    for psf, prior, said in ((None, "auto", "smooth"), (tvr.psf.gaussian(1), "sources", "sources")):
        image = counts if psf is None else counts[:12, :12]
        result = tvr.restore(cupy.asarray(image), psf, prior=prior, refine=False)
        expected = tvr.restore(image, psf, prior=prior, refine=False)
        assert said in " ".join(result.notes) and result.backend == "cuda"
        np.testing.assert_allclose(result, expected, rtol=0.05, atol=0.1)


def test_wide_indices_agree_with_numpy(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "WIDE_FROM", 1)
    x = cupy.asarray(IMAGE)
    assert float(cuda.CudaBackend().dot(x, x)) == pytest.approx(np.sum(IMAGE.astype(float) ** 2))


def sum_over_many_blocks(cupy):
    x = cupy.asarray(np.ones(300 * cuda.BLOCK, np.float32))
    return float(cuda.CudaBackend().dot(x, x)) == x.size


def test_a_reduction_takes_in_every_block(cupy):
    assert sum_over_many_blocks(cupy)


def test_a_reduction_that_drops_blocks_is_caught(emulated, monkeypatch):
    break_source(monkeypatch, "pointwise", "i < count; i += block_size", "i < count; i += count")
    assert not sum_over_many_blocks(emulated)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("stencil", "grid.size[axis] - 1) * stride[axis];", "0) * stride[axis];"),
        ("stencil", "grid.joint_channels ? pixels : elements", "pixels"),
        ("stencil", "TV_JOINT && joint_channels != 0", "false"),
        ("stencil", "inside && !leaves ? 1 : 0", "inside ? 1 : 0"),
        ("pointwise", "half > 0; half /= 2", "half > 1; half /= 2"),
        ("pointwise", "partials[blockIdx.x * count + i]", "partials[i]"),
        ("transform", "i % 2 ? n - 1 - i / 2 : i / 2", "i % 2 ? n - i / 2 - 2 : i / 2"),
        ("transform", "2 * p.x <= nx", "2 * p.x <= nx + 2"),
        ("blur", "per_channel ? p.c : 0", "0"),
        ("groups", "Fixed(Signed(weight * unit))", "Fixed(Signed(unit))"),
    ],
)
def test_the_contract_catches_a_planted_fault(emulated, monkeypatch, file, old, new):
    break_source(monkeypatch, file, old, new)
    grid = Grid((2, 18, 37), True, joint_channels=True, extent=(15, 33))
    try:
        worst = max(
            max(contract.largest_errors(cuda.CudaBackend(), g, np.float32).values())
            for g in (grid, Grid((2, 19, 36)))
        )
    except harness.KernelFault:
        worst = np.inf
    assert worst > contract.TOLERANCE


def test_work_runs_on_the_inputs_device(emulated):
    with emulated.cuda.Device(1):
        image = emulated.asarray(IMAGE)
    result = tvr.denoise(image, 0.1, channel_axis=-1, tol=0, max_iter=2)
    assert (result.image.device.id, fake_cupy.machine.current) == (1, 0)


def test_the_stand_in_is_strict(emulated):
    backend, device = cuda.CudaBackend(), emulated.asarray(np.ones(4, np.float32))
    with pytest.raises(TypeError, match="host array"):
        backend.dot(device, np.ones(4, np.float32))
    with pytest.raises(TypeError, match="implicit transfer"):
        np.asarray(device)
    for reduce in (emulated.ndarray.sum, emulated.ndarray.any, emulated.mean):
        with pytest.raises(ValueError, match="one block"):
            reduce(device[::2])
    with pytest.raises(RuntimeError, match="aligned"):
        emulated.fft.rfftn(device[1:])
    totals = emulated.asarray(np.ones(4))
    with pytest.raises(TypeError, match="mistyped"):
        backend.call(Module("pointwise", 4), "AddPartials", 1, (totals, totals, 4.0), 2048)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("__syncthreads();  // the tile is loaded", "", "shared memory"),
        ("__syncthreads();  // its rows are filtered", "", "shared memory"),
        ("rows = tile_rows + ky - 1,", "rows = tile_rows + ky - 2,", "shared memory"),
        ("if (y >= ny ||", "if (y > ny ||", "out of bounds"),
    ],
    ids=["first barrier", "second barrier", "short halo", "past the edge"],
)
@pytest.mark.slow
def test_the_harness_catches_a_planted_fault(emulated, monkeypatch, old, new, fault):
    break_source(monkeypatch, "blur", old, new)
    with pytest.raises(harness.KernelFault, match=fault):
        tvr.degrade(IMAGE.reshape(19, -1), tvr.psf.gaussian(1), backend="cuda")


def test_auto_takes_a_working_gpu_for_large_jobs_only(untried, monkeypatch):
    assert tvr.denoise(IMAGE[0], 0.1).backend == "cpu"
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    assert tvr.denoise(IMAGE[0], 0.1).backend == "cuda"


def no_compiler(**_):
    raise RuntimeError("libnvrtc.so is missing")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda m: m.setitem(sys.modules, "cupy", None), r"CuPy cannot be imported.*cuda12"),
        (lambda m: m.setattr(fake_cupy.Machine, "devices", 0), "nvidia-smi"),
        (
            lambda m: (
                break_source(m, "blur", "Fold(", "Fold("),
                m.setattr(STAND_IN, "RawModule", no_compiler),
            ),
            "libnvrtc.*NVRTC",
        ),
        (
            lambda m: break_source(m, "blur", "columns - kx / 2", "columns - kx / 2 + 1"),
            "disagrees",
        ),
    ],
    ids=["no cupy", "no driver", "no compiler", "shifted halo"],
)
@pytest.mark.slow
def test_auto_falls_back_and_cuda_raises_with_the_mend(untried, monkeypatch, fault, reason):
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    fault(monkeypatch)
    backends._left_gpu.append("said already")
    assert tvr.denoise(IMAGE[0], 0.1).backend == "cpu"
    with pytest.raises(tvr.BackendError, match=reason) as caught:
        tvr.denoise(IMAGE[0], 0.1, backend="cuda")
    assert backends.explain().split(": ", 1)[1] in str(caught.value)


def test_too_little_memory(emulated, monkeypatch):
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    monkeypatch.setattr(fake_cupy.Machine, "free", 100)
    with pytest.warns(UserWarning, match="though there is a GPU: the job needs"):
        assert tvr.denoise(IMAGE[0], 0.1).backend == "cpu"
    assert "MB free" in backends.explain(needed=10**6)
    with pytest.raises(MemoryError, match="are available"):
        tvr.denoise(IMAGE[0], 0.1, backend="cuda")
