"""Writes the public interface and a file of every stored format, as the installed release has them.

Run it with a release on the path: ``python record.py FOLDER``. The tests hold main to each folder.
"""

import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from skimage import data

import tvrestore as tvr
from tvrestore.cli import main
from tvrestore.model import stored
from tvrestore.workflows.grid_file import nodes_of, write_grid

MODULES = ("", ".psf", ".io", ".mri", ".toolkit", ".backends")
REFERENCE = Path(__file__).resolve().parents[2] / "docs" / "reference.rst"
PLANS = Path(__file__).resolve().with_name("plans")
STAMP = 1_700_000_000
STREAMED = "denoise in.tif -o out.zarr --workers 1 --dtype float32 --json"
DECIDED = "restore cells.tif -o cells.zarr --psf gaussian:1.2 --workers 1 --json"
REPORTS = {
    "deblur": "deblur photo.png -o again.png --psf disk:3 --reference photo.png --json",
    "degrade": "degrade photo.png -o worse.png --noise-std 2 --json",
    "failure": "denoise missing.png -o none.png --json",
    "streamed": "denoise photo.png -o colour.zarr --weight 0 --json",
    "doctor": "doctor --json",
}
GRID = "deblur photo.png -o even.png --psf grid.npz --weight 1"
BENCHMARK = "benchmark photo.png --psf disk:3 --weight 0.002 --csv benchmark.csv"


def parameters(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def shown_members(kind):
    """Those that the reference lists, and the attributes that its docstring describes."""
    listed = re.findall(rf"\.{kind.__name__}(?:\(\))?\n +:members: (.*)", REFERENCE.read_text())
    attributes = inspect.getdoc(kind).partition("Attributes\n----------")[2]
    lines = listed + re.findall(r"^[a-z_]+(?:, [a-z_]+)*$", attributes, re.M)
    return [name for line in lines for name in line.split(", ")]


def interface():
    """Each name and member that the manual shows, with its parameters if it can be called."""
    found = {}
    for path in MODULES:
        module = importlib.import_module(f"tvrestore{path}")
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}:{name}"] = parameters(thing)
            for member in shown_members(thing) if inspect.isclass(thing) else ():
                if member not in (*dir(thing), *getattr(thing, "__dataclass_fields__", ())):
                    continue
                found[f"{module.__name__}:{name}.{member}"] = parameters(
                    getattr(thing, member, None)
                )
    return found


def flags():
    def facts(p):
        return {
            "required": p.required,
            "flag": getattr(p, "is_flag", False),
            "many": [p.nargs, p.multiple],
            "choices": list(getattr(p.type, "choices", ())),
            "default": p.default if isinstance(p.default, int | float | str) else None,
        }

    return {
        f"{name} {spelling}": facts(parameter)
        for name, command in main.commands.items()
        for parameter in command.params
        for spelling in parameter.opts + parameter.secondary_opts
    }


def run(typed):
    return subprocess.run(
        [sys.executable, "-m", "tvrestore", *typed.split()], capture_output=True, text=True
    ).stdout


def calls():
    """A dozen varied calls with the weight given, whose results no release may change."""
    rng = np.random.default_rng(0)
    grey, colour, volume = rng.random((12, 14)), rng.random((9, 10, 3)), rng.random((5, 6, 7))
    disk, streak, fixed = tvr.psf.disk(3), tvr.psf.motion(4, 30), {"tol": 1e-9, "max_iter": 20000}
    mask = tvr.mri.random_mask(grey.shape, 0.6, rng=0)
    return {
        "denoise": lambda: tvr.denoise(grey, 0.1, **fixed),
        "volume": lambda: tvr.denoise(volume, 0.1, spacing=(2, 1, 1), tv="anisotropic", **fixed),
        "colour": lambda: tvr.denoise(colour, 0.1, tv="vectorial", channel_axis=-1, **fixed),
        "signal": lambda: tvr.deblur(grey[0], [1, 4, 1], 0.02, **fixed),
        "unknown": lambda: tvr.deblur(grey, streak, 0.02, **fixed),
        "lopsided": lambda: tvr.deblur(
            grey, streak, 0.02, boundary="reflect", method="pmm", **fixed
        ),
        "bounds": lambda: tvr.deblur(
            grey, disk, 0.02, boundary="periodic", bounds=(0.2, 0.8), **fixed
        ),
        "poisson": lambda: tvr.denoise(30 * grey, 0.2, noise="poisson", **fixed),
        "impulse": lambda: tvr.denoise(grey, 0.41, noise="impulse", **fixed),
        "mask": lambda: tvr.deblur(grey, disk, 0.02, mask=grey > 0.1, **fixed),
        "ama": lambda: tvr.deblur(grey, disk, 0.02, method="proximal-ama", tol=0, max_iter=20),
        "mri": lambda: tvr.reconstruct_mri(tvr.mri.to_kspace(grey), mask, 0.05, **fixed),
    }


