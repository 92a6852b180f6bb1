"""OME-Zarr. Versions 0.4 and 0.5 are read, at full resolution, and 0.5 is written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.image import (
    UNNAMED,
    Image,
    apart_axes,
    group,
    require_size,
    unlabelled,
    with_scenes_as_time,
)
from tvrestore.io.lazy import from_source
from tvrestore.io.metadata.provenance import ours_in
from tvrestore.io.metadata.units import frame_interval, name_of, symbol_of, unit_ratio
from tvrestore.support.arrays import Array, Shape, is_lazy
from tvrestore.support.atomic import FileError, image_parts
from tvrestore.support.extras import require_extra

UNFINISHED = "tvrestore-unfinished"
"""A folder inside a store that is still being filled."""
_ORDER = "TCZYX"
_OF_OME = ("version", "multiscales", "omero")
_TYPES = {"t": "time", "c": "channel"}


@dataclass(frozen=True)
class _Source:
    path: str
    shape: Shape
    dtype: Any
    blocks: Shape

    def read(self, box: tuple[slice, ...]) -> Array:
        return np.asarray(require_extra("zarr").open_array(self.path, mode="r")[box], self.dtype)


def lazy_array(path: Path) -> Array:
    array = require_extra("zarr").open_array(path, mode="r")
    return from_source(
        _Source(str(path.resolve()), array.shape, array.dtype.newbyteorder("="), array.chunks)
    )


def _other_entries(store: Path) -> str:
    entries = {entry.name for entry in store.iterdir() if entry.is_dir()} - {UNFINISHED}
    return group("other Zarr entries", sorted(entries - image_parts(store)))


def staying_in(path: Path, image: Image) -> Image:
    """A store whose image is replaced keeps its labels, so they are not named as lost.

    They can be opened only from a store of their own version.
    """
    stays = _other_entries(path) if path.is_dir() else ""
    unkept = [name for name in image.extras.get("unkept", ()) if name != stays]
    is_old = bool(stays) and (path / ".zgroup").is_file()
    return image.replace(extras=image.extras | {"unkept": unkept, "old_zarr": is_old})


def read(path: Path, max_pixels: int, lazy: bool = False) -> Image:
    if (path / UNFINISHED).exists() and path.name.endswith(".partial"):
        raise ValueError("it is an unfinished run; repeat the command that began it")
    node = require_extra("zarr").open(path, mode="r")
    attributes = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    found: dict[str, Any] = {"extras": {}}
    if hasattr(node, "shape"):
        axes = {1: "X", 2: "YX"}.get(node.ndim, UNNAMED * node.ndim)
    elif "multiscales" not in ome:
        raise ValueError("it is a Zarr group without OME multiscales; name the image inside it")
    else:
        beside = _other_entries(path)
        pyramid = ome["multiscales"][0]
        level = pyramid["datasets"][0]
        if not (path / level["path"]).resolve().is_relative_to(path.resolve()):
            raise ValueError(f"its array, {level['path']}, lies outside it")
        node, path = node[level["path"]], path / level["path"]
        described = [
            a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")
        ]
        axes = _letters(described)
        found = _calibration(described, axes, pyramid, level)
        found["extras"]["omero"] = ome.get("omero")
        found["extras"]["unkept"] = [
            name
            for name in (
                beside,
                group("other OME entries", sorted(set(attributes.get("ome", ())) - set(_OF_OME))),
                "further images" * (len(ome["multiscales"]) > 1),
            )
            if name
        ]
        labels = [channel.get("label") for channel in (ome.get("omero") or {}).get("channels", ())]
        if labels and all(labels):
            found["extras"]["channels"] = {"Name": list(map(str, labels))}
        if (ours := attributes.get("tvrestore", {})).get("made"):
            found["extras"]["made"] = "\n".join(ours_in(str(ours["made"]).encode()))
        if ours.get("colour"):
            axes = axes.replace("C", "S")
    known = ("ome", "tvrestore", "_creator", *_OF_OME)
    found["extras"]["zarr_attributes"] = {k: v for k, v in attributes.items() if k not in known}
    found["extras"]["blocks"] = node.chunks
    require_size(node.shape, 1, 0 if lazy else node.dtype.itemsize, max_pixels)
    return Image(lazy_array(path) if lazy else unlabelled(node[...]).data, axes, **found)


def _letters(described: list[Any]) -> str:
    """By type, since an axis may have any name. Spatial ones are Z, Y, X unless they say otherwise."""
    by_name = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
    names = [a["name"].lower() for a in described]
    kinds = [
        a.get("type") or by_name.get(name, "") for a, name in zip(described, names, strict=True)
    ]
    spatial = [name.upper() for name, kind in zip(names, kinds, strict=True) if kind == "space"]
    usual = "ZYX"[3 - len(spatial) :]
    space, other = iter(spatial if sorted(spatial) == sorted(usual) else usual), iter("QI")
    return "".join(
        {"time": "T", "channel": "C"}.get(kind) or next(space if kind == "space" else other)
        for kind in kinds
    )


def _calibration(described: list[Any], axes: str, pyramid: Any, level: Any) -> dict[str, Any]:
    scale = np.ones(len(axes))
    steps = [
        *level.get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    ]
    for step in steps:
        scale *= step.get("scale", 1)
    by_axis = dict(zip(axes, zip(scale.tolist(), described, strict=True), strict=True))
    stored = by_axis["X"][1].get("unit")
    ratios = {axis: unit_ratio(by_axis[axis][1].get("unit"), stored) for axis in axes}
    sizes = {axis: by_axis[axis][0] * ratios[axis] for axis in "ZYX" if axis in axes}
    if stored:  # a step of 1 with no unit only fills its place
        sizes = {a: size for a, size in sizes.items() if size != 1 or by_axis[a][1].get("unit")}
    calibrated = stored or any(size != 1 for size in sizes.values())
    time = by_axis.get("T")
    return {
        "voxel_size": sizes if calibrated else {},
        "unit": stored and symbol_of(stored),
        "extras": {
            "zarr_time": time and (time[0], time[1].get("unit")),
            "zarr_origin": next(
                (
                    {a: at * ratios[a] for a, at in zip(axes, s["translation"], strict=True)}
                    for s in steps
                    if "translation" in s
                ),
                None,
            ),
        },
    }


def _stored_axes(image: Image) -> str:
    """A colour is stored as channels, scenes as times, and pages of unknown meaning as depth."""
    letters = dict(zip("SQI", "CZZ", strict=True)) | dict.fromkeys(apart_axes(image), "T")
    return "".join(letters.get(axis, axis) for axis in image.axes)


def require_storable(path: Path, image: Image) -> None:
    require_extra("zarr")
    try:
        axes = _stored_axes(with_scenes_as_time(image, "OME-Zarr"))
    except ValueError as error:
        raise FileError(f"cannot write {path}: {error}") from None
    if len(set(axes)) != len(axes) or not set("YX") <= set(axes) <= set(_ORDER):
        raise FileError(f"cannot write {path}: OME-Zarr holds axes of {_ORDER}, not {image.axes}")


def stored_order(image: Image) -> list[int]:
    """The image's axes in the order that OME-Zarr demands."""
    return sorted(range(len(image.axes)), key=lambda i: _ORDER.find(_stored_axes(image)[i]))


