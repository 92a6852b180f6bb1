"""Leica's LIF, through liffile. It is only read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, require_size, say_first_only
from tvrestore.io.metadata.units import described_optics
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    with require_extra("liffile").LifFile(path) as file:
        say_first_only(path, len(file.images))
        first = file.images[0]
        require_size(first.shape, 1, first.dtype.itemsize, max_pixels)
        image = from_named_axes(first.asarray(), first.dims)
        places = {axis: first.coords.get(axis, ()) for axis in "ZYX" if axis in image.axes}
        sizes = {
            axis: abs(float(at[1] - at[0])) * 1e6 for axis, at in places.items() if len(at) > 1
        }
        if "Z" in sizes and places["Z"][1] < places["Z"][0]:
            image = image.replace(extras=image.extras | {"z_descends": True})
        lens: Any = next(
            (e for e in first.xml_element.iter() if "NumericalAperture" in e.attrib), {}
        )
    optics = described_optics(
        lens.get("NumericalAperture"), lens.get("RefractionIndex") or lens.get("Immersion")
    )
    return image.replace(voxel_size=sizes, unit="µm" if sizes else None, optics=optics)


LIF = Format("LIF", (), read, sign=rb"p\0\0\0.{4}\*.{4}<\0")
