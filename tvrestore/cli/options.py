"""Options that several commands share. One that is not given is left to the API's default."""

from __future__ import annotations

import glob
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path, readable=False)
METHODS = (
    "auto",
    "proximal-ama",
    "ama",
    "pmm",
    "admm",
    "ppg",
    "mfbs",
    "primal-dual",
    "fista",
    "chambolle-pock",
)
_NORMS = ("isotropic", "anisotropic", "vectorial")
PSF_HELP = (
    "gaussian:SIGMA[,SIZE], disk:DIAMETER, motion:LENGTH,ANGLE, airy:RADIUS, moffat:FWHM[,BETA], "
    "a picture, .npy or a text matrix."
)
FOUND_PSF_HELP = (
    "auto finds it; shake, motion, disk or gaussian find one of that kind, and grid one that varies "
    "over the frame. stars or beads measure it on those, and stars:grid or beads:grid place by place. "
    "widefield, confocal or lightsheet make it from the file's optics, "
    "or from :na=1.4,wavelength=520,n=1.515,voxel_size=300x130x130 "
    f"in nm. Or give {PSF_HELP}"
)


def group(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _parsed(parse: Callable[[str], Any], wanted: str) -> Callable[..., Any]:
    def callback(context: Any, parameter: Any, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not {wanted}") from None

    return callback


def _bounds(text: str) -> tuple[float | None, float | None]:
    low, high = (
        None if end.strip().lower() in ("", "none") else float(end) for end in text.split(",")
    )
    return low, high


def expanded(context: Any, parameter: Any, paths: tuple[Path, ...]) -> list[Path]:
    """Windows' shells pass wildcards on as they are. A file that has such a name is itself."""
    return [
        Path(name)
        for path in paths
        for name in (not path.exists() and sorted(glob.glob(str(path)))) or [str(path)]
    ]


def choice(name: str, values: tuple[str, ...], help: str, **more: Any) -> Decorator:
    return click.option(name, type=click.Choice(values), help=help, **more)


overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")
as_json = click.option("--json", "as_json", is_flag=True, help="Report as JSON, an object a line.")
method = choice("--method", METHODS, "The solver.  [default: auto]")
boundary = choice(
    "--boundary",
    ("unknown", "reflect", "periodic"),
    "What lies beyond the frame.  [default: unknown]",
)
machine = group(
    choice("--backend", ("auto", "cuda", "cpu", "numpy"), "Where to compute.  [default: auto]"),
    click.option("--workers", type=click.IntRange(1), help="Threads.  [default: all CPUs]"),
)
strength = click.option(
    "--strength", type=float, help="A factor on the automatic weight; larger smooths more."
)
limits = group(
    click.option("--tol", type=float, help="The aim for the objective's relative error."),
    click.option("--max-iter", type=int, help="A limit on the solver's steps."),
    click.option("--max-time", type=float, help="A limit on the solver's seconds."),
    machine,
)
benchmarking = group(
    click.option(
        "--weight",
        metavar="auto|best|NUMBER",
        callback=_parsed(
            lambda t: t if t in ("auto", "best") else float(t), "auto, best or a number"
        ),
        help="On a scale where white is 1. best searches by the sharp picture.  [default: auto]",
    ),
    strength,
    choice("--tv", _NORMS, "The kind of TV.  [default: isotropic]"),
    limits,
)
solving = group(
    click.option(
        "--weight",
        metavar="auto|NUMBER",
        callback=_parsed(lambda t: t if t == "auto" else float(t), "auto or a number"),
        help="Of TV, on the file's own values; larger smooths more.  [default: auto]",
    ),
    strength,
    choice(
        "--tv",
        _NORMS,
        "The kind of TV.  [default: vectorial for colour files, else isotropic]",
    ),
    limits,
)
spacing = click.option(
    "--spacing",
    metavar="[Z,]Y,X",
    callback=_parsed(lambda t: tuple(map(float, t.split(","))), "a list of numbers"),
    help="Voxel size.  [default: the file's]",
)
sampling = group(
    click.option(
        "--mask",
        metavar="FILE|auto|clipped|finite|none",
        help="Use only the pixels where FILE is not zero; find bad and saturated ones; "
        "take those near white as saturated; or leave out NaN.",
    ),
    spacing,
    click.option("--reference", type=PATH, help="The sharp image, to report the ISNR."),
)
model = group(
    boundary,
    choice(
        "--noise", ("gaussian", "poisson", "impulse"), "The kind of noise.  [default: gaussian]"
    ),
    click.option(
        "--bounds",
        metavar="LOW,HIGH",
        callback=_parsed(_bounds, "LOW,HIGH"),
        help="Limits on the result; either may be left empty.",
    ),
    sampling,
)
reading = group(
    click.option("--axes", help="Names for the input's axes, such as ZYX or YXS."),
    click.option("--channel-axis", type=int, help="The axis of colours, in place of --axes."),
    click.option(
        "--series", help="Which image of a file with several: its number, from 0, or its name."
    ),
    click.option(
        "--max-pixels",
        type=click.IntRange(1),
        default=4_000_000_000,
        show_default=True,
        help="Refuse a file that claims more.",
    ),
)
batch = group(
    click.argument(
        "inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH, callback=expanded
    ),
    click.option("-o", "--output", metavar="PATH", help="The output file, or a folder."),
    click.option(
        "--format",
        "suffix",
        metavar="SUFFIX",
        help="For outputs in a folder.  [default: the input's]",
    ),
    choice(
        "--dtype",
        ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64"),
        "The output's type.  [default: the input's]",
    ),
    click.option(
        "--rescale", is_flag=True, help="Map white to white when --dtype changes the type."
    ),
    click.option("--linear", is_flag=True, help="Work in linear light, for sRGB photographs."),
    reading,
    overwrite,
    click.option("--skip-existing", is_flag=True, help="Pass over inputs whose output exists."),
    as_json,
)
progress = click.option(
    "--progress/--no-progress", default=None, help="Show a bar.  [default: on a terminal]"
)
running = group(
    batch,
    click.option("--preview", type=PATH, help="Write before and after, side by side."),
    click.option(
        "--report", type=PATH, help="Write one HTML page that shows what was done to each."
    ),
    click.option(
        "--save-plan", "saved_plan", type=PATH, help="Write all that was decided, as JSON."
    ),
    click.option(
        "--plan", "plan_path", type=PATH, help="Carry out a saved plan, and decide nothing."
    ),
    click.option(
        "--memory-limit", metavar="SIZE", help="Such as 2GB. Larger jobs are solved in tiles."
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Solve the tiles on a running Dask cluster."
    ),
    progress,
)
restoring = group(
    solving,
    click.option(
        "--refine",
        is_flag=True,
        default=None,
        help="Follow TV with a non-local filter, which brings back texture.",
    ),
    method,
    click.option(
        "--certify",
        is_flag=True,
        default=None,
        help="Stop only when the result is proved to be within --tol of the optimum.",
    ),
    model,
    click.option(
        "--sweep", type=PATH, help="Write a contact sheet of a crop, over strengths and PSF sizes."
    ),
    running,
)
prepare_psf = click.option(
    "--prepare-psf", is_flag=True, help="Remove a measured PSF's offset, centre and crop it."
)
blurred = group(
    prepare_psf,
    click.option(
        "--save-psf",
        "saved_psf",
        type=PATH,
        help="Write the PSF that was used. A .npz holds a grid of them too.",
    ),
    click.option(
        "--gain",
        type=float,
        help="For --prior sources: the value of one photon.  [default: measured]",
    ),
    click.option("--offset", type=float, help="And the value without light.  [default: measured]"),
    click.option(
        "--background",
        metavar="auto|none|NUMBER",
        callback=_parsed(
            lambda t: t if t in ("auto", "none") else float(t), "auto, none or a number"
        ),
        help="And the sky or other background, below which the result does not fall.  "
        "[default: auto in restore, none in deblur]",
    ),
)
