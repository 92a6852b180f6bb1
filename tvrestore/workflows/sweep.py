"""`--sweep`: a contact sheet of one crop, over strengths and sizes of the PSF."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.estimation.sampling import detail
from tvrestore.model.given_psf import as_given
from tvrestore.model.observation import Observation
from tvrestore.optics.grid import Grid, has_grid, part_of
from tvrestore.planning.planner import make_plan, way_for
from tvrestore.running.resources import Resources
from tvrestore.running.route import run
from tvrestore.support.arrays import Array
from tvrestore.workflows.pictures import display_range, view, view_like, write_sheet
from tvrestore.workflows.pieces import Pieces
from tvrestore.workflows.typed_psf import SizedPsf

# Not tuned.
_STRENGTHS = (0.25, 0.5, 1.0, 2.0, 4.0)
_SIZES = (0.8, 0.9, 1.0, 1.1, 1.2)
_CROP = 256


def _busiest_crop(pieces: Pieces) -> tuple[slice, ...]:
    """The middle piece of the image, cut down to its most detailed window."""
    image, plane = pieces.image, view(pieces.image).mean(-1)
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    step = -(-sizes["X"] // plane.shape[1])
    side = max(_CROP // step, 1)
    corners = [np.unique(np.linspace(0, max(n - side, 0), 7).astype(int)) for n in plane.shape]

    def busyness(corner: tuple[int, int]) -> float:
        return detail(
            Observation(plane[None, corner[0] :, corner[1] :][:, :side, :side], None, None)
        )[1]

    top, left = max(((y, x) for y in corners[0] for x in corners[1]), key=busyness)
    window = {
        "Y": slice(top * step, top * step + _CROP),
        "X": slice(left * step, left * step + _CROP),
    }
    return tuple(
        window.get(
            a,
            slice(max(n // 2 - 16, 0), n // 2 + 16)
            if a in pieces.axes.of_piece
            else slice(n // 2, n // 2 + 1),
        )
        for a, n in sizes.items()
    )


def found_psf(pieces: Pieces) -> Any:
    """Of the middle piece, for a sheet that no run comes before."""
    index = pieces.axes.middle()
    request = pieces.request(index)
    way = way_for(first := pieces.observe(index), request)
    blur = way.find(way.survey(lambda: first), request.psf).blur
    return as_given(blur, first.channel_axis) if blur else np.ones((1,) * len(first.space))


def _in_the_box(psf: Any, pieces: Pieces, box: tuple[slice, ...]) -> Any:
    """A grid for that part of the image alone."""
    if not isinstance(psf, Grid):
        return [_in_the_box(one, pieces, box) for one in psf] if isinstance(psf, list) else psf
    parts, sizes = pieces.axes.by_letter(box), pieces.axes.sizes
    return part_of(
        psf,
        [range(sizes[axis])[parts[axis]] for axis in pieces.axes.spatial],
        [sizes[a] for a in pieces.axes.spatial],
    )


def _row(pieces: Pieces, box: tuple[slice, ...], label: str) -> list[tuple[str, Array]]:
    axes = pieces.axes
    index = tuple(
        part if a in axes.of_piece else part.start for a, part in axes.by_letter(box).items()
    )
    crop = pieces.observe(index)
    crop, request = crop.part((slice(None),) * len(crop.space)), pieces.request(index)
    options = dataclasses.replace(request.options, boundary="unknown")
    if has_grid(request.psf):
        request = dataclasses.replace(request, psf=_in_the_box(request.psf, pieces, box))
    request = dataclasses.replace(request, options=options)
    weight, row = make_plan(crop, request).frames[0][0].weight, []
    for factor in _STRENGTHS:
        given = dataclasses.replace(options, weight=weight * factor, strength=1)
        plan = make_plan(crop, dataclasses.replace(request, options=given))
        result = run(crop, plan.frames[0], Resources(options.backend, options.workers))
        strength = f"strength {factor * options.strength:g}" * (options.weight == "auto")
        title = "  ".join(filter(None, (label, strength, f"weight {plan.weight:.2g}")))
        row.append((title, view_like(pieces.image, result.image, axes.of_piece)))
    return row


def write_sweep(path: Path, pieces: Pieces, psf: SizedPsf | None, overwrite: bool) -> None:
    """A column for each strength, and a row for each size of the PSF: by default, the job's."""
    if psf is None and pieces.job.psf:
        psf = SizedPsf(pieces.job.psf)
    box, rows = _busiest_crop(pieces), []
    for label, resized in map(psf.resized, _SIZES) if psf else [("", None)]:
        rows.append(_row(pieces.with_job(psf=resized, find=None), box, label))
    levels = display_range(pieces.image, [plane for _, plane in rows[len(rows) // 2]])
    write_sheet(path, rows, levels, overwrite)
