"""Files that are restored tile by tile: locally, on a cluster, and after being killed."""

import contextlib
import json
import os
import subprocess
import time

import dask.array as da
import distributed
import numpy as np
import pytest
import tifffile
import zarr

import tvrestore as tvr

SLOWLY = ["--weight", "200", "--tol", "0", "--max-iter", "150", "--dtype", "float32"]


@pytest.fixture
def series(tmp_path, camera, rng):
    """Time points are tiles too, which makes many of them of a small file."""
    values = rng.poisson(np.broadcast_to(4000 * camera[:400, :400], (24, 400, 400))).astype(
        np.uint16
    )
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "in.ome.tif", values, metadata=metadata)
    return [tvr.denoise(plane, 200, tol=0, max_iter=150).image for plane in values]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def receipts(store):
    return {p.name: p.stat().st_mtime_ns for p in store.glob("tvrestore-unfinished/[0-9]*")}


@contextlib.contextmanager
def running(executable, folder, *arguments):
    with subprocess.Popen([executable, *arguments], cwd=folder, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("layout", "output"),
    [
        ({}, "out.ome.zarr"),
        ({"tile": (64, 64), "compression": "zlib"}, "out.ome.tif"),
        ({"byteorder": ">"}, "out.tif"),
    ],
)
@pytest.mark.slow
def test_a_large_file_is_tiled_within_the_limit(process, tmp_path, camera, layout, output):
    values = np.tile((255 * camera).astype(np.uint16), (2, 6, 5))
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "in.ome.tif", values, metadata=metadata, **layout)
    typed = ("--weight", 2, "--memory-limit", "300MB", "--json")
    assert json.loads(process("denoise", "in.ome.tif", "-o", output, *typed).stdout)["tiles"] > 4
    image = tvr.io.read(tmp_path / output)
    assert (image.axes, image.voxel_size, image.unit) == ("CYX", {"Y": 0.1, "X": 0.1}, "µm")
    assert abs(image.data[1] - tvr.denoise(values[1], 2).image).max() < 2
    assert sorted(os.listdir(tmp_path)) == ["in.ome.tif", output]


@pytest.mark.slow
def test_a_killed_run_resumes(process, executable, tmp_path, series):
    arguments, store = (
        ["denoise", "in.ome.tif", "-o", "out.zarr", *SLOWLY],
        tmp_path / "out.zarr.partial",
    )
    with running(executable, tmp_path, *arguments, "--workers", "1"):
        wait_for(lambda: len(receipts(store)) >= 2)
    finished = len(receipts(store))
    assert not (tmp_path / "out.zarr").exists()
    with pytest.raises(tvr.io.FileError, match="unfinished"):
        tvr.io.read(store)
    assert "other settings (weight)" in process(*arguments, "--weight", 9, status=1).stderr
    zarr.open_array(store / "0")[
        int(min(receipts(store)).split("-")[0]), 0, 0
    ] = -7  # would be redone
    report = json.loads(process(*arguments, "--json").stdout)
    assert 2 <= report["resumed_tiles"] == finished < report["tiles"]
    found = zarr.open_group(tmp_path / "out.zarr")["0"][...]
    assert np.count_nonzero(found == -7) == 1
    assert np.count_nonzero(abs(found - series) > 0.1) == 1
    assert not store.exists()


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_though_a_worker_dies(
    executable, tmp_path, series, camera
):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        lazy = tvr.denoise(da.from_array(camera, 128), 0.02)
        assert np.array_equal(lazy.image.compute(), lazy.image.compute(scheduler="threads"))

        victim = min(client.run(os.getpid).values())
        arguments = [
            "denoise",
            "in.ome.tif",
            "-o",
            "out.zarr",
            "--scheduler",
            cluster.scheduler_address,
        ]
        with running(executable, tmp_path, *arguments, *SLOWLY) as process:
            wait_for(lambda: len(receipts(tmp_path / "out.zarr.partial")) >= 2)
            os.kill(victim, 9)
            assert not (tmp_path / "out.zarr").exists()
            assert process.wait(120) == 0
    np.testing.assert_allclose(zarr.open_group(tmp_path / "out.zarr")["0"][...], series, atol=0.1)
