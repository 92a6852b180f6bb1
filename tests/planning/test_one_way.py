"""Whatever the way in, an image is measured once and gets the same plan."""

import collections
import dataclasses
import json
import pickle
import sys

import dask.array as da
import numpy as np
import pytest
from scenes import blurred, eight_bits, gain, tissue_and_spots
from scipy import ndimage

import tvrestore as tvr
from tvrestore.blind.verdict import find_blur
from tvrestore.estimation.noise.measuring import measure_noise
from tvrestore.model.observation import Observation
from tvrestore.planning.options import OpenOptions
from tvrestore.planning.planner import make_plan
from tvrestore.planning.request import Request
from tvrestore.running.tiles import cutting

DISK, SPOT = tvr.psf.disk(7), tvr.psf.gaussian(1.6)


@pytest.fixture
def counts(monkeypatch):
    """Of the measurements and searches, in whatever module they are called."""
    counted = collections.Counter()

    def counting(function):
        def call(*arguments):
            counted[function.__name__] += 1
            return function(*arguments)

        return call

    for name, module in list(sys.modules.items()):
        for function in (measure_noise, find_blur) if name.startswith("tvrestore.") else ():
            if vars(module).get(function.__name__) is function:
                monkeypatch.setattr(module, function.__name__, counting(function))
    return lambda: (counted.pop("measure_noise", 0), counted.pop("find_blur", 0))


@pytest.fixture
def defocused(camera, rng):
    """Long enough for two tiles, and with a hot pixel."""
    sharp, image = blurred(camera[60:200, 40:500], DISK)
    image = eight_bits(0.7 * image + rng.normal(0, 0.004, image.shape))
    image[70, 200] = 250
    return 0.7 * 255 * sharp, image


def test_a_photograph_is_measured_once_whole_tiled_on_dask_or_streamed(
    defocused, counts, typed, monkeypatch
):
    sharp, image = defocused
    whole = tvr.restore(image)
    assert counts() == (1, 1)
    assert float(whole.notes[0].removeprefix("found the blur disk:")) == pytest.approx(7, abs=0.11)
    assert whole.notes[1:] == ("allowed for 1 value hot or dead",)
    tiled = tvr.restore(image, memory_limit="4.5MB")
    assert counts() == (1, 1) and np.isnan(tiled.objective)
    lazy = tvr.restore(da.from_array(image, 230))
    assert lazy.image.npartitions > 1
    lazy = lazy.compute()
    assert counts() == (1, 1)
    tvr.io.write("in.tif", image)
    monkeypatch.setitem(cutting.LARGEST_CORE, 2, 230)
    report = json.loads(typed("restore in.tif -o out.zarr --dtype float32 --json"))
    assert counts() == (1, 1) and report["tiles"] > 1
    assert whole.weight == tiled.weight == lazy.weight == report["weight"]
    assert whole.refined and tiled.refined and lazy.refined and report["refined"]
    assert gain(sharp, image, whole) > 7
    for other in (tiled, lazy, tvr.io.read("out.zarr").data):
        assert abs(gain(sharp, whole, other)) < 0.1
        assert abs(other[70, 200] - sharp[70, 200]) < 15


@pytest.mark.slow
def test_each_frame_is_measured_once_batched_or_streamed(camera, rng, counts, typed):
    sharp = np.stack([255 * camera[100:164, k : k + 72] for k in range(200, 230, 5)])
    frames = rng.normal(sharp, 10).astype(np.float32)
    batch = tvr.restore(frames, batch_axis=0)
    assert counts() == (6, 6)
    assert batch.notes == ("found no blur",) and gain(sharp, frames, batch) > 5
    tvr.io.write("in.tif", frames, axes="TYX")
    typed("restore in.tif -o out.zarr")
    assert counts() == (6, 6)
    np.testing.assert_allclose(tvr.io.read("out.zarr").data, batch, atol=1e-3)


@pytest.mark.filterwarnings("ignore:the PSF is doubtful")  # of a corner that is all sky
def test_other_calls_measure_once_or_not_at_all(camera, rng, counts):
    spots = tissue_and_spots(camera, rng)[1][1]
    for call, expected in (
        (lambda: tvr.restore(spots, SPOT), (1, 0)),
        (lambda: tvr.denoise(spots, refine=True), (1, 0)),
        (lambda: tvr.psf.estimate(camera[:99, :99]), (0, 1)),
        (lambda: tvr.denoise(spots, 3), (0, 0)),
    ):
        call()
        assert counts() == expected


