"""A GPU's memory, several GPUs, and the first use of one; all in the stand-in."""

import gc
import json
import os
import sys
import warnings
from unittest import mock

import numpy as np
import pytest
from emulation import fake_cupy

import tvrestore as tvr
from tvrestore import backends
from tvrestore.backends import contract, cuda, first_use
from tvrestore.cli import gpu_check
from tvrestore.model.observation import Observation
from tvrestore.planning.options import Options
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.running.memory import working_bytes

IMAGE = np.random.default_rng(0).random((64, 72)).astype(np.float32)
BRIEF = {"tol": 0, "max_iter": 3}


def tidy():
    gc.collect()
    fake_cupy.plans.clear()
    fake_cupy.memory.peak = fake_cupy.memory.used
    return fake_cupy.memory.used


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        *(
            pytest.param(more, marks=pytest.mark.slow)
            for more in (
                {"method": "pmm"},
                {"method": "ama"},
                {"method": "fista"},
                {"certify": True},
                {"noise": "poisson"},
                {"prior": "sources"},
            )
        ),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("psf", "boundary"),
    [
        (tvr.psf.gaussian(1, 5), "reflect"),
        pytest.param(tvr.psf.disk(9), "periodic", marks=pytest.mark.slow),
        (tvr.psf.disk(9), "unknown"),
    ],
)
def test_the_estimate_is_just_above_the_peak(emulated, psf, boundary, keywords):
    options, image = Options(0.01, boundary=boundary, **keywords), emulated.asarray(IMAGE)
    observation = Observation.of(IMAGE, None, None)
    (treatments,) = make_plan(observation, Request(options, psf)).frames
    estimate = working_bytes(observation, treatments, "cuda")
    before = tidy()
    tvr.deblur(image, psf, 0.01, boundary=boundary, tol=0.1, **keywords)
    assert 1 <= estimate / (fake_cupy.memory.peak - before) <= 1.3


def test_plans_do_not_pile_up(emulated):
    before = tidy()
    for side in (20, 24, 28):
        tvr.deblur(IMAGE[:side], tvr.psf.disk(9), 0.01, backend="cuda", **BRIEF)
    assert not fake_cupy.plans
    assert tidy() == before


@pytest.fixture
def room(emulated, monkeypatch):
    """Leaves so many copies of an image, though the device says that it has plenty."""
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)

    def leave(copies, image):
        tidy()
        limits = [held + copies * image.nbytes for held in fake_cupy.memory.held]
        monkeypatch.setattr(fake_cupy.memory, "limits", limits)

    return leave


def test_out_of_memory_means_tiles_and_then_the_cpu(room):
    line, freed = IMAGE.ravel(), fake_cupy.counts["pool freed"]
    expected = tvr.denoise(line, 0.01, backend="cpu", method="admm", **BRIEF)
    room(9, line)
    with pytest.warns(UserWarning, match="in tiles"):
        tiled = tvr.denoise(line, 0.01, method="admm", **BRIEF)
    room(0.01, line)
    with pytest.warns(UserWarning, match="CPU takes over"):
        moved = tvr.denoise(line, 0.01, method="admm", reference=line, **BRIEF)
    assert (tiled.backend, moved.backend) == ("cuda", "cpu")
    assert fake_cupy.counts["pool freed"] > freed
    np.testing.assert_allclose(tiled, expected, atol=5e-3)
    np.testing.assert_array_equal(moved, expected)
    with pytest.raises(MemoryError, match="backend='auto'"):
        tvr.denoise(line, 0.01, backend="cuda", **BRIEF)


@pytest.mark.parametrize(
    "message",
    [
        "CUFFT_ALLOC_FAILED",
        "CUDA_ERROR_OUT_OF_MEMORY: out of memory",
        "cudaErrorMemoryAllocation: out of memory",
        "CUDA_ERROR_ILLEGAL_ADDRESS: an illegal memory access was encountered",
    ],
)
def test_memory_outside_the_pool_runs_out_too(emulated, monkeypatch, message):
    """The errors of cuFFT, the driver and the runtime are RuntimeErrors with such words."""
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    monkeypatch.setattr(cuda.CudaBackend, "call", mock.Mock(side_effect=RuntimeError(message)))
    if "ILLEGAL" in message:
        with pytest.raises(RuntimeError, match="ILLEGAL"):
            tvr.denoise(IMAGE[0], 0.01, **BRIEF)
    else:
        with pytest.warns(UserWarning, match="CPU takes over"):
            assert tvr.denoise(IMAGE[0], 0.01, **BRIEF).backend == "cpu"


