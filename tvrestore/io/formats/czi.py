"""Zeiss's CZI, through czifile. It is only read."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

from tvrestore.io.format import Format
from tvrestore.io.image import Image, from_named_axes, require_size
from tvrestore.io.metadata.units import described_optics
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    with require_extra("czifile").CziFile(path) as file:
        require_size(file.shape, 1, file.dtype.itemsize, max_pixels)
        # Its S counts scenes, and its 0 the samples of a colour.
        image = from_named_axes(
            file.asarray(), [{"S": "scene", "0": "S"}.get(a, a) for a in file.axes]
        )
        described = ElementTree.fromstring(file.metadata() or "<none/>")
    metres = {
        d.get("Id", ""): float(d.findtext("Value") or 0)
        for d in described.iterfind(".//Scaling/Items/Distance")
    }
    sizes = {
        axis: size * 1e6 for axis, size in metres.items() if axis in tuple(image.axes) and size > 0
    }
    channels = described.findall(".//Information/Image/Dimensions/Channels/Channel")
    optics = described_optics(
        described.findtext(".//Objective/LensNA"),
        described.findtext(".//ObjectiveSettings/RefractiveIndex")
        or described.findtext(".//Objective/Immersion"),
        *(
            [c.findtext(f"{kind}Wavelength") for c in channels]
            for kind in ("Emission", "Excitation")
        ),
    )
    names = [channel.get("Name") for channel in channels]
    extras = {"channels": {"Name": names}} if names and all(names) else {}
    return image.replace(
        voxel_size=sizes, unit="µm" if sizes else None, optics=optics, extras=extras
    )


CZI = Format("CZI", (), read, sign=rb"ZISRAWFILE")
