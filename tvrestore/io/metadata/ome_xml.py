"""What an OME-TIFF's XML says of its image, and how that is written again."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvrestore.io.image import Image
from tvrestore.io.metadata.units import described_optics, frame_interval, symbol_of, unit_ratio
from tvrestore.support.arrays import Shape

_OF_A_CHANNEL = (
    "Name",
    "Color",
    "Fluor",
    "EmissionWavelength",
    "EmissionWavelengthUnit",
    "ExcitationWavelength",
    "ExcitationWavelengthUnit",
)
_PLACE = {"T": "TheT", "C": "TheC", "Z": "TheZ"}


def _listed(node: Any, name: str) -> list[Any]:
    found = (node or {}).get(name) or []
    return found if isinstance(found, list) else [found]


def _optics(ome: Any, image: Any, channels: list[Any]) -> dict[str, Any]:
    settings = image.get("ObjectiveSettings") or {}
    lenses = [
        lens
        for instrument in _listed(ome, "Instrument")
        for lens in _listed(instrument, "Objective")
    ]
    lens: Any = next(
        (one for one in lenses if one.get("ID") == settings.get("ID")),
        lenses[0] if len(lenses) == 1 else {},
    )
    return described_optics(
        lens.get("LensNA"),
        settings.get("RefractiveIndex") or settings.get("Medium") or lens.get("Immersion"),
        *(
            [c.get(key, 0) * unit_ratio(c.get(f"{key}Unit", "nm"), "nm") for c in channels]
            for key in ("EmissionWavelength", "ExcitationWavelength")
        ),
    )


def read(xml: str) -> dict[str, Any]:
    """Fields of an `Image`."""
    ome = tifffile.xml2dict(xml)["OME"]
    if not (images := _listed(ome, "Image")):  # one file of several, whose XML is elsewhere
        return {"extras": {}}
    pixels = images[0]["Pixels"]
    units = {
        a: pixels.get(f"PhysicalSize{a}Unit", "µm") for a in "XYZ" if pixels.get(f"PhysicalSize{a}")
    }
    unit = next(iter(units.values()), None)
    sizes = {a: float(pixels[f"PhysicalSize{a}"]) * unit_ratio(units[a], unit) for a in units}
    channels, planes = _listed(pixels, "Channel"), {}
    described = {
        key: [c[key] for c in channels]
        for key in _OF_A_CHANNEL
        if channels and all(key in c for c in channels)
    }
    if "Name" in described:
        described["Name"] = list(map(str, described["Name"]))
    for plane in _listed(pixels, "Plane"):
        if facts := {
            k: v
            for k, v in plane.items()
            if k not in _PLACE.values() and not isinstance(v, dict | list)
        }:
            planes[tuple(plane[key] for key in _PLACE.values())] = facts
    extras = {
        "ome": {
            key: pixels[key] for key in ("TimeIncrement", "TimeIncrementUnit") if key in pixels
        },
        "channels": described,
        "planes": planes or None,
        "white": 2**bits - 1 if (bits := pixels.get("SignificantBits")) in (10, 12, 14) else None,
    }
    return {
        "voxel_size": sizes,
        "unit": unit,
        "extras": extras,
        "optics": _optics(ome, images[0], channels),
    }


def metadata(image: Image, axes: str, shape: Shape) -> dict[str, Any]:
    """As tifffile takes it, for data of these axes."""
    extras, sizes = image.extras, dict(zip(axes, shape, strict=True))
    found = dict(extras.get("ome", {}))
    if interval := frame_interval(image):
        found.update(TimeIncrement=interval[0], TimeIncrementUnit=symbol_of(interval[1] or "s"))
    channels = dict(extras.get("channels") or {})
    for key, name in (("EmissionWavelength", "wavelength"), ("ExcitationWavelength", "excitation")):
        if name in image.optics:
            channels.setdefault(key, image.optics[name])
    if channels := {
        key: values for key, values in channels.items() if len(values) == sizes.get("C", 1)
    }:
        found["Channel"] = channels
    if planes := extras.get("planes"):
        counted = [axis for axis in axes if axis in _PLACE]
        places = (
            dict(zip(counted, at, strict=True)) for at in np.ndindex(*(sizes[a] for a in counted))
        )
        found["Plane"] = [planes.get(tuple(at.get(a, 0) for a in _PLACE), {}) for at in places]
    if white := extras.get("white"):
        found["SignificantBits"] = int(white).bit_length()
    for axis, size in image.voxel_size.items():
        found[f"PhysicalSize{axis}"] = size
        found[f"PhysicalSize{axis}Unit"] = symbol_of(image.unit or "pixel")
    return found


def add_objective(path: Path, optics: dict[str, Any]) -> None:
    """tifffile writes no instrument."""
    na, n = (
        f' {name}="{float(optics[key])}"' if key in optics else ""
        for name, key in (("LensNA", "na"), ("RefractiveIndex", "n"))
    )
    if na or n:
        instrument = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0"{na}/></Instrument>'
        used = f'<InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"{n}/>'
        xml = str(tifffile.tiffcomment(path)).replace("<Image ", f"{instrument}<Image ", 1)
        tifffile.tiffcomment(path, xml.replace("<Pixels ", f"{used}<Pixels ", 1).encode())