def create(path: Path, image: Image, dtype: Any, chunks: Shape) -> Any:
    """An empty array in a group that `describe` makes an image. `chunks` follow the image's axes."""
    order, is_old = stored_order(image), image.extras.get("old_zarr")
    root = require_extra("zarr").open_group(path, mode="a", zarr_format=2 if is_old else 3)
    names = {"dimension_names": [_stored_axes(image)[i].lower() for i in order]}
    return root.require_array(
        "0",
        shape=tuple(image.data.shape[i] for i in order),
        dtype=dtype,
        chunks=tuple(chunks[i] for i in order),
        **{"chunk_key_encoding": {"name": "v2", "separator": "/"}} if is_old else names,
    )


def _shown(stored: Array, axes: list[str], names: Sequence[str]) -> list[dict[str, Any]]:
    """White channels, each with the window that its values fill."""
    stored = np.moveaxis(stored, axes.index("C"), 0) if "C" in axes else stored[None]
    finite, others = np.isfinite(stored), tuple(range(1, stored.ndim))
    lows, highs = (np.where(finite, stored, end) for end in (np.inf, -np.inf))
    ends = np.nan_to_num(
        np.asarray(np.stack([lows.min(others), highs.max(others)], 1)), posinf=0, neginf=0
    )
    return [
        {
            "label": name,
            "color": "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for name, (low, high) in zip(names, ends.tolist(), strict=False)
    ]


def describe(path: Path, image: Image) -> None:
    extras, axes = image.extras, [_stored_axes(image)[i] for i in stored_order(image)]
    interval, time_unit = frame_interval(image) or (1.0, None)
    units = {
        "T": name_of(time_unit or ""),
        **dict.fromkeys(image.voxel_size, name_of(image.unit or "")),
    }
    sizes = {"T": interval, **image.voxel_size}
    steps: list[Any] = [{"type": "scale", "scale": [float(sizes.get(axis, 1)) for axis in axes]}]
    if origin := extras.get("zarr_origin"):
        steps.append({"type": "translation", "translation": [origin.get(axis, 0) for axis in axes]})
    pyramid = {
        "axes": [
            {"name": axis.lower(), "type": _TYPES.get(axis.lower(), "space")}
            | ({"unit": units[axis]} if units.get(axis) else {})
            for axis in axes
        ],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    names, omero = (extras.get("channels") or {}).get("Name", ()), extras.get("omero")
    if names and not omero:
        omero = {"channels": _shown(lazy_array(path / "0"), axes, names)}
    ome: dict[str, Any] = {"omero": omero} if omero else {}
    if extras.get("old_zarr"):
        ome["multiscales"] = [pyramid | {"version": "0.4"}]
    else:
        ome = {"ome": {"version": "0.5", "multiscales": [pyramid]} | ome}
    ours: dict[str, Any] = {"version": 1, "colour": "S" in image.axes}
    ours |= {"made": made} if (made := extras.get("made")) else {}
    attributes = extras.get("zarr_attributes", {}) | ome | {"tvrestore": ours}
    require_extra("zarr").open_group(path, mode="a").attrs.update(attributes)


def write(path: Path, image: Image) -> None:
    sides = {"Z": 32, "Y": 512, "X": 512}
    chunks = tuple(
        min(n, sides.get(a, 1)) for a, n in zip(image.axes, image.data.shape, strict=True)
    )
    array, data = (
        create(path, image, image.data.dtype, chunks),
        image.data.transpose(stored_order(image)),
    )
    if is_lazy(data):
        data.rechunk(array.chunks).store(array, lock=False)
    else:
        array[...] = data
    describe(path, image)


_HOLDS = (
    "voxel size",
    "time step",
    "origin",
    "channel names",
    "OME-Zarr display settings",
    "Zarr attributes",
)
ZARR = Format("OME-Zarr", (".zarr",), read, write, _HOLDS)