def inputs(camera, astronaut, rng):
    """By kind: the pixels, their axes, the command's words, and Python's call."""
    grey = eight_bits(tvr.degrade(camera[100:200, 180:290], DISK, 0.004, rng=0))
    colour = eight_bits(tvr.degrade(astronaut[60:130, 180:260], DISK, 0.01, channel_axis=-1, rng=0))
    barred, cells = grey.astype(np.float32), tissue_and_spots(camera, rng)[1]
    barred[:, -6:], barred[40, 40] = -9999, 3000
    volume = rng.poisson(
        ndimage.gaussian_filter(4e4 * (rng.random((12, 40, 40)) < 0.002), 1.2) + 20
    )
    return {
        "grey": (grey, "YX", "restore", tvr.restore),
        "colour": (
            colour,
            "YXS",
            "restore --psf disk:7",
            lambda x: tvr.restore(x, DISK, channel_axis=-1),
        ),
        "linear": (
            colour,
            "YXS",
            "restore --psf disk:7 --linear",
            lambda x: tvr.restore(x, DISK, channel_axis=-1, linear=True),
        ),
        "named mask": (
            barred,
            "YX",
            "restore --psf disk:7 --mask finite",
            lambda x: tvr.restore(x, DISK, mask="finite"),
        ),
        "channels": (
            cells,
            "CYX",
            "restore --psf gaussian:1.6",
            lambda x: tvr.restore(x, SPOT, channel_axis=0),
        ),
        "frames": (
            colour.T,
            "TYX",
            "restore --psf none",
            lambda x: tvr.restore(x, None, batch_axis=0),
        ),
        "volume": (
            volume.astype(np.uint16),
            "ZYX",
            "restore --psf gaussian:1.2x1.2x1.2 --prior sources",
            lambda x: tvr.restore(x, tvr.psf.gaussian([1.2] * 3), prior="sources"),
        ),
        "deblur": (
            grey,
            "YX",
            "deblur --psf auto --linear --bounds 20,200",
            lambda x: tvr.deblur(x, "auto", linear=True, bounds=(20, 200)),
        ),
        "degrade": (
            grey,
            "YX",
            "degrade --psf disk:7 --linear",
            lambda x: tvr.degrade(x, DISK, linear=True),
        ),
    }


@pytest.mark.parametrize(
    "kind",
    [
        "grey",
        "colour",
        "linear",
        "named mask",
        "channels",
        "frames",
        pytest.param("volume", marks=pytest.mark.slow),
        "deblur",
        "degrade",
    ],
)
def test_the_command_and_python_give_the_same_pixels(camera, astronaut, rng, typed, kind):
    image, axes, words, call = inputs(camera, astronaut, rng)[kind]
    tvr.io.write("in.tif", image, axes=axes)
    typed(f"{words} in.tif -o out.tif --dtype float32")
    expected = np.asarray(call(image))
    assert np.abs(expected - image).mean() > 0.2
    np.testing.assert_array_equal(tvr.io.read("out.tif").data, expected)


def test_a_plan_is_frozen_small_and_enough_for_a_run(defocused, counts):
    observation = Observation.of(defocused[1], None, None)
    plan = make_plan(
        observation, Request(OpenOptions(callback=lambda step: False), "auto"), "restore"
    )
    for frozen, name in ((plan, "frames"), (plan.frames[0][0], "weight")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, name, 1)
    sent, expected = pickle.dumps(plan), tvr.restore(defocused[1])
    assert len(sent) < defocused[1].nbytes / 4
    counts()
    np.testing.assert_array_equal(tvr.restore(defocused[1], plan=pickle.loads(sent)), expected)
    assert counts() == (0, 0)


def test_a_job_that_cannot_fit_is_refused_before_its_trial_solves(defocused, monkeypatch):
    monkeypatch.delattr("tvrestore.planning.weight.RoughSolves")
    with pytest.raises(MemoryError, match="smallest tile"):
        tvr.deblur(defocused[1], DISK, mask="auto", memory_limit="100kB")
