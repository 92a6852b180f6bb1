"""A resumed run gives all of one input, or refuses."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from stored.record import interrupt_after_one_tile

import tvrestore as tvr
from tvrestore.workflows.streaming import stream

LINE = "deblur in -o out.zarr --psf gaussian:0.5 --weight 1 --workers 1"
PARTIAL = Path("out.zarr.partial")


@pytest.fixture
def frames(typed, rng):
    """In a folder, with a run that has finished one of them."""
    frames = (1000 * np.arange(1, 4)[:, None, None] + rng.integers(0, 20, (3, 24, 24))).astype("u2")
    Path("in").mkdir()
    for z, frame in enumerate(frames):
        tifffile.imwrite(f"in/{z}.tif", frame)
    interrupt_after_one_tile(LINE)
    return frames


def is_right(frames):
    return np.abs(tvr.io.read("out.zarr").data - 1.0 * frames).max() < 50


@pytest.mark.parametrize(
    "damage", [os.remove, lambda path: os.truncate(path, 9)], ids=["lost", "short"]
)
@pytest.mark.parametrize("pattern", ["0/c/*/0/0", "tvrestore-unfinished/*-0-0"])
def test_a_chunk_or_its_receipt_that_is_damaged_is_solved_again(typed, frames, pattern, damage):
    (path,) = PARTIAL.glob(pattern)
    damage(path)
    assert "(0 resumed)" in typed(LINE) and is_right(frames)


def test_renamed_slices_are_another_input(typed, frames):
    for old, new in ("03", "20", "32"):
        os.rename(f"in/{old}.tif", f"in/{new}.tif")
    assert "other settings (files)" in typed(LINE, status=1)
    typed(f"{LINE} --overwrite")
    assert is_right(frames[::-1])


def test_an_input_that_changes_during_the_run_is_refused(typed, frames, monkeypatch):
    def changing(*arguments):
        tifffile.imwrite("in/1.tif", frames[0][:-1])
        compute(*arguments)

    compute = stream.compute
    monkeypatch.setattr(stream, "compute", changing)
    assert "changed while" in typed(LINE, status=1) and os.listdir() == ["in"]


@pytest.mark.parametrize("content", ["", "[]", '{"version": 4}'])
def test_a_damaged_manifest_is_named_and_can_be_passed(typed, frames, content):
    (PARTIAL / "tvrestore-unfinished/manifest.json").write_text(content)
    assert "manifest or plan is damaged" in typed(LINE, status=1)
    typed(f"{LINE} --overwrite")
    assert is_right(frames)


def test_many_small_frames_in_memory_go_to_zarr(typed, rng):
    np.save("a.npy", frames := rng.integers(0, 255, (37, 8, 8), np.uint8))
    typed("denoise a.npy --axes TYX -o out.zarr --weight 0")
    assert np.array_equal(tvr.io.read("out.zarr"), frames)


def test_a_resumed_run_plans_nothing(typed, frames, monkeypatch):
    monkeypatch.delattr("tvrestore.workflows.file_plan.treatments_for")
    assert "(1 resumed)" in typed(f"{LINE} --save-plan plan.json") and is_right(frames)
    assert tvr.Plan.load("plan.json").weight == 1


def test_a_run_without_its_plan_is_not_resumed(typed, frames):
    os.truncate(PARTIAL / "tvrestore-unfinished/plan.json", 99)
    assert "plan is damaged" in typed(LINE, status=1)
    assert "(0 resumed)" in typed(f"{LINE} --overwrite") and is_right(frames)
