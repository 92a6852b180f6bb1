"""Pictures for people to look at: sheets of labelled panels, and before and after."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from tvrestore.io import files
from tvrestore.io.colour import full_scale
from tvrestore.io.image import Image, colours, depth_axes
from tvrestore.io.values import converted
from tvrestore.optics.grid import Grid
from tvrestore.optics.srgb import srgb_from_linear
from tvrestore.running.display import SHOWN
from tvrestore.support.arrays import Array

_LABEL, _GAP, _LARGEST_VIEW = 22, 4, 4000


def require_picture_path(path: Path | None, overwrite: bool) -> None:
    if path:
        files.require_storable(
            path, Image(np.zeros((1, 1, 3), np.uint8), "YXS"), np.uint8, overwrite
        )


def _white(image: Image) -> float:
    return float(image.extras.get("white") or full_scale(image.data.dtype))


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
    if (negative := image.extras.get("negative")) is not None:
        plane = negative - plane
    if image.curve == "linear":
        plane = srgb_from_linear(plane, _white(image))
    return np.atleast_3d(plane.transpose([left.index(axis) for axis in kept if axis in left]))


def view_like(image: Image, values: Array, axes: str) -> Array:
    """Of a piece of that image, in another type."""
    return view(
        image.replace(data=values, axes=axes, extras=image.extras | {"white": _white(image)})
    )


def display_range(image: Image, planes: Sequence[Array]) -> tuple[float, float]:
    """Photographs are shown as they are, and measurements stretched, all panels alike."""
    if image.data.dtype == np.uint8 or (colours(image) == 3 and image.data.dtype.kind == "u"):
        return 0.0, _white(image)
    low, high = np.nanpercentile(np.concatenate([p.ravel() for p in planes]), SHOWN)
    return float(low), float(high if high > low else low + 1)


def sheet_of(
    rows: Sequence[Sequence[tuple[str, Array]]], levels: tuple[float, float]
) -> Pillow.Image:
    font = ImageFont.load_default(13)
    longest = max(int(font.getlength(label)) + _GAP for row in rows for label, _ in row)
    columns = itertools.zip_longest(*([p.shape[1] for _, p in row] for row in rows), fillvalue=0)
    widths = [max(longest, *column) + _GAP for column in columns]
    lefts = np.cumsum([0, *widths]).tolist()
    tops = np.cumsum([0, *(max(len(plane) for _, plane in row) + _LABEL for row in rows)]).tolist()
    sheet = Pillow.new("RGB", (lefts[-1] - _GAP, tops[-1]), "white")
    for top, row in zip(tops, rows, strict=False):
        for left, (label, plane) in zip(lefts, row, strict=False):
            shown = np.nan_to_num((plane - levels[0]) / (levels[1] - levels[0])) * 255
            rgb = np.broadcast_to(converted(shown, np.uint8)[0], (*plane.shape[:2], 3))
            sheet.paste(Pillow.fromarray(np.ascontiguousarray(rgb)), (left, top + _LABEL))
            ImageDraw.Draw(sheet).text((left + 2, top + 4), label, "black", font)
    return sheet


def write_sheet(
    path: Path,
    rows: Sequence[Sequence[tuple[str, Array]]],
    levels: tuple[float, float],
    overwrite: bool,
) -> Pillow.Image:
    sheet = sheet_of(rows, levels)
    files.write(path, Image(np.asarray(sheet), "YXS"), overwrite=overwrite)
    return sheet


def projections(image: Image) -> list[Array]:
    """Of a stack: the brightest along Z, then along Y with Z drawn to scale."""
    depth = depth_axes(image)[0]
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


def _psf_panel(psf: Image, side: int, levels: tuple[float, float]) -> Array:
    """A grid is a mosaic, as large as the picture."""
    from scipy import ndimage

    if (nodes := psf.extras.get("nodes")) is None:
        taps, room = np.atleast_2d(psf.data), min(side, 256)
        taps = taps.reshape(-1, *taps.shape[-2:]).max(0)
    else:
        taps, room = np.atleast_2d(Grid(nodes.mean(0)).mosaic()), side
        taps = taps if taps.ndim == 2 else taps.max(1)  # a stack's, from the side
        step = -(-max(taps.shape) // side)
        taps = ndimage.maximum_filter(taps, step)[::step, ::step]
    zoom = max(room // max(taps.shape), 1)
    shown = np.kron(np.sqrt(np.maximum(taps / taps.max(), 0)), np.ones((zoom, zoom)))
    return levels[0] + shown[:side, :side, None] * (levels[1] - levels[0])


class Panels(NamedTuple):
    rows: Sequence[Sequence[tuple[str, Array]]]
    levels: tuple[float, float]


def before_and_after(before: Image, after: Image, factor: float, psf: Image | None) -> Panels:
    """A stack is shown as projections, each side with its own levels, since its light has moved."""
    if set("YX") <= set(before.axes) and depth_axes(before):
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
        if psf is not None and "nodes" in psf.extras:
            mosaic = _psf_panel(psf, max(views[0].shape), (0, 1))
            columns.append([("PSFs, XZ", mosaic), ("", np.ones((1, 1, 1)))])
        return Panels(list(zip(*columns, strict=True)), (0, 1))
    after = after.replace(extras=after.extras | {"white": _white(before) * factor})
    planes = view(before), view(after) / factor
    row, levels = list(zip(("before", "after"), planes, strict=True)), display_range(before, planes)
    if psf is not None and psf.data.size > 1:
        row.append(
            (
                "PSF",
                _psf_panel(
                    psf,
                    max(planes[0].shape[:2]) if "nodes" in psf.extras else len(planes[0]),
                    levels,
                ),
            )
        )
    return Panels([row], levels)
