"""Nothing of the user's is lost, and no mistake ends in a traceback or a silence."""

import json
import os
from pathlib import Path

import distributed
import numpy as np
import pytest
import tifffile
from scenes import tissue_and_spots
from stored.record import interrupt_after_one_tile

import tvrestore as tvr
from tvrestore.cli import main
from tvrestore.support import atomic
from tvrestore.workflows.grid_file import write_grid
from tvrestore.workflows.streaming import scheduling


@pytest.fixture
def run(tmp_path, monkeypatch, rng, capsys):
    """The command in this process, with a.tif at hand. It gives the status and what was said."""
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", rng.integers(0, 99, (32, 32), np.uint8))

    def call(*words):
        with pytest.raises(SystemExit) as ending:
            main(list(words))
        return ending.value.code, "".join(capsys.readouterr())

    return call


COPY = ("denoise", "--weight", "0", "--overwrite", "-o", "out.zarr")


def test_overwriting_a_store_replaces_only_its_image(run):
    run(*COPY, "a.tif")
    Path("out.zarr/labels").mkdir()
    Path("a.tif").rename("out.zarr/labels/a.tif")
    assert run(*COPY, "out.zarr/labels/a.tif")[0] == 0
    np.testing.assert_array_equal(
        tvr.io.read("out.zarr").data, tifffile.imread("out.zarr/labels/a.tif")
    )
    assert "would delete the input" in run(*COPY, "out.zarr/0")[1]


def test_a_group_of_other_things_and_a_strangers_folder_are_spared(run):
    for folder, words in (("out.zarr.partial", "did not write"), ("out.zarr", "other things")):
        Path(folder).mkdir()
        Path(folder, "zarr.json").write_text("{}")
        Path(folder, "thesis.txt").write_text("mine")
        assert words in run(*COPY, "a.tif")[1]
        assert Path(folder, "thesis.txt").read_text() == "mine"


def test_one_run_at_a_time_and_a_dead_ones_lock_is_none(run, process, tmp_path):
    with atomic.exclusively(tmp_path / "out.zarr"):
        assert "another run" in process(*COPY, "a.tif", status=1).stderr
    Path(".out.zarr.lock").touch()
    assert run(*COPY, "a.tif")[0] == 0
    assert sorted(os.listdir()) == ["a.tif", "out.zarr"]


def test_small_pages_stream_in_runs(run, rng):
    tifffile.imwrite(
        "b.tif",
        rng.poisson(50, (43, 2, 16, 16)).astype("u2").swapaxes(0, 1),
        metadata={"axes": "CTYX"},
    )
    for output in ("c.tif", "c.zarr"):
        report = json.loads(run("denoise", "b.tif", "-o", output, "--json")[1])
    np.testing.assert_allclose(
        tvr.io.read("c.zarr").data.swapaxes(0, 1), tifffile.imread("c.tif"), atol=1
    )
    assert (
        report["tiles"] == 86
        and sum(path.is_file() for path in Path("c.zarr/0/c").rglob("*")) == 18
    )


def test_an_interrupted_restore_resumes_with_each_channels_own_weight(typed, camera, rng):
    bands = np.stack([tissue_and_spots(camera, rng)[1] for _ in range(2)])
    tifffile.imwrite(
        "b.tif", bands, photometric="minisblack", planarconfig="separate", metadata={"axes": "TSYX"}
    )
    line = "restore b.tif -o b.zarr --psf gaussian:1.6 --workers 1 --json"
    interrupt_after_one_tile(line)
    report = json.loads(typed(line))
    assert (report["resumed_tiles"], report["tiles"], len(set(report["weights"]))) == (1, 2, 2)
    expected = tvr.restore(bands, tvr.psf.gaussian(1.6), batch_axis=0, channel_axis=1, workers=1)
    np.testing.assert_allclose(tvr.io.read("b.zarr").data, expected, rtol=1e-3, atol=0.1)


