"""`restore`, `deblur`, `denoise` and `degrade`."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.api.degrade import degrade as degraded_image
from tvrestore.api.options import Options
from tvrestore.cli import batch
from tvrestore.cli.inputs import Reader, given, mask_choice
from tvrestore.io import files
from tvrestore.support import atomic
from tvrestore.support.atomic import require_input_spared
from tvrestore.workflows import pictures
from tvrestore.workflows.blur import TypedPsf, save_psf
from tvrestore.workflows.in_memory import restore_image
from tvrestore.workflows.stack import Recipe, Stack
from tvrestore.workflows.stream import Stream, wants_streaming


def _storage(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in ("linear", "dtype", "rescale")}


def restore(
    inputs: Sequence[Path],
    output: str | None,
    suffix: str | None,
    mask: str | None,
    reference: Path | None,
    preview: Path | None,
    scheduler: str | None,
    overwrite: bool,
    skip_existing: bool,
    as_json: bool,
    psf: str | None = None,
    prepare_psf: bool = False,
    sweep: Path | None = None,
    saved_psf: Path | None = None,
    decides: bool = False,
    **options: Any,
) -> int:
    read, storage = Reader.taken_from(options), _storage(options)
    keywords = given(options)
    # Mistakes in the options are found once, and before any file is read.
    undecided: dict[str, Any] = {"prior": "sources"} if decides else {}
    Options(**undecided | keywords)
    if len(inputs) > 1 and (preview or sweep or reference or saved_psf):
        raise ValueError("--preview, --sweep, --save-psf and --reference take one input")
    typed = TypedPsf(psf, prepare_psf)
    plain = Recipe(None, keywords, mask_choice(mask), **storage, find=typed.find, decides=decides)
    only_sweep = sweep is not None and output is None and preview is None
    pairs = batch.pair_up(
        inputs,
        str(sweep) if only_sweep else output,
        suffix,
        () if only_sweep else (preview, sweep, saved_psf),
    )

    def work(source: Path, target: Path) -> dict[str, Any]:
        for picture in (preview, sweep):
            pictures.require_picture_path(picture, overwrite)
        require_input_spared(source, target)
        if saved_psf:
            if saved_psf.suffix.lower() not in (".csv", ".txt"):
                files.format_for(saved_psf)
            atomic.require_writable(saved_psf, overwrite)
        streams = not only_sweep and wants_streaming(source, target, plain, scheduler)
        image = read(source, lazy=streams)
        blur, notes = typed.for_image(image)
        may_widen = "float32" in (files.format_for(target).dtypes or ("float32",))
        recipe = dataclasses.replace(plain, psf=blur.image if blur else None, may_widen=may_widen)
        stack = Stack(image, recipe)
        if not only_sweep:
            files.require_storable(target, image, stack.dtype, overwrite)
        if sweep:
            pictures.write_sweep(sweep, stack, blur, overwrite)
        if only_sweep:
            return {}
        if streams:
            if reference:
                raise ValueError("--reference needs an image that is restored in memory")
            facts = Stream(
                source,
                target,
                recipe,
                None if read.channel_axis is None and not read.axes else image.axes,
                read.max_pixels,
            ).run(overwrite, scheduler)
            restored = (
                files.read(target, max_pixels=read.max_pixels, lazy=True) if preview else image
            )
        else:
            start = time.perf_counter()
            restored, facts = restore_image(stack, read(reference) if reference else None)
            facts["solver_time"] = time.perf_counter() - start
            files.write(target, restored, overwrite=overwrite)
        used = stack.psf(stack.middle()) if preview or saved_psf else None
        if saved_psf:
            save_psf(saved_psf, used, overwrite)
        if preview:
            pictures.write_preview(
                preview, image, restored, stack.factor, overwrite, used if typed.find else None
            )
        return facts | {"notes": notes + facts["notes"]}

    return batch.each(pairs, work, skip_existing, as_json)


def degrade(
    inputs: Sequence[Path],
    output: str | None,
    suffix: str | None,
    psf: str | None,
    rng: int | None,
    overwrite: bool,
    skip_existing: bool,
    as_json: bool,
    **options: Any,
) -> int:
    read, storage = Reader.taken_from(options), _storage(options)
    typed = TypedPsf(psf)
    if typed.find:
        raise ValueError(
            f"--psf {psf} needs its numbers here, as in gaussian:2, disk:9 or motion:15,30"
        )

    def work(source: Path, target: Path) -> dict[str, Any]:
        blur, notes = typed.for_image(image := read(source))
        stack = Stack(image, Recipe(blur.image if blur else None, **storage))
        generator, clipped = np.random.default_rng(rng), 0
        files.require_storable(target, stack.image, stack.dtype, overwrite)
        out = np.empty(stack.image.data.shape, stack.dtype)
        for index in stack.indices():
            degraded = degraded_image(
                stack.values(index),
                stack.psf(index),
                channel_axis=stack.channel_axis,
                rng=generator,
                **given(options),
            )
            out[index], count = stack.stored(degraded)
            clipped += count
        files.report_clipping(clipped, out.size, stack.dtype)
        files.write(target, stack.image.replace(data=out), overwrite=overwrite)
        return {"notes": notes} if notes else {}

    return batch.each(batch.pair_up(inputs, output, suffix), work, skip_existing, as_json)
