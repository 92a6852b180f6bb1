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
from tvrestore.cli.runtime import printable
from tvrestore.experiments import benchmark as tabulation
from tvrestore.experiments import comparison
from tvrestore.io import files
from tvrestore.io.colour import full_scale
from tvrestore.io.image import Image, interleaved
from tvrestore.io.metadata.provenance import signed
from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.support.text import csv_text
from tvrestore.workflows.file_plan import summary
from tvrestore.workflows.job import Job
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.typed_psf import read_psf


def _one_psf(typed: str) -> Any:
    psf = read_psf(typed).image
    if "nodes" in psf.extras and psf.extras["nodes"].size > psf.data.size:
        raise ValueError(f"benchmark takes one PSF for all of an image, but {typed} holds a grid")
    return psf.data


def _names(typed: str) -> list[str]:
    return [name.strip() for name in typed.split(",")]


def _print_table(text: str) -> None:
    click.echo("\n".join(map(printable, text.split("\n"))))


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
    overwrite: bool,
    **options: Any,
) -> None:
    if save:
        comparison.require_curves_name(save)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise atomic.FileError(
            f"cannot write {plot}: its name must end in .png, .svg, .pdf or .jpg"
        )
    for path in filter(None, (save, plot)):
        atomic.require_writable(path, overwrite)
    if load and not source:
        race = comparison.Comparison.load(load)
    elif source and not load:
        read = Reader.taken_from(options)
        taps = None if psf is None else read_psf(psf, prepare_psf).image
        pieces = Pieces(read(source), job := Job(taps, given(options), mask_choice(mask)))
        index, *others = pieces.axes.indices()
        if others:
            raise ValueError(
                f"compare takes one image or volume, but {source} has axes {pieces.image.axes}"
            )
        race = comparison.compare(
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
    _print_table(race.table())
    if save:
        race.save(save, overwrite=overwrite)
    if plot:
        race.plot(plot, overwrite=overwrite)


def _sharp(path: Path) -> Array:
    image = files.read(path)
    if image.axes not in ("YX", "YXS"):
        raise ValueError(
            f"benchmark takes grey or colour pictures, but {path} has axes {image.axes}"
        )
    return (interleaved(image.replace(alpha=None)) / full_scale(image.data.dtype)).astype(
        np.float32
    )


def benchmark(
    inputs: Sequence[Path],
    blurs: Sequence[str],
    noises: Sequence[float],
    preset: str | None,
    methods: str,
    rng: int,
    table: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    keywords = given(options)
    if table:
        atomic.require_writable(table, overwrite)
    if preset:
        if blurs or noises:
            raise click.UsageError(
                "--preset sets the blurs and the noise; leave out --psf and --noise-std."
            )
        scenarios = tabulation.classical_scenarios()
        keywords.setdefault("boundary", "periodic")
    else:
        scenarios = [
            tabulation.Scenario(typed, _one_psf(typed), noise)
            for typed in blurs or ("gaussian:2", "disk:9", "motion:15,30")
            for noise in noises or (0.01,)
        ]
    images = [(str(path), _sharp(path)) for path in inputs]
    images = images or [(name, tabulation.bundled(name)) for name in tabulation.BUNDLED]
    rows = list(tabulation.measure(images, scenarios, _names(methods), rng, **keywords))
    lines = [
        [
            "image",
            "blur",
            "noise",
            "method",
            "ISNR/dB",
            "PSNR/dB",
            "SSIM",
            "weight",
            "iterations",
            "time/s",
        ]
    ]
    layout = (
        "{}",
        "{}",
        "{:.3g}",
        "{}",
        "{:.2f}",
        "{:.2f}",
        "{:.3f}",
        "{:.3g}",
        "{}",
        None,
        "{:.2f}",
    )
    lines += [
        [printable(form.format(cell)) for form, cell in zip(layout, row, strict=True) if form]
        for row in rows
    ]
    _print_table(comparison.text_table(lines))
    if table:
        content = [
            (*tabulation.Row._fields, "format_version"),
            *((*row, tabulation.VERSION) for row in rows),
        ]
        atomic.write_text(table, csv_text(content), overwrite)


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