def test_an_interrupted_restore_of_faint_light_resumes_with_its_blur(typed, rng):
    wave = 1 + np.sin(np.arange(96) / 4)
    frames = rng.poisson(2 * np.outer(wave, wave) + 0.3, (2, 96, 96)).astype(np.float32)
    tifffile.imwrite("b.tif", frames, imagej=True, metadata={"axes": "CYX"})
    line = "restore b.tif -o b.zarr --psf none --workers 1 --json"
    interrupt_after_one_tile(line)
    report = json.loads(typed(line))
    assert report["resumed_tiles"] == 1 < report["tiles"] and "smooth" in report["notes"][-1]
    expected = tvr.restore(frames, None, channel_axis=0, workers=1)
    np.testing.assert_allclose(tvr.io.read("b.zarr").data.squeeze(), expected, atol=0.2)


@pytest.mark.parametrize("shape", [(5, 5), (1, 2, 2, 5, 5)], ids=["one", "grid"])
def test_a_run_resumes_with_a_psf_that_differs_only_by_rounding(typed, rng, shape):
    tifffile.imwrite("in.tif", rng.random((2, 32, 32), np.float32), metadata={"axes": "TYX"})
    nodes = np.broadcast_to(tvr.psf.gaussian(1, size=5), shape)
    name = "psf.npy" if len(shape) == 2 else "psf.npz"
    line = f"deblur in.tif -o out.zarr --psf {name} --weight 0.1 --workers 1 --json"

    def give_psf(off_by):
        taps = nodes * (1 + off_by * rng.random(shape))
        np.save(name, taps) if len(shape) == 2 else write_grid(Path(name), taps, overwrite=True)

    give_psf(off_by=0)
    interrupt_after_one_tile(line)
    give_psf(off_by=1e-4)
    assert "other settings (psf); repeat its command to resume" in typed(line, status=1)
    give_psf(off_by=1e-13)
    assert "other settings (weight)" in typed(line.replace("0.1", "0.2"), status=1)
    assert json.loads(typed(line))["resumed_tiles"] == 1
    assert not list(Path("out.zarr").rglob("psf.npy"))


def test_a_damaged_tile_and_odd_settings_get_one_line(run, rng):
    tifffile.imwrite(
        "b.tif", rng.integers(0, 99, (64, 64), np.uint8), tile=(16, 16), compression="zlib"
    )
    with tifffile.TiffFile("b.tif") as file, open("b.tif", "r+b") as raw:
        raw.seek(file.pages[0].dataoffsets[5])
        raw.write(bytes(20))
    assert "damaged" in run(*COPY, "b.tif")[1]
    assert "too large" in run("deblur", "a.tif", "-o", "c.tif", "--psf", "gaussian:1e308")[1]
    metadata = {"axes": "CYX", "Channel": {"Name": ["a", "b"]}, "PhysicalSizeZ": 2}
    tifffile.imwrite("d.ome.tif", np.ones((2, 8, 8), np.uint8), metadata=metadata)
    assert run("denoise", "d.ome.tif", "-o", "e.ome.tif", "--axes", "ZYX", "--weight", "1")[0] == 0
    assert np.count_nonzero(tvr.psf.motion(2001, 90)) == 2001


def test_a_cluster_with_no_workers_says_so():
    settings = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(n_workers=0, **settings) as cluster,
        pytest.warns(UserWarning, match="no workers"),
    ):
        assert not list(scheduling._on_cluster([], cluster.scheduler_address))


def test_wildcards_are_expanded_unless_they_are_a_name(run):
    for name in ("b.tif", "[a].tif"):
        Path(name).write_bytes(Path("a.tif").read_bytes())
    run("denoise", "?.tif", "[a].tif", "-o", "out/", "--weight", "1")
    assert sorted(os.listdir("out")) == ["[a].tif", "a.tif", "b.tif"]


def test_a_console_that_is_not_utf8(run, process, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "\\u732b.tif" in process("denoise", "a.tif", "-o", "猫.tif", "--weight", 1).stdout


def test_a_result_is_kept_if_its_file_is_open_elsewhere(run, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("time.sleep", lambda _: None)
    status, said = run("denoise", "a.tif", "-o", "b.tif", "--weight", "0", "--overwrite")
    assert status == 1 and np.array_equal(
        tifffile.imread(said.split()[-1]), tifffile.imread("a.tif")
    )


def test_windows_extended_paths():
    assert atomic.extended(r"C:\a") == r"\\?\C:\a" == atomic.extended(r"\\?\C:\a")
    assert atomic.extended(r"\\host\share\a") == r"\\?\UNC\host\share\a"
