"""`compare`, its figures and its files."""

import base64
import io
import json
import re
import time

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from oracle import Objective
from PIL import Image

import tvrestore as tvr
from tvrestore import toolkit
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
        assert race.curves["pmm"]["objective"][k] == pytest.approx(alone.objective)
        assert race.curves["pmm"]["isnr"][k] == pytest.approx(tvr.isnr(*pair, alone))
    for curve in race.curves.values():
        assert curve["isnr"][0] == 0
        assert curve["iteration"].tolist() == list(range(26))
        assert (np.diff(curve["time"]) > 0).all()
        assert curve["dual_residual"][-1] < curve["dual_residual"][1]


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
    assert (loaded.table(), loaded.caption()) == (race.table(), race.caption())
    assert loaded.protocol == race.protocol
    assert (loaded.protocol["boundary"], loaded.protocol["tv"]) == ("unknown", "isotropic")
    assert "step=1.9" in loaded.protocol["methods"]["$\\bad{$"]
    figure = loaded.plot(tmp_path / "race.png")
    assert np.array_equal(figure.axes[1].lines[2].get_ydata(), race.curves["pmm"]["isnr"])
    assert ",=cmd" not in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"version": 99}', "upgrade"), ("a,b\n1,2", "not a saved.*line 2"), ("", "not a saved")],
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
    assert (
        command("compare", "--load", "race.csv", *["--plot", "race.svg", "--curves", "isnr"]).stdout
        == table
    )
    assert "<svg" in (tmp_path / "race.svg").read_text()


def test_the_optimum_is_cvxpys_however_short_the_race(pair):
    image = pair[1][:14, :16]
    best = Objective(image[None], [PSF], 1e-3, boundary="unknown").minimum()
    for steps, methods, error in ((2, ["ama"], 1e-4), (400, ["ama", "admm"], 1e-6)):
        race = tvr.compare(image, PSF, 1e-3, methods=methods, max_iter=steps)
        assert best * (1 - 2e-4) <= race.lower_bound <= best * (1 + 1e-7)
        assert race.optimum == pytest.approx(best, rel=error)
    given = tvr.compare(image, PSF, 1e-3, methods=["admm", "fista"], optimum=best, tol=0.01)
    assert (given.optimum, given.lower_bound) == (best, None)
    for curve in given.curves.values():
        assert curve["objective"][-1] <= 1.01 * best < curve["objective"][-2]


def test_a_quick_winner_does_not_set_its_own_optimum(pair):
    race = tvr.compare(pair[1], methods=["pmm", "admm"], max_iter=np.int64(20))
    best = tvr.denoise(pair[1], race.weight, tol=1e-11).objective
    for row in race.rows:
        assert row["excess"] == pytest.approx(row["objective"] / best - 1, rel=0.3)
    assert json.loads(json.dumps(race.protocol))["max_iter"] == 20


def test_blurs_are_counted_without_those_for_measuring(pair):
    def twice(problem):
        while True:
            yield problem.blur_adjoint(problem.blur(problem.start))

    methods = {"own": twice, "AMA": "proximal-ama"}
    race = tvr.compare(pair[1], PSF, 1e-3, methods=methods, reference=pair[0], max_iter=6)
    for curve in race.curves.values():
        assert np.diff(curve["blurs"]).tolist() == [2] * 6
        assert (np.diff(curve["cpu_time"]) >= 0).all()


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("axis", [0, -1])
def test_a_solver_of_ones_own_sees_the_users_problem(rng, boundary, axis):
    image, psf, seen = 200 + 50 * rng.random((2, 8, 9)), rng.random((3, 3)), []
    mask = rng.random((8, 9)) > 0.1
    keywords = {"boundary": boundary, "tv": "vectorial", "mask": mask, "spacing": (2, 0.5)}
    objective = Objective(image, [psf] * 2, 3.0, **keywords)

    def once(problem):
        seen.append(problem)
        yield problem.start

    race = tvr.compare(
        np.moveaxis(image, 0, axis), psf, 3.0, methods=[once], channel_axis=axis, **keywords
    )
    assert race.results["once"].stop_reason == "exhausted"
    problem = seen[-1]
    x = problem.start + rng.random(problem.start.shape)
    assert problem.objective(x) == pytest.approx(objective.at(np.moveaxis(x, axis, 0)))
    field = problem.differences(x)
    lengths = np.sqrt((field**2).sum((0, 1 if axis == 0 else -1)))
    fit = np.sum((problem.blur(x) - problem.data) ** 2) / 2
    assert fit + problem.weight * lengths.sum() == pytest.approx(problem.objective(x))
    assert np.vdot(problem.project(1e6 * field), field) == pytest.approx(3 * lengths.sum())
    y = rng.random(problem.data.shape)
    assert np.vdot(problem.blur(x), y) == pytest.approx(np.vdot(x, problem.blur_adjoint(y)))
    right = problem.blur_adjoint(problem.blur(x)) + 0.3 * problem.differences_adjoint(field)
    np.testing.assert_allclose(problem.solve(right, 0.3), x, rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda problem: problem.start, "must yield"),
        (lambda problem: iter([problem.start[1:]]), "shape"),
        (lambda problem: iter([]), "before it had yielded"),
        (lambda problem: iter([problem.start * np.nan]), "NaN"),
    ],
)
def test_a_faulty_solver_is_named(pair, method, message):
    with pytest.raises((TypeError, ValueError, FloatingPointError), match=message):
        tvr.compare(pair[1], PSF, 1e-3, methods=[method])


