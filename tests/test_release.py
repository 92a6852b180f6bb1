"""Installs, notebooks and benchmarks. They take minutes, so `make test-slow` runs them."""

import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import nbclient
import nbformat
import pytest
from manual import PAGES, ROOT, set_up_lines
from skimage import data

import tvrestore as tvr
from benchmarks.figures import command_of
from tvrestore.backends.cpu import best_instruction_set

pytestmark = pytest.mark.slow
NOTEBOOKS, GPU_CHECK = set(ROOT.glob("notebooks/*.ipynb")), ROOT / "notebooks" / "check-a-gpu.ipynb"
FINDS_THE_CUDA_COMPILER = "from cupy.cuda import nvrtc; assert nvrtc.getVersion() >= (12, 0)"


def run(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def installed(source, folder, **variables):
    """An environment with its own tvrestore, which borrows the other packages from this one."""
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / "bin" / "python"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        source,
        env=os.environ | variables,
    )
    (packages,) = (folder / "env").glob("lib/*/site-packages")
    for entry in (entry for home in site.getsitepackages() for entry in Path(home).glob("*")):
        if "tvrestore" not in entry.name and not (packages / entry.name).exists():
            (packages / entry.name).symlink_to(entry)
    assert (
        str(packages) in run(python, "-c", "import tvrestore; print(tvrestore)", cwd=folder).stdout
    )
    assert not (packages / "kernels").exists()
    return python


@pytest.fixture
def clone(tmp_path):
    """Of the files as they are now, committed or not."""
    listed = run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).stdout
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "clone" / name)
    for step in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.com commit -m test",
    ):
        run("git", *step.split(), cwd=tmp_path / "clone")
    return tmp_path / "clone"


@pytest.mark.parametrize("way", ["wheel from the sdist", "git", "no compiler"])
def test_the_command_runs_outside_the_checkout(clone, tmp_path, way):
    source, variables = f"git+{clone.as_uri()}", {}
    if way == "wheel from the sdist":
        portable = os.environ | {"TVRESTORE_PORTABLE": "ON"}
        run(sys.executable, "-m", "build", clone, "--outdir", tmp_path / "dist", env=portable)
        (source,) = (tmp_path / "dist").glob("*.whl")
    elif way == "no compiler":
        source, variables = clone, {"CC": "/bin/false", "CXX": "/bin/false"}
    python = installed(source, tmp_path, **variables)
    code = "import tvrestore as t; print(t.__file__, t.denoise([0, 1, 0], 0.1).backend)"
    inside = run(python, "-c", code, cwd=clone).stdout.split()
    assert inside == [str(clone / "tvrestore" / "__init__.py"), "numpy" if variables else "cpu"]
    modules = {path.name.split(".")[0] for path in tmp_path.glob("env/**/_tvrestore_kernels/*.so")}
    if not variables:
        assert modules >= {"_processor", "_baseline", f"_{best_instruction_set()}"}
        notices = [p.read_text() for p in tmp_path.glob("env/**/_tvrestore_kernels/LICENSE-*")]
        assert sorted("Wenzel Jakob" in notice for notice in notices) == [False, True]
    if way == "wheel from the sdist":
        run(python, "-m", "pytest", "tests/backends/test_kernels.py", "-k", "baseline", cwd=clone)
    with (clone / "kernels" / "cpu" / "pool.h").open("a") as file:
        file.write("// changed since the build\n")
    assert "runs on NumPy" in run(python, "-c", code, cwd=clone).stderr
    shutil.rmtree(clone)
    demo = run(python.with_name("tvrestore"), "demo", cwd=tmp_path)
    assert f"backend {'numpy' if variables else 'cpu'};" in demo.stdout
    assert demo.stderr.count("runs on NumPy") == bool(variables)
    sharp = data.camera()[100:228, 170:298]
    shaky = tvr.degrade(sharp, tvr.psf.motion(9, 30), 1, rng=0)
    tvr.io.write(tmp_path / "shaky.png", shaky, dtype="uint8")
    said = run(python.with_name("tvrestore"), "restore", "shaky.png", "-o", "out.png", cwd=tmp_path)
    assert "found the blur" in said.stdout
    assert tvr.isnr(sharp, shaky, tvr.io.read(tmp_path / "out.png").data) > 3
    code = "from tvrestore.backends.cuda_source import source; print(source('stencil'))"
    assert "struct Split" in run(python, "-c", code, cwd=tmp_path).stdout


