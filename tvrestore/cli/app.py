"""The commands and their help."""

from __future__ import annotations

import io
import sys
from typing import Any

import click

from tvrestore import __version__
from tvrestore.cli import options
from tvrestore.cli.options import FOUND_PSF_HELP, PATH, PSF_HELP
from tvrestore.cli.runtime import execute


def _examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  tvrestore {line}" for line in lines)


class _Program(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):  # which need not be UTF-8
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # Click would expand wildcards and variables in every argument; only inputs should have that.
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)


@click.group(
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=_examples(
        "restore shaky.jpg -o sharp.png",
        "deblur soft.jpg -o crisp.png --psf disk:9",
        "denoise noisy.tif -o clean.tif",
    ),
)
@click.version_option(
    __version__, "--version", prog_name="tvrestore", message="%(prog)s %(version)s"
)
def main() -> None:
    """Deblur and denoise images by total variation."""


@main.command(
    epilog=_examples(
        "restore shaky.jpg -o sharp.png --preview both.png",
        "restore noisy.jpg -o clean.jpg --psf none",
        "restore stack.ome.tif -o restored.ome.tif --psf widefield",
    )
)
@click.option(
    "--psf",
    default="auto",
    metavar="KIND|SPEC|FILE",
    help=f"none only removes noise. {FOUND_PSF_HELP}",
)
@options.strength
@click.option(
    "--amount", type=float, help="How much of the change to keep; 0.5 is half.  [default: 1]"
)
@options.choice(
    "--prior", ("tv", "sources"), "sources is for fluorescence and stars.  [default: chosen]"
)
@options.blurred
@options.boundary
@options.sampling
@options.machine
@options.running
def restore(**arguments: Any) -> None:
    """Make the best picture, with nothing to choose: find the blur, the noise and bad pixels."""
    execute("restore:restore", arguments | {"call": "restore"})


@main.command(
    epilog=_examples(
        "deblur shaky.jpg -o sharp.png --psf motion:22,45",
        "deblur soft.jpg --psf disk:15 --sweep sheet.png",
        "deblur stack.ome.tif -o restored.ome.tif --psf bead.tif --prepare-psf --noise poisson",
    )
)
@click.option("--psf", metavar="KIND|SPEC|FILE", help=FOUND_PSF_HELP)
@options.choice(
    "--prior", ("tv", "sources"), "sources is for fluorescence and stars.  [default: tv]"
)
@options.blurred
@options.restoring
def deblur(**arguments: Any) -> None:
    """Remove a blur, by minimising a stated objective."""
    if arguments["psf"] is None and arguments["plan_path"] is None:
        raise click.UsageError("Missing option '--psf'.")
    execute("restore:restore", arguments | {"call": "deblur"})


@main.command(
    epilog=_examples(
        "denoise noisy.png -o clean.png --strength 1.5",
        "denoise scans/*.tif -o cleaned/ --skip-existing",
        "denoise huge.tif -o huge.ome.zarr --memory-limit 2GB",
    )
)
@options.restoring
def denoise(**arguments: Any) -> None:
    """Remove noise."""
    execute("restore:restore", arguments | {"call": "denoise"})


@main.command(epilog=_examples("degrade sharp.png -o blurred.png --psf gaussian:2 --noise-std 3"))
@click.option("--psf", metavar="SPEC|FILE", help=PSF_HELP)
@click.option(
    "--noise-std", type=float, default=0.0, help="Of Gaussian noise, in the file's own values."
)
@click.option("--rng", "--seed", "rng", type=click.IntRange(0), help="A seed for the noise.")
@options.choice(
    "--boundary", ("reflect", "periodic"), "What lies beyond the frame.", default="reflect"
)
@options.machine
@options.batch
def degrade(**arguments: Any) -> None:
    """Add blur and noise."""
    execute("restore:degrade", arguments)


@main.command(epilog=_examples("demo -o demo.png"))
@click.option("-o", "--output", type=PATH, help="The picture.  [default: tvrestore-demo.png]")
@options.machine
@options.overwrite
@options.as_json
def demo(**arguments: Any) -> None:
    """Shake a bundled photograph, restore it with no PSF, and write before and after."""
    execute("tools:demo", arguments)


@main.command(epilog=_examples("doctor"))
@click.option("--gpu-check", is_flag=True, help="Test and time the GPU, for a bug report.")
@options.as_json
def doctor(**arguments: Any) -> None:
    """Report the back ends, and check every kernel against NumPy."""
    execute("tools:doctor", arguments)


