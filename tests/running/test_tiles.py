"""Tiles, in memory and through Dask."""

import subprocess
import sys
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import tvrestore as tvr
from tvrestore.model.observation import Observation
from tvrestore.planning.options import Options
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.running.memory import working_bytes
from tvrestore.running.tiles import cutting

TIGHT = {"tol": 0, "max_iter": 400}


def scene(camera, shape):
    """A photograph, or blobs with edges."""
    if len(shape) == 2:
        return camera[: shape[0], 100 : 100 + shape[1]].astype(np.float32)
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 4)
    return np.digitize(field / field.std(), [-1, 0, 0.7]).astype(np.float32) / 3


def restore(image, psf, weight, **keywords):
    return (
        tvr.denoise(image, weight, **keywords)
        if psf is None
        else tvr.deblur(image, psf, weight, **keywords)
    )


@pytest.mark.parametrize(
    ("shape", "chunks", "psf", "weight", "keywords"),
    [
        ((200, 180), 7, None, 0.03, {}),
        ((300, 200), 100, None, 0.15, {}),
        ((200, 180), 90, None, 0.05, {"boundary": "periodic", "tv": "anisotropic"}),
        ((200, 100), (60, 100), tvr.psf.gaussian(0.8), 1e-3, {"boundary": "reflect"}),
        ((500, 60), 100, tvr.psf.motion(9, 80), 3e-4, {}),
        ((60, 200), 100, tvr.psf.disk(3), 1e-3, {"boundary": "periodic"}),
        ((200, 100), 100, tvr.psf.gaussian(0.6), 0.02, {"noise": "poisson"}),
        ((200, 100), 100, None, 0.7, {"noise": "impulse"}),
        ((20, 90, 90), 20, None, 0.02, {"spacing": (2, 1, 1)}),
        pytest.param(
            (110, 12, 110),
            20,
            tvr.psf.gaussian((0.6, 0.6, 0.6), 3),
            2e-3,
            {},
            marks=pytest.mark.slow,
        ),
        ((3000,), 500, [1, 3, 1], 0.01, {}),
    ],
)
def test_tiles_agree_with_the_whole(camera, shape, chunks, psf, weight, keywords):
    boundary = keywords.get("boundary", "reflect")
    image = abs(
        tvr.degrade(
            scene(camera, shape), psf, 0.05 if psf is None else 0.005, boundary=boundary, rng=0
        )
    )
    whole = restore(image, psf, weight, **keywords, **TIGHT).image
    lazy = restore(da.from_array(image, chunks), psf, weight, **keywords, **TIGHT)
    assert lazy.image.npartitions > 1
    assert abs(lazy.image.compute() - whole).max() <= 0.005 * np.ptp(image)


def test_a_lazy_result_has_one_weight_and_reports_its_tiles(astronaut, rng):
    image = (astronaut[:200, 100:330] + 0.03 * rng.standard_normal((200, 230, 3))).astype(
        np.float32
    )
    mask = rng.random((200, 230)) > 0.1
    keywords = {"channel_axis": -1, "tv": "vectorial", "mask": mask}
    lazy = tvr.denoise(da.from_array(image, (50, 50, 1)), **keywords)
    whole = tvr.denoise(image, **keywords)
    assert (type(lazy.image), lazy.image.shape, lazy.stop_reason) == (da.Array, image.shape, "lazy")
    assert lazy.weight == whole.weight
    done = lazy.compute()
    assert done.converged
    assert abs(done.image - whole.image).mean() < 1e-3
    with pytest.warns(tvr.ConvergenceWarning, match="tiles stopped at a limit"):
        cut = tvr.denoise(da.from_array(image, 50), 0.03, max_iter=2, **keywords).compute()
    assert sum(image[region].size for region in cut.unconverged_tiles) == image.size


@pytest.mark.slow
def test_memory_limit_is_kept(camera):
    psf = tvr.psf.gaussian(0.7)
    image = tvr.degrade(camera.astype(np.float32), psf, 0.005, rng=0)
    whole = tvr.deblur(image, psf, 1e-3, **TIGHT)
    tracemalloc.start()
    tiled = tvr.deblur(image, psf, 1e-3, memory_limit="4MB", **TIGHT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 4e6 + image.nbytes
    assert abs(tiled.image - whole.image).max() <= 0.005
    with pytest.raises(MemoryError, match=r"needs [\d.]+ MB, but 0.1 MB are available"):
        tvr.deblur(image, psf, memory_limit="100kB")


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_the_estimate_for_refining_is_just_above_the_peak(astronaut, channels):
    psf, keywords = tvr.psf.motion(9, 30), {"weight": 1e-3, "tv": "vectorial", "refine": True}
    image = tvr.degrade(astronaut[..., :channels], psf, 0.01, channel_axis=-1, rng=0)
    observation = Observation.of(image := image.astype(np.float32), None, -1)
    (treatments,) = make_plan(observation, Request(Options(**keywords), psf)).frames
    tracemalloc.start()
    tvr.deblur(image, psf, channel_axis=-1, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1 <= working_bytes(observation, treatments, "cpu") / peak <= 1.4


def test_a_missing_extra_is_named(tmp_path):
    np.save(tmp_path / "in.npy", np.eye(9))
    code = "import sys; sys.modules['zarr'] = None; import tvrestore.cli; tvrestore.cli.main()"
    arguments = [sys.executable, "-c", code, "denoise", "in.npy", "-o", "out.zarr"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert "tvrestore[dask]" in done.stderr


@pytest.mark.parametrize("way", ["mask", "NaN", "streamed"])
def test_a_hole_wider_than_a_tile_is_filled_nearly_as_in_the_whole(
    astronaut, way, rng, typed, monkeypatch
):
    image = rng.normal(astronaut[::2, ::2].mean(-1), 0.03).astype(np.float32)
    image[hole := np.s_[60:190, 50:200]] = np.nan
    mask = np.isfinite(image) if way == "mask" else "finite"
    whole = tvr.denoise(image, 0.02, mask=mask).image
    if way == "streamed":
        monkeypatch.setitem(cutting.LARGEST_CORE, 2, 64)
        tvr.io.write("in.tif", image)
        typed("denoise in.tif -o out.zarr --weight 0.02 --mask finite")
        tiled = tvr.io.read("out.zarr").data
    else:
        tiled = tvr.denoise(image, 0.02, mask=mask, memory_limit="0.7MB").image
    assert 0 < abs(tiled - whole)[hole].mean() < 0.05
    assert abs(np.diff(tiled[70:180, 60:190])).max() < 0.05