def test_a_problem_of_the_toolkit_is_raced(rng, tmp_path):
    data = rng.normal(0, 2, 30)
    exact = np.sign(data) * np.maximum(abs(data) - 1, 0)
    best = np.sum((exact - data) ** 2) / 2 + abs(exact).sum()
    terms = toolkit.SquaredDistance(data), toolkit.L1Norm(1.0)
    for problem in (toolkit.Problem(*terms), toolkit.TwoBlock(*terms, 1.0, -1.0)):
        race = tvr.compare(problem, methods=["proximal-ama", "admm"], reference=exact, tol=1e-7)
        assert race.optimum == pytest.approx(best)
        assert all(row["rmse"] < 1e-3 for row in race.rows)
    race.save(tmp_path / "race.csv")
    assert tvr.Comparison.load(tmp_path / "race.csv").table() == race.table()
    with pytest.raises(TypeError, match="no PSF"):
        tvr.compare(problem, PSF)


def test_what_would_mislead_is_refused(pair):
    with pytest.raises(ValueError, match="refine"):
        tvr.compare(pair[1], PSF, 1e-3, refine=True)
    with pytest.raises(ValueError, match="same units"):
        tvr.compare(pair[1], PSF, 1e-3, reference=np.uint8(255 * pair[0]))


def test_curves_go_into_the_users_panels(race):
    panels = Figure().subplots(1, 2)
    race.plot(curves=["objective", "excess"], against="blurs", axes=panels)
    curve = race.curves["=cmd()"]
    np.testing.assert_equal(panels[0].lines[0].get_data(), (curve["blurs"], curve["objective"]))
    np.testing.assert_allclose(
        panels[1].lines[0].get_ydata() + 1, curve["objective"] / race.optimum
    )
    with pytest.raises(ValueError, match=r"2 panels.*need 4"):
        race.plot(curves=["objective", "isnr"], against=["time", "blurs"], axes=panels)


def test_a_figure_is_fit_to_print(pair, tmp_path):
    labels = [r"$\beta$", r"$\bad{$", "_hidden", *map(str, range(9))]
    methods = {label: tvr.ADMM(1e-3 * 2**n) for n, label in enumerate(labels)}
    race = tvr.compare(pair[1], PSF, 1e-3, methods=methods, max_iter=3)
    figure = race.plot(tmp_path / "race.pdf", curves="excess", against="iteration")
    content = (tmp_path / "race.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content
    FigureCanvasAgg(figure).draw()
    (legend,), (panel,) = figure.legends, figure.axes
    assert [text.get_text() for text in legend.texts[:3]] == [r"$\beta$", r"\$\bad{\$", "_hidden"]
    assert not legend.get_window_extent().overlaps(panel.get_window_extent())
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in panel.lines}) == 12


def test_a_notebook_gets_text_as_text(pair):
    race = tvr.compare(pair[1], PSF, 1e-3, methods={"<b>x</b>": "admm"}, max_iter=2)
    assert "&lt;b&gt;x" in race._repr_html_() and f"{race.optimum:.7g}" in race._repr_html_()


@pytest.mark.parametrize(
    ("shape", "axes", "shown"),
    [
        ((12, 20), {}, (12, 20)),
        ((3, 12, 20), {"channel_axis": 0}, (12, 20, 3)),
        ((12, 2, 20, 3), {"batch_axis": 1, "channel_axis": -1}, (12, 20, 3)),
        ((5, 12, 20), {}, (12, 20)),
        ((20,), {}, None),
    ],
)
def test_a_result_shows_its_picture(rng, shape, axes, shown):
    page = tvr.denoise(rng.random(shape), 0.1, **axes)._repr_html_()
    found = re.search('base64,(.*?)"', page)
    assert (found and np.shape(Image.open(io.BytesIO(base64.b64decode(found[1]))))) == shown
