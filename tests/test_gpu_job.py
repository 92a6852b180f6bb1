"""`make gpu`: its stages, its report, and what it may not need."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from benchmarks import figures
from benchmarks.gpu import job

ROOT = Path(__file__).parents[1]
HALF_A_TABLE = """
import sys, time
from pathlib import Path
from benchmarks.harness.tables import Tuning, store_in, table

def rows():
    yield ["a copy", 3012.5]
    time.sleep(600)

store_in(Path(sys.argv[1]))
table("A step beside a copy", ["job", "GB/s"], rows(), Tuning.NONE)
"""
ORPHAN = "import subprocess as s, sys; print(s.Popen(['sleep', '600']).pid); sys.exit(3)"


def report_in(folder):
    return json.loads((folder / "gpu-report.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_crash_or_a_hang_costs_one_stage(monkeypatch, tmp_path, capsys):
    scripts = {"tests": ORPHAN, "steps": HALF_A_TABLE, "peers": "print('fine')"}
    monkeypatch.setattr(
        job, "commands", lambda s, work, _: [[sys.executable, "-c", scripts[s], work]]
    )
    assert not job.run_job(list(scripts), 12, tmp_path, True)
    stages = report_in(tmp_path)["stages"]
    assert [stage["status"] for stage in stages.values()] == ["FAILED", "TIMED OUT", "passed"]
    assert stages["steps"]["tables"]["A step beside a copy"]["rows"] == [["a copy", 3012.5]]
    assert "steps       TIMED OUT" in capsys.readouterr().out
    time.sleep(0.2)
    orphan = int(stages["tests"]["summary"])
    assert not psutil.pid_exists(orphan) or psutil.Process(orphan).status() == "zombie"
    scripts["tests"] = "print('mended')"
    assert job.run_job(["tests"], 60, tmp_path, True)
    again = report_in(tmp_path)["stages"]
    assert (again["tests"]["summary"], again["steps"]) == ("mended", stages["steps"])


def test_all_stages_fit_into_eight_minutes():
    assert sum(job.SHARES.values()) < 8 * 60


def test_the_docs_take_a_cards_report_and_no_rehearsal(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    table = {"header": ["job", "GB/s"], "tuning": "None.", "rows": [["a copy", 3012.5]]}
    stages = {name: {"status": "passed", "tables": {}} for name in job.SHARES}
    stages["steps"] = {"status": "TIMED OUT", "tables": {"A step beside a copy": table}}
    machine = {"card": "Made Up 9", "cupy": "14", "driver": 13000, "python": "3.12", "cores": 16}
    report, path = {"rehearsal": True, "machine": machine, "stages": stages}, tmp_path / "r.json"
    path.write_text(json.dumps(report))
    with pytest.raises(ValueError, match="rehearsal"):
        figures.publish_gpu(path, tmp_path)
    path.write_text(json.dumps(report | {"rehearsal": False}))
    figures.publish_gpu(path, tmp_path)
    page = (tmp_path / "docs" / "gpu.md").read_text(encoding="utf-8")
    assert "| a copy | 3012 |" in page and "on Made Up 9 with 16 cores" in page
    assert "did not run or pass: steps." in page
    assert not [
        p.name for p in figures.pages(tmp_path) if "run on a real GPU" in p.read_text("utf-8")
    ]


@pytest.fixture
def bare(tmp_path):
    """Variables under which the packages that a GPU machine may lack cannot be imported."""
    for name in ("imagecodecs", "dask", "zarr", "cvxpy", "hypothesis", "matplotlib", "torch"):
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError('No module named {name}')")
    return os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_ADDOPTS": ""}


def test_files_that_need_imagecodecs_say_so_and_others_do_without(bare, tmp_path, astronaut):
    import tvrestore as tvr

    tvr.io.write(tmp_path / "a.jpg", astronaut[:40, :40], dtype="uint8", rescale=True)

    def restored(name):
        command = [sys.executable, "-m", "tvrestore", "restore", "a.jpg", "-o", name]
        return subprocess.run(command, cwd=tmp_path, env=bare, capture_output=True, text=True)

    assert restored("b.jpg").returncode == 0 and (tmp_path / "b.jpg").exists()
    said = restored("b.png").stderr
    assert "pip install imagecodecs" in said and "Traceback" not in said


@pytest.mark.slow
def test_a_rehearsal_passes_without_them(bare, tmp_path):
    (sanitizer := tmp_path / "compute-sanitizer").write_text('#!/bin/sh\nshift 6\nexec "$@"\n')
    sanitizer.chmod(0o755)
    bare["PATH"] = f"{tmp_path}{os.pathsep}{bare['PATH']}"
    script = ROOT / "benchmarks" / "gpu" / "job.py"
    command = [sys.executable, script, "--rehearse", "--out", tmp_path, "--seconds", "3000"]
    done = subprocess.run(command, env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    stages = report_in(tmp_path)["stages"]
    assert {stage["status"] for name, stage in stages.items() if name != "install"} == {"passed"}
    steps = stages["steps"]["tables"]["A step beside a copy"]["rows"]
    assert steps[1][0:3:2] == ["denoise, primal-dual", 56]  # as the stand-in counts it
    race = stages["peers"]["tables"]["Time to accuracy on a GPU"]["rows"]
    assert {"ADMM in CuPy", "Proximal AMA in CuPy", "cuCIM"} <= {r[3] for r in race if r[1] == 32}
