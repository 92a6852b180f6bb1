import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from emulation.fixtures import cupy, emulated, untried  # noqa: F401
from hypothesis import Phase, settings

from tvrestore.cli import main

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


@pytest.fixture(scope="session")
def executable():
    return str(Path(sys.executable).with_name("tvrestore"))


@pytest.fixture
def typed(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in the test's own folder, and gives all that it said."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        said = "".join(capsys.readouterr())
        assert ending.value.code == status, said
        return said

    return run


@pytest.fixture
def command(executable, tmp_path):
    """Runs the installed command in the test's own folder."""

    def run(*arguments, status=0):
        done = subprocess.run(
            [executable, *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
