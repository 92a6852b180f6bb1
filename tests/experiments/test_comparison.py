"""`compare`, and the `benchmark` command."""

import csv
import time

import numpy as np
import pytest
from skimage import metrics

import tvrestore as tvr
from tvrestore.experiments import benchmark
from tvrestore.solvers.loop import _Clock

PSF = tvr.psf.gaussian(1.5, 7)


@pytest.fixture(scope="module")
def pair(camera):
    sharp = camera[100:140, 200:250]
    return sharp, tvr.degrade(sharp, PSF, 0.01, rng=0)


@pytest.fixture(scope="module")
def race(pair):
    methods = {"=cmd()": "ama", "$\\bad{$": tvr.ProximalAMA(1.9), "pmm": "pmm", "admm": "admm"}
    return tvr.compare(pair[1], PSF, 1e-3, methods=methods, reference=pair[0], max_iter=25)


def test_curves_are_those_of_single_runs(pair, race):
    for k in (1, 10, 25):
        alone = tvr.deblur(pair[1], PSF, 1e-3, method="pmm", tol=0, max_iter=k)
        assert race.curves["pmm"]["objective"][k - 1] == pytest.approx(alone.objective)
        assert race.curves["pmm"]["isnr"][k - 1] == pytest.approx(tvr.isnr(*pair, alone))
    for curve in race.curves.values():
        assert curve["iteration"].tolist() == list(range(1, 26))
        assert (np.diff(curve["time"]) > 0).all()
        assert curve["dual_residual"][-1] < curve["dual_residual"][0]


def test_measuring_is_off_the_clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    clock = _Clock(lambda: None)
    now[0] += 1
    with clock.stopped():
        now[0] += 100
    now[0] += 2
    assert clock() == 3


@pytest.mark.parametrize("name", ["race.json", pytest.param("race.csv", marks=pytest.mark.slow)])
def test_saved_curves_plot_again_without_solving(race, tmp_path, name):
    race.save(tmp_path / name)
    loaded = tvr.Comparison.load(tmp_path / name)
    np.testing.assert_equal(loaded.curves, race.curves)
    assert loaded.table() == race.table()
    figure = loaded.plot(tmp_path / "race.png")
    assert np.array_equal(figure.axes[1].lines[2].get_ydata(), race.curves["pmm"]["isnr"])
    assert ",=cmd" not in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"version": 99}', "upgrade"), ("a,b\n1,2", "not a saved"), ("", "not a saved")],
)
def test_what_cannot_be_loaded_is_named(tmp_path, text, message):
    (tmp_path / "race.json").write_text(text)
    with pytest.raises(tvr.io.FileError, match=message):
        tvr.Comparison.load(tmp_path / "race.json")


@pytest.mark.slow
def test_the_compare_command(command, tmp_path, pair):
    for name, values in zip(("sharp.npy", "in.npy"), pair, strict=True):
        np.save(tmp_path / name, values)
    typed = "in.npy --psf gaussian:1.5,7 --reference sharp.npy --max-iter 5 --save race.csv"
    table = command("compare", *typed.split()).stdout
    assert [line.split()[0] for line in table.splitlines()[1:]] == [
        "ama",
        "proximal-ama",
        "pmm",
        "admm",
    ]
    assert command("compare", "--load", "race.csv", "--plot", "race.svg").stdout == table
    assert "<svg" in (tmp_path / "race.svg").read_text()


@pytest.mark.slow
def test_the_benchmark_command(command, tmp_path, pair):
    tvr.io.write(tmp_path / "=1+1.png", pair[0], dtype="uint8", rescale=True)
    tables = []
    for name in ("first.csv", "second.csv"):
        command(
            "benchmark", "=1+1.png", "--preset", "classical", "--methods", "pmm,admm", "--csv", name
        )
        rows = list(csv.DictReader((tmp_path / name).read_text(encoding="utf-8-sig").splitlines()))
        tables.append([row | {"seconds": None} for row in rows])
    assert tables[0] == tables[1]
    assert [(row["image"], row["format_version"]) for row in rows] == [("'=1+1.png", "1")] * 12
    assert all(float(row["isnr"]) > 1 for row in rows)


def test_the_tables_figures_are_scikit_images(pair):
    (row,) = benchmark.measure(
        [("a", pair[0])], [benchmark.Scenario("b", PSF, 0)], ["auto"], 0, weight=1e-3
    )
    sharp, blurred = pair[0][3:-3, 3:-3], tvr.degrade(pair[0], PSF)[3:-3, 3:-3]
    restored = tvr.deblur(blurred, PSF, 1e-3).image
    psnr = [metrics.peak_signal_noise_ratio(sharp, x, data_range=1) for x in (blurred, restored)]
    assert (row.psnr, row.isnr) == pytest.approx((psnr[1], psnr[1] - psnr[0]))


def test_the_classical_scenarios_give_the_known_isnr(real_data):
    sharp = tvr.io.read(real_data / "classic" / "cameraman.png").data / 255
    rows = benchmark.measure(
        [("", sharp)], benchmark.classical_scenarios(), ["auto"], 0, boundary="periodic"
    )
    assert [row.isnr for row in rows] == pytest.approx([7.3, 5.2, 8.6, 2.5, 3.4, 3.4], abs=0.3)
