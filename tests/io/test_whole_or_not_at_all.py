"""An output appears whole, or all stays as it was."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import tvrestore as tvr
from tvrestore.io.registry import FORMATS

ON_A_FULL_DISK = """
import os, resource, shutil, sys, warnings
from pathlib import Path
import numpy as np, tvrestore as tvr

def content(path):
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file.read_bytes() for file in files if file.is_file()]

warnings.simplefilter("ignore")
old, new = np.random.default_rng(0).integers(0, 256, (2, 120, 130), np.uint8)
race = tvr.compare(old[:9, :9], None, 1, methods=["admm"], max_iter=3)
writers = {name: lambda path, image=new: tvr.io.write(path, image, overwrite=True) for name in sys.argv[1:]}
writers["race.jpg"] = lambda path, image=None: race.plot(path, overwrite=True)
for name, write in writers.items():
    write(path := Path(name))
    size = max(map(len, content(path)))
    write(path, old)
    before = content(path), sorted(os.listdir())
    for room in (0, size // 2, size - 20):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
        try:
            write(path)
        except tvr.io.FileError:
            pass
        else:
            print(name, room, "has no error")
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        if (content(path), sorted(os.listdir())) != before:
            print(name, room, "is changed")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_every_format_on_a_full_disk():
    names = [f"a{kind.suffixes[0]}" for kind in FORMATS if kind.write]
    names += ["a.ome.tif", "a.nii.gz", "a.fits.gz", "a.mrc.gz"]
    run = subprocess.run(
        [sys.executable, "-Bc", ON_A_FULL_DISK, *names], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout) == (0, ""), run.stderr


@pytest.mark.parametrize(
    ("suffix", "has_links"), [(".npy", True), (".npy", False), (".zarr", True)]
)
def test_of_two_writers_one_is_refused(monkeypatch, suffix, has_links):
    def refuse(*_):
        raise PermissionError

    def wins(path, value):
        together.wait()
        try:
            tvr.io.write(path, np.full((8, 8), value))
        except tvr.io.FileError:
            return []
        return [value]

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    together, paths = threading.Barrier(2), [Path(f"{n}{suffix}") for n in range(12)]
    with ThreadPoolExecutor(2) as pool:
        for path in paths:
            first, second = pool.map(wins, [path] * 2, (1.0, 2.0))
            assert first + second == [tvr.io.read(path).data.mean()]
    assert sorted(Path().iterdir()) == sorted(paths)
