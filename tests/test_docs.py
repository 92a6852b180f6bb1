"""The examples of the README, the docs and --help run, and the pages agree with the code."""

import glob
import os
import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import tifffile
from manual import PAGES, ROOT, blocks, is_set_up

import tvrestore as tvr
from tvrestore.cli import main


@pytest.fixture
def files(tmp_path, monkeypatch, astronaut):
    """The files that examples name, tiny."""
    monkeypatch.chdir(tmp_path)
    photo = astronaut[100:148, 200:256]
    grey, stack = (
        photo.mean(-1),
        np.random.default_rng(0).poisson(20, (6, 16, 16)).astype(np.uint16),
    )
    for name in (
        "shaky.jpg",
        "soft.jpg",
        "scene.png",
        "noisy.png",
        "noisy.jpg",
        "noisy.tif",
        "huge.tif",
        "scans/1.tif",
        "holiday/beach.jpg",
    ):
        Path(name).parent.mkdir(exist_ok=True)
        tvr.io.write(name, photo, axes="YXS", dtype="uint8", rescale=True)
    sky = np.zeros((90, 90))
    sky[15::30, 15::30] = 5e4
    sky = np.random.default_rng(0).poisson(tvr.degrade(sky + 100, tvr.psf.gaussian(1.4)))
    tvr.io.write("sky.fits", sky.astype(np.float32), axes="YX")
    optics = {"na": 1.4, "n": 1.515, "wavelength": [520]}
    sizes = {"Z": 0.3, "Y": 0.13, "X": 0.13}
    tvr.io.write(
        "stack.ome.tif", tvr.io.Image(stack, "ZYX", voxel_size=sizes, unit="µm", optics=optics)
    )
    tifffile.imwrite("bead.tif", np.pad(tvr.psf.gaussian((1, 1, 1)), 2) + 0.01)
    mask = tvr.mri.random_mask(grey.shape, 0.5, centre=8, rng=0)
    np.save("mask.npy", mask)
    np.save("kspace.npy", tvr.mri.to_kspace(grey) * mask)
    np.save("coils.npy", [tvr.mri.to_kspace(grey * phase) * mask for phase in (1, 1j)])


def run_command(line):
    """In this process, which is quicker; tests/cli runs the installed command."""
    words = [
        name for word in shlex.split(line, comments=True) for name in glob.glob(word) or [word]
    ]
    with pytest.raises(SystemExit) as ending:
        main(words[1:])
    assert ending.value.code == 0, line


@pytest.fixture
def shell():
    """Runs a line of an example."""
    servers = []

    def run(line):
        line = line.removeprefix("python -m ")
        program, *words = shlex.split(line, comments=True)
        if program == "tvrestore":
            run_command(line)
        elif program == "pytest":  # on one file, or it would call itself
            some = [sys.executable, "-m", program, *words, "tests/test_constants.py"]
            subprocess.run(some, cwd=ROOT, check=True)
        else:
            assert words.pop() == "&", line
            path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
            servers.append(subprocess.Popen(["env", program, *words], env=os.environ | path))

    yield run
    ended = [server.args for server in servers if server.poll() is not None]
    for server in reversed(servers):
        server.terminate()
        server.wait()
    assert not ended


@pytest.mark.usefixtures("files")
@pytest.mark.filterwarnings("ignore:the image has")  # these small files are not blurred
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page,
            marks=[pytest.mark.slow]
            * (page.stem in ("solvers", "toolkit", "gpu", "microscopy", "large-images", "install")),
        )
        for page in PAGES
        if blocks(page)
    ],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run(page, request, shell):
    if "import cupy" in page.read_text(encoding="utf-8"):
        request.getfixturevalue("emulated")
    names = {}
    for language, code in blocks(page):
        assert language in ("python", "sh")
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            if not is_set_up(line):  # test_release.py runs those
                shell(line)


@pytest.mark.usefixtures("files")
@pytest.mark.filterwarnings("ignore:the image has")
def test_the_readme_takes_a_grey_picture(camera):
    tvr.io.write("shaky.jpg", camera[100:160, 200:270], dtype="uint8", rescale=True, overwrite=True)
    exec(next(code for kind, code in blocks(PAGES[0]) if kind == "python"), names := {})
    assert tvr.io.read("restored.png").data.shape == names["result"].image.shape == (60, 70)


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "names", ["", "restore", "deblur degrade compare benchmark", "denoise mri"]
)
@pytest.mark.slow
def test_the_examples_in_help_run(names):
    for command in [main.commands[name] for name in names.split()] or [main]:
        lines = re.findall(r"tvrestore .*", command.epilog)
        assert lines
        for line in lines:
            run_command(line.replace("--max-time 5", "--max-time 0.05"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_extras_that_are_named_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = {name for some in re.findall(r"['\"]\.\[(.*?)\]", text) for name in some.split(",")}
    assert named and named <= set(metadata.metadata("tvrestore").get_all("Provides-Extra"))


def test_every_public_name_is_documented():
    text = "".join(
        (ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "toolkit.md")
    )
    modules = tvr, tvr.psf, tvr.io, tvr.mri, tvr.toolkit, tvr.backends
    assert not [n for m in modules for n in m.__all__ if not re.search(rf"[`.]{n}\b", text)]
