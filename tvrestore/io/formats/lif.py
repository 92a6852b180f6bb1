"""Leica's LIF, through liffile. It is only read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, leaving, require_size
from tvrestore.io.metadata.units import described_optics
from tvrestore.io.series import Series, chosen
from tvrestore.io.values import with_white
from tvrestore.support.extras import require_extra


def _optics(xml: Any) -> dict[str, Any]:
    lens: Any = next((one for one in xml.iter() if "NumericalAperture" in one.attrib), {})
    return described_optics(
        lens.get("NumericalAperture"),
        lens.get("RefractionIndex") or lens.get("Immersion"),
        pinhole=[lens.get("PinholeAiry")],
    )


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    with require_extra("liffile").LifFile(path) as file:
        if not len(file.images):
            raise ValueError("it holds no image")
        one = file.images[chosen(path, [each.path for each in file.images], series)]
        require_size(one.shape, 1, one.dtype.itemsize, max_pixels)
        image, xml = from_named_axes(one.asarray(), one.dims), one.xml_element
        places = {axis: one.coords.get(axis, ()) for axis in "TZYX" if axis in image.axes}
    steps = {axis: float(at[1] - at[0]) for axis, at in places.items() if len(at) > 1}
    if seconds := steps.pop("T", 0):
        image.extras["time_step"] = (seconds, "s")
    image.extras["z_descends"] = steps.get("Z", 0) < 0
    sizes = {axis: abs(step) * 1e6 for axis, step in steps.items() if step}
    bits = max((int(c.get("Resolution", 0)) for c in xml.iter("ChannelDescription")), default=0)
    image = with_white(image, 2**bits - 1) if bits else image
    image = image.replace(voxel_size=sizes, unit="µm" if sizes else None, optics=_optics(xml))
    return leaving(image, "other LIF metadata")


LIF = Format("LIF", (), read, sign=rb"p\0\0\0.{4}\*.{4}<\0", has_series=True)