def test_the_pools_limit_counts(emulated, monkeypatch):
    held = emulated.asarray(IMAGE)
    monkeypatch.setattr(fake_cupy.Machine, "pool_limit", tidy() + 3 * IMAGE.nbytes)
    assert cuda.CudaBackend(held.device.id).available_memory() == 3 * IMAGE.nbytes


@pytest.mark.parametrize("frames", [1, 2])
def test_no_more_gpus_are_opened_than_have_work(emulated, monkeypatch, frames):
    asked = set()
    monkeypatch.setattr(fake_cupy.Machine, "devices", 8)
    monkeypatch.setattr(backends, "why_no_cuda", lambda device=None: asked.add(device or 0))
    tvr.denoise(IMAGE[:frames], 0.1, batch_axis=0, backend="cuda", **BRIEF)
    assert {0} <= asked <= set(range(frames))


def test_a_broken_gpu_gets_no_work(emulated, monkeypatch):
    monkeypatch.setattr(backends, "why_no_cuda", lambda device=None: device == 1 and "broken")
    before = fake_cupy.counts.copy()
    tvr.denoise(IMAGE[:4], 0.1, batch_axis=0, backend="cuda", **BRIEF)
    assert {"launches on 0", "launches on 1"} & set(fake_cupy.counts - before) == {"launches on 0"}


def test_mri_and_degrade_fall_back_too(room, monkeypatch):
    room(0.5, IMAGE)
    with pytest.warns(UserWarning, match="CPU takes over"):
        assert tvr.reconstruct_mri(tvr.mri.to_kspace(IMAGE), None, 0.1, **BRIEF).backend == "cpu"
    with pytest.warns(UserWarning, match="CPU takes over"):
        np.testing.assert_allclose(tvr.degrade(IMAGE, [[1]]), IMAGE)
    monkeypatch.setattr(fake_cupy.Machine, "free", IMAGE.nbytes)
    with pytest.warns(UserWarning, match="MB free"):  # and does not even try
        np.testing.assert_allclose(tvr.degrade(IMAGE, [[1]]), IMAGE)


def test_dask_gives_a_tile_the_whole_gpu(emulated, monkeypatch):
    import dask.array as da

    monkeypatch.setattr(fake_cupy.Machine, "free", 25 * IMAGE.nbytes)
    monkeypatch.setattr("tvrestore.running.tiles.on_dask.available_cpus", lambda: 64)
    assert tvr.denoise(da.from_array(IMAGE), 0.01, backend="cuda", **BRIEF).image.npartitions == 1


def test_several_gpus_share_frames(emulated):
    frames, before = np.stack([IMAGE[:20]] * 6), fake_cupy.counts.copy()
    result = tvr.denoise(frames, 0.1, batch_axis=0, backend="cuda", **BRIEF)
    assert {"launches on 0", "launches on 1"} <= set(fake_cupy.counts - before)
    np.testing.assert_allclose(result, tvr.denoise(frames, 0.1, batch_axis=0, **BRIEF), atol=1e-5)


def test_an_array_on_another_device_stays_there(emulated):
    with emulated.cuda.Device(1):
        image = emulated.asarray(IMAGE[:20, :20])
    results = (
        tvr.denoise(image, mask=IMAGE[:20, :20] > 0.1, **BRIEF).image,
        tvr.degrade(image, [[1, 1]], 0.1),
    )
    assert [result.device.id for result in results] == [1, 1]


def test_device_values_are_taken_wherever_numbers_are(emulated, tmp_path):
    low, high = (emulated.asarray(np.float32(end)) for end in (0.25, 0.5))
    for bounds in ((low, high), emulated.asarray([0.25, 0.5])):
        assert tvr.denoise(IMAGE, 0, bounds=bounds).image.max() == 0.5
    tvr.io.write(tmp_path / "a.npy", tvr.io.Image(emulated.asarray(IMAGE), "YX"))
    tvr.io.write(tmp_path / "b.npy", emulated.asarray(IMAGE))
    assert all(np.array_equal(np.load(tmp_path / name), IMAGE) for name in ("a.npy", "b.npy"))
    assert tvr.psf.prepare(emulated.asarray(tvr.psf.gaussian(1))).sum() == pytest.approx(1)