def interrupt_after_one_tile(typed):
    import dask.threaded

    def first_only(graph, keys, **_):
        graph[keys[0]][0]()
        raise RuntimeError("interrupted")

    with mock.patch.object(dask.threaded, "get", first_only):
        try:
            main(typed.split())
        except SystemExit as ending:
            assert ending.code == 1


def record_plans():
    """Of a version that has none yet. Between them they have every stage and prior."""
    rng = np.random.default_rng(0)
    streaks = [[tvr.psf.motion(7, 30), tvr.psf.motion(7, 40)]]
    photo = tvr.degrade(
        data.astronaut()[80:176, 170:266], tvr.psf.motion(9, 15), 2, channel_axis=-1, rng=0
    )
    sky = np.full((48, 56), 200.0)
    sky[10::15, 10::15] = 3e4
    sky = rng.poisson(tvr.degrade(sky, spot := tvr.psf.gaussian(1.3, 9))).astype("u2")
    grainy = tvr.degrade(rng.normal(0, 20, (96, 96)), tvr.psf.gaussian(0.8))
    grainy += data.camera()[80:176, 170:266]
    jobs = {
        "photograph": (photo.clip(0, 255).astype("u1"), tvr.psf.Grid(streaks), {"amount": 0.9}),
        "checked": (grainy.clip(0, 255).astype("u1"), None, {}),
        "stars": (sky, spot, {"prior": "sources"}),
    }
    PLANS.mkdir(exist_ok=True)
    for name, (image, psf, keywords) in jobs.items():
        if not (path := PLANS / f"{stored.VERSION}-{name}.json").exists():
            result = tvr.restore(
                image, psf, channel_axis=-1 if image.ndim > 2 else None, **keywords
            )
            result.plan.save(path)
            np.savez_compressed(
                path.with_suffix(".npz"), image=image, result=np.float16(result.image)
            )


def record(folder):
    record_plans()
    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    for name, content in (("interface", interface()), ("flags", flags())):
        lines = (f"{json.dumps(key)}: {json.dumps(content[key])}" for key in sorted(content))
        Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    np.savez_compressed("results.npz", **{name: call().image for name, call in calls().items()})

    rng = np.random.default_rng(0)
    steps = np.kron(rng.integers(40, 200, (3, 4, 4)), np.ones((6, 6))) + rng.normal(
        0, 5, (3, 24, 24)
    )
    tvr.io.write("in.tif", steps, axes="TYX", dtype="uint8")
    tvr.io.write("photo.png", steps.T, dtype="uint8")
    os.utime("in.tif", (STAMP, STAMP))
    for name, typed in REPORTS.items():
        Path(f"report-{name}.json").write_text(run(typed))
    run(BENCHMARK)
    run(STREAMED)
    np.save("finished.npy", tvr.io.read("out.zarr").data)
    shutil.rmtree("out.zarr")
    interrupt_after_one_tile(STREAMED)

    # A channel of tissue and one of spots, in pages so small that they go two to a chunk.
    scenes = np.stack(
        [np.kron(rng.integers(200, 900, (4, 4)), np.ones((6, 6))), np.full((24, 24), 30)]
    )
    scenes[1, 6::11, 6::11] = 50_000
    light = tvr.degrade(scenes, tvr.psf.gaussian(1.2), channel_axis=0)
    counts = rng.poisson(light[:, None], (2, 16, 24, 24))
    tvr.io.write("cells.tif", counts, axes="CTYX", dtype="uint16")
    os.utime("cells.tif", (STAMP, STAMP))
    run(DECIDED)
    np.save("cells.npy", tvr.io.read("cells.zarr").data.astype(np.float16))
    shutil.rmtree("cells.zarr")
    interrupt_after_one_tile(DECIDED)

    race = tvr.compare(
        steps[0] / 255,
        tvr.psf.disk(3),
        0.001,
        methods=["ama", "pmm"],
        max_iter=2,
        reference=steps[1] / 255,
    )
    for name in ("comparison.json", "comparison.csv"):
        race.save(name)

    streaks = [[tvr.psf.motion(5, 30 * (row + column)) for column in range(3)] for row in range(2)]
    write_grid(Path("grid.npz"), nodes_of(tvr.psf.Grid(streaks)), overwrite=False)
    run(GRID)
    for name in ("again.png", "worse.png"):
        Path(name).unlink()


if __name__ == "__main__":
    record(Path(sys.argv[1]))
