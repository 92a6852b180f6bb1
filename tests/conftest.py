import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from emulation.fixtures import emulated, untried  # noqa: F401

from tvrestore.cli import main
from tvrestore.problems import rim_first


def pytest_configure(config):
    """`-m gpu` looks in tests/gpu alone, since the others import what a GPU machine may lack."""
    if config.option.markexpr == "gpu":
        if config.args_source != config.ArgsSource.ARGS:
            config.args = [str(Path(__file__).parent / "gpu")]
        return
    from hypothesis import Phase, settings

    settings.register_profile(
        "quick",
        max_examples=40,
        deadline=None,
        derandomize=True,
        database=None,
        phases=[Phase.generate],
    )
    settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def camera():
    from skimage import data

    return data.camera() / 255


@pytest.fixture(scope="session")
def astronaut():
    from skimage import data

    return data.astronaut() / 255


@pytest.fixture(scope="session")
def real_data(need):
    """Other people's files, which the repository may not hold."""
    folder = Path(os.environ.get("TVRESTORE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    need(not folder.is_dir() and "set TVRESTORE_DATA to the folder of real data")
    return folder


@pytest.fixture(scope="session")
def need():
    """Skips a test that lacks a tool or its data, except in CI, where that is a failure."""

    def check(missing):
        if missing:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)

    return check


@pytest.fixture
def fillings(monkeypatch):
    """Lets a small image be solved rim first, and lists whether each needed exact steps."""
    monkeypatch.setattr(rim_first, "_MOST_AREA", 2)
    asked, answers = rim_first._needs_exact_steps, []

    def noted(*arguments):
        answers.append(asked(*arguments))
        return answers[-1]

    monkeypatch.setattr(rim_first, "_needs_exact_steps", noted)
    return answers


@pytest.fixture(scope="session")
def executable():
    return str(Path(sys.executable).with_name("tvrestore"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in the test's own folder; in this process, which spares a second of imports."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert ending.value.code == status, err
        return SimpleNamespace(stdout=out, stderr=err)

    return run


@pytest.fixture
def typed(command):
    """The same from a line of words, giving all that it said."""

    def run(line, status=0):
        done = command(*line.split(), status=status)
        return done.stdout + done.stderr

    return run


@pytest.fixture
def process(executable, tmp_path):
    """The same with the installed command, in a process of its own."""

    def run(*arguments, status=0):
        done = subprocess.run(
            [executable, *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