@pytest.mark.parametrize("page", list(filter(set_up_lines, PAGES)), ids=lambda page: page.name)
def test_a_pages_installs_and_builds_run(page, clone, tmp_path, request):
    """As they are printed. Variables narrow `make test`, `make figures` and `make fit`."""
    lines, programs = set_up_lines(page), tmp_path / "env" / "bin"
    venv.create(programs.parent, with_pip=True)
    variables = os.environ | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "PYTEST_ADDOPTS": "tests/test_constants.py",
        "ONLY": "stars",
        "EVERY": "97",
    }
    if any("DATA=folder" in line for line in lines):
        (clone / "folder").symlink_to(request.getfixturevalue("real_data").resolve())
    for line in lines:
        before = run("git", "diff", cwd=clone).stdout
        said = run("bash", "-c", line, cwd=clone, env=variables).stdout
        if line.startswith("pip"):
            assert "backend cpu;" in run(programs / "tvrestore", "demo", cwd=tmp_path).stdout
            if "cuda" in line:
                run(programs / "python", "-c", FINDS_THE_CUDA_COMPILER, cwd=tmp_path)
        elif line.startswith("make demo"):
            assert (clone / "tvrestore-demo.png").exists()
        elif line.startswith("make gpu-wheels"):
            assert 1e6 < sum(wheel.stat().st_size for wheel in clone.glob("gpu-wheels/*")) < 40e6
        elif line.startswith("make gpu"):
            assert "There is no GPU here" in said
        elif line.startswith("make test"):
            assert " passed" in said
        else:
            assert run("git", "diff", cwd=clone).stdout != before
    for folder in (programs.parent, clone):  # gigabytes, which pytest would keep
        shutil.rmtree(folder)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS - {GPU_CHECK}), ids=lambda p: p.stem)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_notebook_runs_and_is_stored_with_its_pictures(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert "image/" in path.read_text(encoding="utf-8")
    assert path.stat().st_size < 1_000_000
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any(kind.startswith("image/") for output in shown for kind in output.get("data", ()))


def gpu_report(folder, monkeypatch, driver):
    """With a script in place of nvidia-smi."""
    (folder / "nvidia-smi").write_text(f"#!/bin/sh\n{driver}\n")
    (folder / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    notebook = nbclient.execute(nbformat.read(GPU_CHECK, 4), cwd=str(folder))
    return "".join(output.text for output in notebook.cells[-1].outputs)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_gpu_notebook_ends_where_there_is_no_gpu(tmp_path, monkeypatch):
    assert "there is no GPU" in gpu_report(tmp_path, monkeypatch, "exit 9")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_gpu_notebook_installs_us_and_reports(clone, monkeypatch):
    # CUDA's libraries are gigabytes, and would find no GPU.
    project = clone / "pyproject.toml"
    project.write_text(project.read_text().replace('["cupy-cuda12x[ctk]>=14"]', "[]"))
    report = gpu_report(clone / "notebooks", monkeypatch, "echo A stand-in")
    assert "A stand-in" in report and "It went well" in report and "CuPy cannot use it" in report


def test_the_site_builds_without_a_warning(tmp_path):
    run(sys.executable, "-m", "sphinx", "--fail-on-warning", ROOT / "docs", tmp_path)
    reference = (tmp_path / "reference.html").read_text(encoding="utf-8")
    for module in (tvr, tvr.psf, tvr.io, tvr.mri, tvr.toolkit, tvr.backends):
        names = (name for name in module.__all__ if callable(getattr(module, name)))
        assert [n for n in names if not re.search(rf'id="tvrestore[\w.]*\.{n}"', reference)] == []
    assert "widefield" in (tmp_path / "searchindex.js").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    [
        "proximal_ama",
        "pmm",
        "ppg",
        "kernels",
        "scaling",
        "weights",
        "tuned_peers",
        "refinement",
        "blind",
        "varying",
        "microscopy",
        "stars",
        "stages",
        "calls",
        "large",
        "counts",
        "pictures",
    ],
)
def test_a_benchmark_runs(name, tmp_path):
    done = run(*command_of(name), "--quick", "--out", tmp_path, cwd=ROOT)
    assert "| --- |" in done.stdout or list(tmp_path.glob("*.jpg"))
    assert "nan" not in done.stdout.split()


def test_the_benchmark_of_photographs_runs(tmp_path, real_data):
    words = "--quick", "--out", tmp_path, "--data", real_data.resolve()
    said = run(*command_of("photographs"), *words, cwd=ROOT).stdout
    assert "| no blur |" in said and "nan" not in said.split()


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the lowest versions have no wheels for it")
def test_the_lowest_versions_that_are_allowed(clone, tmp_path, real_data):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (
        project["optional-dependencies"][n]
        for n in ("dask", "microscopy", "napari", "photo", "science")
    )
    lowest = [
        one.split(",<")[0].replace(">=", "==")
        for some in (project["dependencies"], *extras)
        for one in some
    ]
    assert all("==" in one for one in lowest)
    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env" / "bin" / "python"
    run(
        python,
        "-m",
        "pip",
        "install",
        clone,
        *lowest,
        "hypothesis",
        "pylibCZIrw",
        "pytest",
    )
    shutil.rmtree(clone / "tvrestore")
    # Old libraries meet each other's deprecations, which are not ours.
    quiet = ("-Wignore::DeprecationWarning", "-m", "not gpu", "-k", "not cluster")
    tests = ("tests/io", "tests/viewer", "tests/workflows/test_streaming.py")
    run(
        python,
        "-m",
        "pytest",
        *quiet,
        *tests,
        cwd=clone,
        # The options of this run may name plugins that the new environment lacks.
        env=os.environ | {"TVRESTORE_DATA": str(real_data), "PYTEST_ADDOPTS": ""},
    )