def test_a_tensor_never_visits_the_host(emulated):
    class Tensor:
        __dlpack__, __dlpack_device__ = (lambda self: emulated_image), (lambda self: (2, 0))

    emulated_image, before = emulated.asarray(np.dstack([IMAGE] * 3)), fake_cupy.counts.copy()
    result = tvr.denoise(Tensor(), 0.1, channel_axis=-1, **BRIEF)
    assert type(result.image) is emulated.ndarray
    assert "downloads" not in fake_cupy.counts - before


def test_a_forked_child_does_not_trust_the_gpu(untried, monkeypatch):
    assert backends.why_no_cuda() is None
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert "spawn" in backends.why_no_cuda()


def test_a_full_gpu_is_tried_again(untried, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(fake_cupy.memory, "limits", [0, 0])
        assert "full or busy" in backends.why_no_cuda()
    assert backends.why_no_cuda() is None


def test_the_first_use_checks_the_fourier_kernels(untried, monkeypatch):
    call = cuda.CudaBackend.call
    monkeypatch.setattr(
        cuda.CudaBackend,
        "call",
        lambda self, module, name, *a, **k: (
            name.endswith("yFourier") or call(self, module, name, *a, **k)
        ),
    )
    assert "disagrees" in backends.why_no_cuda()


def test_the_gpu_check_says_when_there_is_none(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert gpu_check.check_gpu(as_json=False) == 1
    assert "There is no GPU to check" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF is doubtful")  # in so small a crop
def test_the_gpu_check_passes_on_the_stand_in(emulated, monkeypatch, capsys):
    monkeypatch.setattr(gpu_check, "SIDE", 40)
    assert gpu_check.check_gpu(as_json=False) == 0
    assert "All agree" in capsys.readouterr().out
    monkeypatch.setattr(contract, "TOLERANCE", 0.01)
    assert gpu_check.check_gpu(as_json=True) == 1
    assert json.loads(capsys.readouterr().out)["wrong"]


def no_blur(monkeypatch):
    call = cuda.CudaBackend.call

    def failing(self, module, name, *arguments, **keywords):
        if name == "Fold":
            raise RuntimeError("CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")
        call(self, module, name, *arguments, **keywords)

    monkeypatch.setattr(cuda.CudaBackend, "call", failing)


def test_a_failing_kernel_is_shown_with_its_cause(untried, monkeypatch, command):
    no_blur(monkeypatch)
    monkeypatch.setattr(contract, "THOROUGH", contract.THOROUGH[4:5])
    report = json.loads(command("doctor", "--gpu-check", "--json", status=1).stdout)
    cause = "RuntimeError: CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, in fold (float32, 2-D)"
    assert (report["failed"], report["wrong"]) == ({"fold": cause}, [])
    assert "blend" in report["errors"]  # which comes after it
    assert f"FAILS: {cause}" in command("doctor", "--gpu-check", status=1).stdout
    assert f"a kernel fails ({cause})" in command("doctor", status=1).stdout


def test_auto_says_once_that_it_leaves_a_gpu(untried, monkeypatch):
    no_blur(monkeypatch)
    tvr.denoise(IMAGE, 0.1, **BRIEF)  # too small to be worth a word
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    with pytest.warns(UserWarning, match="though there is a GPU.*in fold") as said:
        assert [tvr.denoise(IMAGE, 0.1, **BRIEF).backend for _ in range(2)] == ["cpu"] * 2
    assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize(
    ("node", "visible", "words"), [("nvidia0", "0", 1), ("nvidia0", "", 0), ("null", "0", 0)]
)
def test_a_gpu_that_cupy_misses_is_named_unless_hidden(
    untried, monkeypatch, tmp_path, recwarn, node, visible, words
):
    (tmp_path / node).touch()
    monkeypatch.setattr(first_use, "_DEVICES", tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(backends, "GPU_THRESHOLD", 10)
    tvr.denoise(IMAGE, 0.1, **BRIEF)
    assert ["CuPy cannot be imported" in str(w.message) for w in recwarn] == [True] * words


def test_the_first_use_leaves_the_filters_of_warnings_alone(untried, monkeypatch):
    """Another thread sees them meanwhile."""
    seen, filters = [], list(warnings.filters)
    monkeypatch.setattr(contract, "disagreements", lambda _: seen.append(list(warnings.filters)))
    assert backends.why_no_cuda() is None
    assert seen == [filters]
