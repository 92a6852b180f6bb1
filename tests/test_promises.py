"""Programs written against a release go on working, and what it stored goes on opening."""

import csv
import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from stored import record

import tvrestore as tvr
from tvrestore.workflows.streaming.upgrade import former_psf
from tvrestore.workflows.typed_psf import TypedPsf

RELEASES = sorted((Path(__file__).parent / "stored").glob("version-*"))
OPTICAL = (
    "deblur deep.tif -o deep.zarr --weight 0.05 --dtype float32 --workers 1 --json --psf "
    "widefield:na=1.2,wavelength=520,n=1.515,voxel_size=600x800x800,n_sample=1.33,depth=20000"
)
NEW_DEFAULTS = {"channel_axis", "centred"}
"""CHANGELOG.md has the step for each."""


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """Works in a copy of the release's files."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def stored(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def breaks(old, new):
    """Whether some call that fits the old parameters fails, or means something else, with the new."""
    if old is None or new is None:
        return old is not None
    before = {name for name, *_ in old}
    if any(
        name not in before and default is None and "VAR" not in kind for name, kind, default in new
    ):
        return True
    for place, (name, kind, default) in enumerate(old):
        fitting = new if kind in ("KEYWORD_ONLY", "VAR_KEYWORD") else new[place : place + 1]
        if not any(
            n == name
            and (default in (None, d) or name in NEW_DEFAULTS)
            and k in (kind, "POSITIONAL_OR_KEYWORD")
            for n, k, d in fitting
        ):
            return True
    return False


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a, b=1, c=2: 0, False),
        (lambda b, a=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_seen(new, broken):
    assert breaks(record.parameters(lambda a, b=1, *, c=2: 0), record.parameters(new)) == broken


def test_the_python_interface_holds(release):
    now, then = record.interface(), stored("interface.json")
    then["tvrestore:Result"] = None  # only ours to make, as CHANGELOG.md says
    assert not [n for n, old in then.items() if n not in now or breaks(old, now[n])]


def test_the_reference_lists_every_public_name():
    listed = record.REFERENCE.read_text().replace("()", "")
    names = {name.partition(":")[2] for name in record.interface() if "." not in name.split(":")[1]}
    assert {name for name in names if f".{name}\n" not in listed} == set()


def test_the_flags_hold(release):
    before, now = stored("flags.json"), record.flags()
    for name, old in before.items():
        new = now[name]
        assert set(old["choices"]) <= set(new["choices"]), name
        assert new["required"] <= old["required"], name
        assert all(new[fact] == old[fact] for fact in ("flag", "many")), name
        assert new["default"] == old["default"] or name.split("-")[-1] in NEW_DEFAULTS, name
    commands = {name.split()[0] for name in before}
    assert not [n for n in now.keys() - before if n.split()[0] in commands and now[n]["required"]]


@pytest.mark.parametrize("name", record.calls())
def test_a_given_weight_gives_the_same_picture(release, name):
    with np.load("results.npz") as results:
        size = abs(results[name]).max()
        np.testing.assert_allclose(record.calls()[name]().image, results[name], atol=1e-3 * size)


@pytest.mark.parametrize("name", ["comparison.json", "comparison.csv"])
def test_a_comparison_loads(release, name):
    loaded = tvr.Comparison.load(name)
    assert (list(loaded.curves), loaded.weight, loaded.backend) == (["ama", "pmm"], 0.001, "cpu")
    assert loaded.curves["pmm"]["iteration"].tolist() == [1, 2]
    assert len(loaded.curves["ama"]) == 6
    loaded.save(name, overwrite=True)
    assert tvr.Comparison.load(name).table() == loaded.table()


def test_a_benchmark_table_loads(release):
    (cells,) = csv.DictReader(Path("benchmark.csv").read_text(encoding="utf-8").splitlines())
    (table := tvr.Table.load("benchmark.csv")).save("again.csv")
    assert {name: str(table.rows[0].get(name, 1)) for name in cells} == cells
    assert tvr.Table.load("again.csv").rows == table.rows


@pytest.mark.parametrize("release", RELEASES[2:], indirect=True, ids=lambda folder: folder.name)
def test_a_grid_of_psfs_loads(release, typed):
    then = tvr.io.read("even.png").data.astype(int)
    typed(f"{record.GRID} --overwrite")
    assert abs(then - tvr.io.read("photo.png").data).max() > 20
    assert abs(then - tvr.io.read("even.png").data).mean() < 0.5


def test_a_store_keeps_its_colour(release):
    image = tvr.io.read("colour.zarr")
    assert image.axes == "SYX"
    assert np.array_equal(np.moveaxis(image.data, 0, -1), tvr.io.read("photo.png").data)


def test_an_unfinished_run_resumes(release, typed):
    os.utime("in.tif", (record.STAMP, record.STAMP))  # which git does not keep
    report = json.loads(typed(record.STREAMED))
    assert (report["resumed_tiles"], report["tiles"]) == (1, 3)
    np.testing.assert_allclose(tvr.io.read("out.zarr").data, np.load("finished.npy"), atol=0.3)


def test_an_earlier_run_is_upgraded_once(release, typed, monkeypatch):
    os.utime("in.tif", (record.STAMP, record.STAMP))
    record.interrupt_after_one_tile(record.STREAMED)
    monkeypatch.delattr("tvrestore.workflows.file_plan.treatments_for")
    assert json.loads(typed(record.STREAMED))["resumed_tiles"] == 2


@pytest.mark.parametrize("path", sorted(record.PLANS.glob("*.json")), ids=lambda path: path.name)
def test_a_stored_plan_gives_its_picture(path):
    with np.load(path.with_suffix(".npz")) as then:
        result = tvr.restore(then["image"], plan=path)
        np.testing.assert_allclose(result, then["result"], atol=0.02 * np.ptp(then["result"]))
        assert abs(result - then["result"]).mean() < abs(result - then["image"]).mean() / 20


def as_if_begun_here(store, psf):
    """That release kept only a digest of the PSF, whose last digits depend on the processor."""
    path = Path(store, "tvrestore-unfinished/manifest.json")
    digest = stored(path)["settings"]["psf"][1]
    path.write_text(path.read_text().replace(digest, hashlib.sha256(psf.tobytes()).hexdigest()))


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda folder: folder.name)
def test_an_unfinished_restore_goes_on_with_the_prior_that_it_began_with(release, typed):
    os.utime("cells.tif", (record.STAMP, record.STAMP))
    profile = np.exp(-(np.arange(-5.0, 6) ** 2) / (2 * 1.2**2))  # as that release drew it
    spot = np.outer(profile, profile)
    if not Path("cells.zarr.partial/tvrestore-unfinished/psf.npy").exists():
        as_if_begun_here("cells.zarr.partial", spot / spot.sum())
    report = json.loads(typed(record.DECIDED))
    assert (report["resumed_tiles"], report["tiles"]) == (2, 32)
    (tissue, spots), then = np.moveaxis(tvr.io.read("cells.zarr").data, 1, 0), np.load("cells.npy")
    np.testing.assert_allclose(tissue, then[:, 0], rtol=0.02, atol=1)
    # That release left cracks in the dark rings about the spots.
    assert np.mean(np.isclose(spots, then[:, 1], rtol=0.02, atol=1)) > 0.7
    np.testing.assert_allclose(spots, then[:, 1], atol=0.01 * spots.max())


@pytest.mark.parametrize("release", RELEASES[1:2], indirect=True, ids=lambda folder: folder.name)
def test_an_unfinished_run_goes_on_with_the_microscopes_psf_that_it_began_with(release, typed):
    os.utime("deep.tif", (record.STAMP, record.STAMP))
    former = former_psf(TypedPsf(OPTICAL.split()[-1]), tvr.io.read("deep.tif")).data
    as_if_begun_here("deep.zarr.partial", former)
    report = json.loads(typed(OPTICAL))
    assert (report["resumed_tiles"], report["tiles"]) == (1, 2)
    np.testing.assert_allclose(tvr.io.read("deep.zarr").data, np.load("deep.npy"), atol=0.2)


@pytest.mark.parametrize("release", RELEASES[1:2], indirect=True, ids=lambda folder: folder.name)
def test_an_unfinished_run_whose_digest_differs_names_the_processor(release, command):
    os.utime("cells.tif", (record.STAMP, record.STAMP))
    said = command(*record.DECIDED.replace("1.2", "1.21").split(), status=1).stderr
    assert "(psf); repeat its command on the kind of processor that began it" in said
    assert Path("cells.zarr.partial/tvrestore-unfinished/0-0-0").exists()


@pytest.mark.parametrize("name", record.REPORTS)
def test_a_report_keeps_its_fields(release, name, command):
    shutil.rmtree("colour.zarr")
    said = command(*record.REPORTS[name].split(), status=int(name == "failure")).stdout
    old, new = stored(f"report-{name}.json"), json.loads(said)
    assert new["version"] == old["version"]
    assert all(type(new[field]) is type(value) for field, value in old.items() if value is not None)


def test_the_benchmark_table_keeps_its_columns(release, typed):
    table = Path("benchmark.csv")
    old = list(csv.reader(table.read_text(encoding="utf-8").splitlines()))
    table.unlink()
    typed(record.BENCHMARK)
    new = list(csv.reader(table.read_text(encoding="utf-8").splitlines()))
    assert new[0][: len(old[0])] == old[0]
    assert new[1][:4] == old[1][:4]
    assert float(new[1][4]) == pytest.approx(float(old[1][4]), abs=0.05)
