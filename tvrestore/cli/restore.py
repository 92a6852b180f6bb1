"""`restore`, `deblur`, `denoise` and `degrade`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore import __version__
from tvrestore.api.degrade import degrade as degraded_image
from tvrestore.cli import batch
from tvrestore.cli.folders import Inputs
from tvrestore.cli.inputs import Reader, given, mask_choice
from tvrestore.io import files
from tvrestore.io.metadata.provenance import signed
from tvrestore.model.plan import Plan
from tvrestore.optics.srgb import undoes_curve
from tvrestore.planning.request import as_text
from tvrestore.support import atomic
from tvrestore.workflows import pictures, review
from tvrestore.workflows.encoding import Encoding, Output, require_storable
from tvrestore.workflows.in_memory import restore_in_memory
from tvrestore.workflows.job import Job
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.streaming.stream import Stream, wants_streaming
from tvrestore.workflows.sweep import found_psf, write_sweep
from tvrestore.workflows.typed_psf import TypedPsf, require_psf_path, save_psf


def _storage(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in ("linear", "dtype", "rescale")}


def restore(
    call: str,
    inputs: Sequence[Path],
    output: str | None,
    suffix: str | None,
    mask: str | None,
    reference: Path | None,
    preview: Path | None,
    report: Path | None,
    scheduler: str | None,
    overwrite: bool,
    skip_existing: bool,
    as_json: bool,
    psf: str | None = None,
    prepare_psf: bool = False,
    sweep: Path | None = None,
    saved_psf: Path | None = None,
    plan_path: Path | None = None,
    saved_plan: Path | None = None,
    **options: Any,
) -> int:
    read, storage = Reader.taken_from(options), _storage(options)
    plain = Job(None, given(options), mask_choice(mask), **storage, call=call)
    if sweep and (plan_path or saved_plan):
        raise ValueError("--sweep tries many plans; leave out --plan and --save-plan")
    if plan_path:
        plan = Plan.load(plan_path)
        plain = dataclasses.replace(plain, plan=plan, rank=len(plan.space))
    plain.options()  # mistakes in them are found once, and before any file is read
    only_sweep = sweep is not None and not (output or preview or report)
    sources = Inputs(inputs, str(sweep) if only_sweep else output, read)
    if len(sources.paths) > 1 and (preview or sweep or reference or saved_psf or saved_plan):
        raise ValueError(
            "--preview, --sweep, --save-psf, --save-plan and --reference take one input"
        )
    typed = TypedPsf(psf, prepare_psf)
    plain = dataclasses.replace(plain, find=typed.find, formula=typed.formula)
    others = () if only_sweep else (preview, sweep, saved_psf, saved_plan, report)
    pairs = batch.pair_up(sources.paths, sources.output, suffix, others)
    if report:
        atomic.require_writable(report, overwrite)
    figures: dict[Path, str] = {}
    sections: list[str] = []

    def work(source: Path, target: Path) -> batch.Work:
        for picture in (preview, sweep):
            pictures.require_picture_path(picture, overwrite)
        atomic.require_input_spared(source, target)
        if saved_psf:
            require_psf_path(saved_psf, overwrite)
        if saved_plan:
            atomic.require_writable(saved_plan, overwrite)
        streams = not only_sweep and wants_streaming(source, target, plain, scheduler, read.series)
        image, notes = sources.read(source, lazy=streams)
        yield
        blur, said = typed.for_image(image, storage["linear"])
        pieces = Pieces(image, dataclasses.replace(plain, psf=blur.image if blur else None))
        if sweep and only_sweep:
            pieces = pieces.with_found(found_psf(pieces)) if typed.find else pieces
            write_sweep(sweep, pieces, blur, overwrite)
            return {}
        require_storable(target, image, pieces.job, overwrite)
        if streams:
            if reference:
                raise ValueError("--reference needs an image that is restored in memory")
            is_named = read.channel_axis is not None or read.axes or source.is_dir()
            stream = Stream(
                source,
                target,
                pieces.job,
                image.axes if is_named else None,
                read.max_pixels,
                read.series,
            )
            planned, facts = stream.run(typed, overwrite, scheduler)
            restored = (
                files.read(target, max_pixels=read.max_pixels, lazy=True)
                if preview or report
                else image
            )
        else:
            sharp = read.reference(reference) if reference else None
            restored, planned, facts = restore_in_memory(pieces, target, overwrite, sharp)
            yield
            files.write(target, restored, overwrite=overwrite)
        if saved_plan:
            planned.plan.save(saved_plan, overwrite=overwrite)
        if (typed.find or plan_path) and (saved_psf or preview or sweep or report):
            pieces = pieces.with_found(planned.psf)
        if saved_psf:
            is_fitted = call == "restore" and len(pieces.axes.spatial) == 3
            used = planned.psf if is_fitted else pieces.psf(pieces.axes.middle())
            save_psf(saved_psf, used, overwrite)
        if preview or report:
            used = pieces.job.psf
            is_news = used and (report or typed.find or "nodes" in used.extras)
            factor = planned.encoding.factor
            panels = pictures.before_and_after(image, restored, factor, used if is_news else None)
            if preview:
                pictures.write_sheet(preview, *panels, overwrite)
            if report:
                figures[source] = review.figures_of(panels)
        if sweep:
            write_sweep(sweep, pieces, blur, overwrite)
        said += [f"followed {plan_path}"] * bool(plan_path)
        return facts | {"notes": notes + said + facts["notes"]}

    def add_to_report(facts: dict[str, Any], warnings: Sequence[str]) -> None:
        source, error = facts["input"], facts.get("error")
        notes = [] if error else [batch.outcome(facts), *facts.get("notes", ())]
        troubles = [*warnings, *[f"error: {error}"] * bool(error)]
        sections.append(review.section(str(source), notes, troubles, figures.pop(source, "")))

    # Overlapping takes a second thread, and holds two more files in memory.
    overlap = plain.options().workers != 1 and plain.options().memory_limit is None
    status = batch.each(pairs, work, skip_existing, as_json, overlap, add_to_report)
    if report:
        review.write_page(report, sections, overwrite)
    return status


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
    typed, sources = TypedPsf.stated(psf), Inputs(inputs, output, read)

    def work(source: Path, target: Path) -> batch.Work:
        image, notes = sources.read(source)
        yield
        blur, said = typed.for_image(image, storage["linear"])
        pieces = Pieces(image, job := Job(blur.image if blur else None, **storage))
        encoding = Encoding.rehearsed(image, job, target, overwrite)
        generator, out = np.random.default_rng(rng), Output(image.data.shape, encoding)
        for index in pieces.axes.indices():
            out[index] = degraded_image(
                image.data[index],
                pieces.psf(index),
                channel_axis=pieces.axes.channel_axis,
                rng=generator,
                linear=undoes_curve(job.linear, image.curve),
                **given(options),
            )
        yield
        blurred_by = as_text(typed.formula or pieces.psf(pieces.axes.middle()))
        made = f"degrade(psf={blurred_by}, noise_std={options['noise_std']:g}, rng={rng})"
        degraded = signed(out.finished(image), f"tvrestore {__version__} {made}")
        files.write(target, degraded, overwrite=overwrite)
        return {"notes": notes + said} if notes or said else {}

    return batch.each(
        batch.pair_up(sources.paths, sources.output, suffix), work, skip_existing, as_json
    )