@main.command(
    epilog=_examples(
        "compare blurred.png --psf gaussian:4,9 --reference sharp.png --max-time 5 --save race.json",
        "compare --load race.json --plot race.png",
    )
)
@click.argument("source", metavar="[INPUT]", required=False, type=PATH)
@click.option("--psf", metavar="SPEC|FILE", help=PSF_HELP)
@options.prepare_psf
@click.option(
    "--methods", default="ama,proximal-ama,pmm,admm", show_default=True, help="Separated by commas."
)
@click.option("--optimum", type=float, help="The least objective, if it is known.")
@options.solving
@options.model
@options.reading
@click.option("--load", type=PATH, help="Saved curves, to show without solving.")
@click.option("--save", type=PATH, help="Write the curves as .json or .csv.")
@click.option("--plot", type=PATH, help="Draw the curves as .png, .svg or .pdf.")
@click.option(
    "--curves",
    help="What to draw, of objective, excess, isnr, primal_residual and dual_residual.",
)
@click.option("--against", help="Of iteration, time, cpu_time and blurs.  [default: the first two]")
@options.overwrite
def compare(**arguments: Any) -> None:
    """Race solvers on one image, with equal budgets."""
    execute("research:compare", arguments)


@main.command(
    epilog=_examples(
        "benchmark sharp.png --preset classical --csv table.csv",
        "benchmark scans/*.tif --psf disk:9 --psf motion:15,30 --noise-std 0.01 --methods pmm,admm",
        "benchmark scans --psf disk:9 --methods admm,wiener --weight best --mean method",
    )
)
@click.argument("inputs", metavar="[SHARP]...", nargs=-1, type=PATH, callback=options.expanded)
@click.option(
    "--psf",
    "blurs",
    metavar="SPEC|FILE",
    multiple=True,
    help=f"{PSF_HELP} Or none, a folder, or a file of several. May be repeated.",
)
@click.option(
    "--noise-std",
    "noises",
    metavar="0.01|2.55/255|40dB",
    multiple=True,
    help="Over white; or in dB under the blurred picture's variance. May be repeated.",
)
@click.option("--paired", is_flag=True, help="Give each picture its own PSF, in order.")
@click.option("--white", type=float, help="Of the pictures.  [default: their type's]")
@options.choice(
    "--preset", ("classical",), "The six classical scenarios, with a periodic boundary."
)
@click.option(
    "--methods",
    default="auto",
    show_default=True,
    help="Solvers, wiener or richardson-lucy, separated by commas.",
)
@click.option("--repeats", type=click.IntRange(1), help="Draws of the noise.  [default: 1]")
@click.option("--crop", type=click.IntRange(0), help="A border that the scores leave out.")
@click.option(
    "--rng",
    "--seed",
    "rng",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="A seed for the noise.",
)
@options.boundary
@options.benchmarking
@click.option("--mean", help="Show means by some of image, blur, noise and method.")
@click.option("--csv", "table", type=PATH, help="Write every run, with its protocol.")
@click.option("--latex", type=PATH, help="Write the ISNR as a LaTeX tabular.")
@click.option("--sheet", type=PATH, help="Write a contact sheet of the pictures.")
@options.progress
@options.overwrite
def benchmark(**arguments: Any) -> None:
    """Tabulate ISNR, PSNR and SSIM on simulated blur, for your images, folders or bundled ones."""
    execute("research:benchmark", arguments)


@main.command(
    epilog=_examples(
        "mri coils.npy -o brain.png --coil-axis 0", "mri kspace.npy --mask mask.npy -o image.npy"
    )
)
@click.argument("source", metavar="KSPACE", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    help=".npy for the complex image, TIFF for its magnitude, or a picture scaled to white.",
)
@click.option(
    "--mask", type=PATH, help="Not zero where measured.  [default: where k-space is not zero]"
)
@click.option("--coil-axis", type=int, help="The axis of the coils.")
@click.option("--sensitivities", type=PATH, help="The coils' maps.  [default: estimated]")
@click.option(
    "--centred/--not-centred",
    default=None,
    help="Whether the zero frequency is at n // 2, or at 0.  [default: where the energy is]",
)
@click.option(
    "--batch-axis",
    metavar="INTEGER|none",
    help="The axis of slices, to reconstruct one by one.  [default: found beside the coils']",
)
@click.option("--real", is_flag=True, help="Seek a real image.")
@options.solving
@options.method
@options.spacing
@options.progress
@options.overwrite
@options.as_json
def mri(**arguments: Any) -> None:
    """Reconstruct an image from part of k-space, given as .npy."""
    execute("research:mri", arguments)
