"""Pictures for people to look at: before and after, and the contact sheet."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from tvrestore.api.dispatch import allowing_for, model_of, solve_anywhere
from tvrestore.api.series import shared_choice
from tvrestore.estimation.defects import Defects
from tvrestore.estimation.sampling import detail
from tvrestore.io import files
from tvrestore.io.colour import full_scale
from tvrestore.io.image import Image, colours
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array
from tvrestore.workflows.blur import Blur
from tvrestore.workflows.stack import Stack

_STRENGTHS = (0.25, 0.5, 1.0, 2.0, 4.0)
_SIZES = (0.8, 0.9, 1.0, 1.1, 1.2)
_CROP, _LABEL, _GAP, _LARGEST_VIEW = 256, 22, 4, 4000


def require_picture_path(path: Path | None, overwrite: bool) -> None:
    if path:
        files.require_storable(
            path, Image(np.zeros((1, 1, 3), np.uint8), "YXS"), np.uint8, overwrite
        )


def view(image: Image) -> Array:
    """One plane, the middle one of a stack, as (Y, X, 1 or 3) and of a size to look at."""
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    kept = "YXS" if colours(image) == 3 else "YX"
    step = -(-max(sizes.get("Y", 1), sizes["X"]) // _LARGEST_VIEW)
    index = tuple(
        n // 2 if a not in kept else slice(None, None, 1 if a == "S" else step)
        for a, n in sizes.items()
    )
    left = [axis for axis in image.axes if axis in kept]
    plane = np.asarray(image.data[index], np.float32)
    return np.atleast_3d(plane.transpose([left.index(axis) for axis in kept if axis in left]))


def display_range(image: Image, planes: Sequence[Array]) -> tuple[float, float]:
    """Photographs are shown as they are, and measurements stretched, all panels alike."""
    if image.data.dtype == np.uint8 or (colours(image) == 3 and image.data.dtype.kind == "u"):
        return 0.0, full_scale(image.data.dtype)
    low, high = np.nanpercentile(np.concatenate([p.ravel() for p in planes]), (0.05, 99.95))
    return float(low), float(high if high > low else low + 1)


def write_sheet(
    path: Path,
    rows: Sequence[Sequence[tuple[str, Array]]],
    levels: tuple[float, float],
    overwrite: bool,
) -> None:
    font = ImageFont.load_default(13)
    longest = max(int(font.getlength(label)) + _GAP for row in rows for label, _ in row)
    widths = [max(longest, plane.shape[1]) + _GAP for _, plane in rows[0]]
    lefts = np.cumsum([0, *widths]).tolist()
    tops = np.cumsum([0, *(max(len(plane) for _, plane in row) + _LABEL for row in rows)]).tolist()
    sheet = Pillow.new("RGB", (lefts[-1] - _GAP, tops[-1]), "white")
    for top, row in zip(tops, rows, strict=False):
        for left, (label, plane) in zip(lefts, row, strict=False):
            shown = np.nan_to_num((plane - levels[0]) / (levels[1] - levels[0])) * 255
            rgb = np.broadcast_to(files.converted(shown, np.uint8)[0], (*plane.shape[:2], 3))
            sheet.paste(Pillow.fromarray(np.ascontiguousarray(rgb)), (left, top + _LABEL))
            ImageDraw.Draw(sheet).text((left + 2, top + 4), label, "black", font)
    files.write(path, Image(np.asarray(sheet), "YXS"), overwrite=overwrite)


def projections(image: Image) -> list[Array]:
    """Of a stack: the brightest along Z, then along Y with Z drawn to scale."""
    depth = next(a for a in image.axes if a in "ZQI")
    kept = depth + ("YXS" if colours(image) == 3 else "YX")
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    step = -(-max(sizes["Y"], sizes["X"]) // 1000)
    volume = image.data[
        tuple(
            n // 2 if a not in kept else slice(None, None, step if a in "YX" else 1)
            for a, n in sizes.items()
        )
    ]
    left = [axis for axis in image.axes if axis in kept]
    volume = volume.transpose([left.index(axis) for axis in kept])
    top, side = (np.atleast_3d(np.asarray(volume.max(axis), np.float32)) for axis in (0, 1))
    stretch = np.clip(
        image.voxel_size.get("Z", 1)
        / image.voxel_size.get("X", image.voxel_size.get("Z", 1))
        / step,
        1 / step,
        10,
    )
    return [top, side[np.arange(0, len(side), 1 / stretch).astype(int).clip(max=len(side) - 1)]]


def _psf_panel(psf: Array, side: int, levels: tuple[float, float]) -> Array:
    taps = np.atleast_2d(psf)
    taps = taps.reshape(-1, *taps.shape[-2:]).max(0)
    zoom = max(min(side, 256) // max(taps.shape), 1)
    shown = np.kron(np.sqrt(np.maximum(taps / taps.max(), 0)), np.ones((zoom, zoom)))
    return levels[0] + shown[:side, :side, None] * (levels[1] - levels[0])


def write_preview(
    path: Path,
    before: Image,
    after: Image,
    factor: float,
    overwrite: bool,
    psf: Array | None = None,
) -> None:
    """A stack is shown as projections, each side with its own levels, since its light has moved."""
    if set("YX") <= set(before.axes) and set("ZQI") & set(before.axes):
        columns = []
        for name, image in (("before", before), ("after", after)):
            views = projections(image)
            low, high = display_range(image.replace(data=np.zeros(image.data.ndim * (1,))), views)
            columns.append(
                [
                    (f"{name}, {axes}", (v - low) / (high - low))
                    for axes, v in zip(("XY", "XZ"), views, strict=True)
                ]
            )
        write_sheet(path, list(zip(*columns, strict=True)), (0, 1), overwrite)
        return
    planes = view(before), view(after) / factor
    row, levels = list(zip(("before", "after"), planes, strict=True)), display_range(before, planes)
    if psf is not None and np.size(psf) > 1:
        row.append(("PSF", _psf_panel(np.asarray(psf), len(planes[0]), levels)))
    write_sheet(path, [row], levels, overwrite)


def _busiest_crop(stack: Stack) -> tuple[slice, ...]:
    """The middle piece of the image, cut down to its most detailed window."""
    image, plane = stack.image, view(stack.image).mean(-1)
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
            if a in stack.piece_axes
            else slice(n // 2, n // 2 + 1),
        )
        for a, n in sizes.items()
    )


def write_sweep(path: Path, stack: Stack, blur: Blur | None, overwrite: bool) -> None:
    """A column for each strength, and a row for each size of the PSF."""
    box = _busiest_crop(stack)
    index = tuple(
        part if a in stack.piece_axes else part.start
        for a, part in zip(stack.image.axes, box, strict=True)
    )
    options, rows = stack.options(boundary="unknown", progress=False, memory_limit=None), []
    if stack.recipe.find and (found := stack.psf(stack.middle())) is not None:
        blur = Blur(Image(found, "YX"))
    crop = stack.observe(index)
    crop = crop.part((slice(None),) * len(crop.space))
    for label, psf in map(blur.resized, _SIZES) if blur else [("", None)]:
        variant = Stack(
            stack.image,
            dataclasses.replace(stack.recipe, psf=psf, find=None, dtype="float32", rescale=False),
        )
        model = model_of(crop, variant.psf(index), options)
        observation, model = allowing_for(
            stack.defects(index, model.kernel) or Defects(), crop, model
        )
        choice, row = shared_choice([(observation, model)], options), []
        for factor in _STRENGTHS:
            given = dataclasses.replace(options, weight=choice.weight * factor, strength=1)
            result = solve_anywhere(observation, model, given)
            strength = f"strength {factor * options.strength:g}" * (options.weight == "auto")
            title = "  ".join(filter(None, (label, strength, f"weight {result.weight:.2g}")))
            row.append((title, view(Image(variant.stored(result.image)[0], stack.piece_axes))))
        rows.append(row)
    write_sheet(
        path,
        rows,
        display_range(stack.image, [plane for _, plane in rows[len(rows) // 2]]),
        overwrite,
    )
