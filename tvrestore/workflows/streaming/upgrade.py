"""An unfinished run of an earlier release, rewritten as today's.

Manifests up to version 3 have no plan, only each piece's weights and units. So one is made, without
what those releases did not do, and is given these.

Up to 3, rules chose a photograph's blur, and no result was checked. Up to 2, a piece has one weight for
all its channels; the PSF is kept only as a digest; a microscope's was drawn otherwise; and no background
was measured, no cone fitted and no flux mended. In version 1 a chunk is one page.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.formats.ome_zarr import UNFINISHED
from tvrestore.io.image import Image, depth_axes
from tvrestore.model.prior import Roughness
from tvrestore.model.stages import Check, Refine
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.model.units import Units
from tvrestore.planning.blur import given_blur
from tvrestore.support import atomic
from tvrestore.support.messages import warn_caller
from tvrestore.workflows.file_plan import plan_from, plan_series
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.streaming import manifest
from tvrestore.workflows.streaming.chunks import Source
from tvrestore.workflows.streaming.page_runs import in_runs
from tvrestore.workflows.typed_psf import TypedPsf

Begun = list[dict[str, Any]]
"""The weight and the units of each of a piece's treatments."""
# Not tuned.
_SAME_WEIGHT = 0.02
"""The share by which two plans' weights may differ, if they are for one blur."""


def former_psf(typed: TypedPsf, image: Image) -> Image | None:
    """Up to version 2: with no pinhole from the file, upside down, and not as long as the stack."""
    few = tuple(slice(2 if axis in depth_axes(image) else None) for axis in image.axes)
    optics = {name: value for name, value in image.optics.items() if name != "pinhole"}
    extras = image.extras | {"z_descends": True}
    psf, _ = typed.for_image(image.replace(data=image.data[few], optics=optics, extras=extras))
    return psf.image if psf else None


def _prior(begun: Sequence[Begun]) -> dict[str, str]:
    """That `restore` took for these pieces, if it took one for all and kept their channels whole."""
    kinds = {piece[0]["units"]["noise"] for piece in begun}
    if len(kinds) > 1 or len(begun[0]) > 1 or begun[0][0].get("smooth"):
        return {}
    return {"prior": "sources" if kinds == {"poisson"} else "tv"}


def _as_before_cones(frames: list[Treatments], pieces: Pieces, channel: int) -> list[Treatments]:
    """Light sources get the PSF as it was given, and no flux back."""
    index = pieces.axes.indices()[pieces.axes.series()[channel][0]]
    blur = given_blur(pieces.psf(index), pieces.observe(index), pieces.job.options(), False).blur

    def plain(one: Treatment, number: int, is_apart: bool) -> Treatment:
        if not isinstance(one.model.prior, Roughness):
            return one
        given = blur.of_channel(number) if blur and is_apart else blur
        return replace(one, notes=()).with_model(
            prior=Roughness(), forward=given or one.model.forward
        )

    return [tuple(plain(one, n, len(own) > 1) for n, one in enumerate(own)) for own in frames]


def _series(
    pieces: Pieces, channel: int, begun: Sequence[Begun], version: int
) -> list[Treatments] | None:
    """None if that release may have found another blur, so that its tiles would not match ours."""
    job = pieces.job
    keywords = job.keywords | (_prior(begun) if job.call == "restore" else {})
    keywords |= {"background": None} if version <= 2 else {}
    frames = []
    for now, then in zip(
        plan_series(pieces.with_job(keywords=keywords), channel), begun, strict=True
    ):
        pairs = list(zip(now, then * len(now) if len(then) == 1 else then, strict=True))
        new, former = np.transpose([(one.weight, old["weight"]) for one, old in pairs])
        if job.find in ("auto", "grid") and not np.allclose(new, former, _SAME_WEIGHT, 0):
            return None
        own = tuple(
            replace(one.without(Check), units=Units(**old["units"]), weight=old["weight"])
            for one, old in pairs
        )
        frames.append(own)
    return _as_before_cones(frames, pieces, channel) if version <= 2 else frames


def _upgrade_receipts(store: Path, refined: bool) -> None:
    """Safe to repeat. One that is damaged stays so, and its tile is solved again."""
    for path in (store / UNFINISHED).glob("[0-9]*"):
        with contextlib.suppress(IndexError, TypeError, ValueError):
            stored = json.loads(path.read_bytes())
            rows = stored if isinstance(stored[0], list) else [stored]
            atomic.write_text(
                path, json.dumps([[*row[:5], refined] for row in rows]), overwrite=True
            )


def upgrade(store: Path, source: Source, pieces: Pieces, typed: TypedPsf, overwrite: bool) -> None:
    """Does nothing unless the store holds such a run."""
    stored, job = manifest.stored_in(store), pieces.job
    if not stored or stored["version"] >= manifest.VERSION or "pieces" not in stored:
        return
    version, settings = stored["version"], manifest.settings_of(source, job)
    before = {"files": settings["files"], "call": job.call} | stored["settings"]
    if before.pop("decides", False) != (job.call == "restore"):
        before["call"] = None
    names = manifest.changed(store, before, settings, job)
    if names == ["psf"] and version <= 2:
        pieces = pieces.with_job(psf=former_psf(typed, pieces.image))
        names = manifest.changed(
            store, before, manifest.settings_of(source, pieces.job), pieces.job
        )
    if names and overwrite:
        return
    if names:
        may_have_moved = names == ["psf"] and version <= 2
        raise manifest.other_settings(
            store, names, " on the kind of processor that began it," * may_have_moved
        )

    begun = [piece if isinstance(piece, list) else [piece] for piece in stored["pieces"]]
    pieces, series = in_runs(pieces, run := stored.get("run", 1)), []
    for channel, numbers in enumerate(pieces.axes.series()):
        if (frames := _series(pieces, channel, [begun[n] for n in numbers], version)) is None:
            warn_caller(
                "an earlier release began this run, and judged its blur otherwise; it starts again"
            )
            atomic.remove(store)
            return
        series.append(frames)
    plan = plan_from(pieces, series)
    _upgrade_receipts(store, any(one.stage(Refine) for frame in plan.frames for one in frame))
    layout = tuple(stored["core"]), tuple(stored["halo"]), stored["threads"]
    manifest.Manifest(settings, *layout, run, plan).save(store, job)
