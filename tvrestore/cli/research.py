"""`compare`, `benchmark` and `mri`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from tvrestore.api.mri.reconstruct import reconstruct_mri
from tvrestore.cli import batch
from tvrestore.cli.inputs import Reader, given, mask_choice
from tvrestore.cli.runtime import say
from tvrestore.experiments.benchmark import benchmark as tabulate
from tvrestore.experiments.comparison import Comparison
from tvrestore.experiments.curves import EFFORTS, MEASURES
from tvrestore.experiments.race import compare as run_race
from tvrestore.experiments.race_file import require_race_name
from tvrestore.experiments.table import KEYS
from tvrestore.io import files
from tvrestore.io.image import Image
from tvrestore.io.metadata.provenance import signed
from tvrestore.support import atomic
from tvrestore.support.checks import require_choice
from tvrestore.workflows import pictures
from tvrestore.workflows.file_plan import summary
from tvrestore.workflows.job import Job
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.typed_psf import TypedPsf


def _names(typed: str) -> list[str]:
    return [name.strip() for name in typed.split(",")]


def _require_outputs(paths: Sequence[Path | None], overwrite: bool) -> None:
    named = [path for path in paths if path]
    if len({path.resolve() for path in named}) < len(named):
        raise ValueError("two outputs have the same name")
    for path in named:
        atomic.require_writable(path, overwrite)


def compare(
    source: Path | None,
    psf: str | None,
    prepare_psf: bool,
    methods: str,
    mask: str | None,
    reference: Path | None,
    load: Path | None,
    save: Path | None,
    plot: Path | None,
    curves: str | None,
    against: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    if save:
        require_race_name(save)
    for option, typed, known in (("--curves", curves, MEASURES), ("--against", against, EFFORTS)):
        for name in _names(typed) if typed else ():
            require_choice(option, name, list(known))
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise atomic.FileError(
            f"cannot write {plot}: its name must end in .png, .svg, .pdf or .jpg"
        )
    _require_outputs([save, plot], overwrite)
    if load and not source:
        race = Comparison.load(load)
    elif source and not load:
        read = Reader.taken_from(options)
        image = read(source)
        blur, notes = TypedPsf.stated(psf, prepare_psf).for_image(image)
        for note in notes:
            say(note, err=True)
        job = Job(blur.image if blur else None, given(options), mask_choice(mask))
        pieces = Pieces(image, job)
        index, *others = pieces.axes.indices()
        if others:
            raise ValueError(
                f"compare takes one image or volume, but {source} has axes {pieces.image.axes}"
            )
        race = run_race(
            pieces.image.data[index],
            pieces.psf(index),
            methods=_names(methods),
            reference=read.reference(reference).data if reference else None,
            mask=job.mask if isinstance(job.mask, str) else pieces.coverage.mask(index),
            channel_axis=pieces.axes.channel_axis,
            **pieces.defaults() | job.keywords,
        )
    else:
        raise click.UsageError("Give an INPUT to solve, or --load to show saved curves.")
    click.echo(race.table())
    say(race.caption(), err=True)
    if save:
        race.save(save, overwrite=overwrite)
    if plot:
        drawn = {"curves": curves and _names(curves), "against": against and _names(against)}
        race.plot(plot, **given(drawn), overwrite=overwrite)


def benchmark(
    inputs: Sequence[Path],
    blurs: Sequence[str],
    noises: Sequence[str],
    preset: str | None,
    methods: str,
    rng: int,
    mean: str | None,
    table: Path | None,
    latex: Path | None,
    sheet: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    if preset and (blurs or noises):
        raise click.UsageError(
            "--preset sets the blurs and the noise; leave out --psf and --noise-std."
        )
    by = _names(mean) if mean else []
    for name in by:
        require_choice("--mean", name, KEYS)
    _require_outputs([table, latex, sheet], overwrite)
    pictures.require_picture_path(sheet, overwrite)
    whole = tabulate(
        list(inputs) or None,
        preset or list(blurs) or None,
        list(noises) or None,
        methods=None if methods == "auto" else _names(methods),
        seed=rng,
        **given(options),
    )
    shown = whole.mean(by) if by else whole
    click.echo(shown)
    say(shown.caption(), err=True)
    if table:
        whole.save(table, overwrite=overwrite)
    if latex:
        columns = "method" if "method" in by or not by else by[-1]
        atomic.write_text(latex, shown.to_latex(columns=columns), overwrite)
    if sheet:
        whole.sheet(sheet, overwrite=overwrite)


def mri(
    source: Path,
    output: Path,
    mask: Path | None,
    sensitivities: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    kspace, coil_axis = files.read(source).data, options["coil_axis"]
    if coil_axis is None and sensitivities and kspace.ndim > 2:
        coil_axis = options["coil_axis"] = 0
    shape = kspace.shape if coil_axis is None else np.delete(kspace.shape, coil_axis % kspace.ndim)
    shape = [n for n in shape if n > 1] if len(shape) > 3 else shape
    if not 1 <= len(shape) <= 4:
        raise ValueError(
            f"k-space of shape {kspace.shape} must have 1 to 3 axes besides --coil-axis and --batch-axis"
        )
    typed = options.pop("batch_axis") or "auto"
    batch_axis = (
        int(typed) if typed.removeprefix("-").isdecimal() else None if typed == "none" else typed
    )
    axes, is_array = "TZYX"[-len(shape) :], output.suffix.lower() == ".npy"
    is_picture = output.suffix.lower() in (".png", ".jpg", ".jpeg", ".webp", ".bmp")
    dtype = np.dtype(np.uint8 if is_picture else np.float32)
    files.require_storable(output, Image(np.broadcast_to(0, shape), axes), dtype, overwrite)
    measured, maps = (files.read(path).data if path else None for path in (mask, sensitivities))
    start = time.perf_counter()
    result = reconstruct_mri(
        kspace, measured, sensitivities=maps, batch_axis=batch_axis, **given(options)
    )
    facts = summary([result], result.plan) | {"time": time.perf_counter() - start}
    if is_array:
        files.write(output, result.image, overwrite=overwrite)
    else:
        magnitude = np.abs(result.image).reshape(shape)
        white = 255 / (float(magnitude.max()) or 1) if is_picture else 1.0
        image = signed(Image(magnitude * white, axes), result.plan.summary)
        files.write(output, image, dtype=dtype, overwrite=overwrite)
    batch.report({"input": source, "output": output} | facts, as_json)
