import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tvrestore as tvr


@pytest.mark.slow
def test_the_plugin_in_a_real_viewer(tmp_path, need):
    has_screen = sys.platform != "linux" or "DISPLAY" in os.environ
    need(not (has_screen or shutil.which("xvfb-run")) and "napari needs a screen, or Xvfb")
    screen = (
        []
        if has_screen
        else ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"]
    )
    command = [
        *screen,
        sys.executable,
        Path(__file__).with_name("drive.py"),
        tmp_path / "viewer.png",
    ]
    settings = {"XDG_CONFIG_HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert done.returncode == 0, done.stderr
    assert tvr.io.read(tmp_path / "viewer.png").data.std() > 20
