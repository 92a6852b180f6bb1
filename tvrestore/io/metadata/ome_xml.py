"""What an OME-TIFF's XML says of its image, and how that is written again."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from tvrestore.io.image import Image, group
from tvrestore.io.metadata.units import described_optics, frame_interval, symbol_of, unit_ratio
from tvrestore.support.arrays import Shape

_OF_A_CHANNEL: dict[str, Any] = {
    "Name": str,
    "Color": int,
    "Fluor": str,
    "AcquisitionMode": str,
    "ContrastMethod": str,
    "IlluminationType": str,
    "NDFilter": float,
    "PockelCellSetting": int,
    **dict.fromkeys(("EmissionWavelength", "ExcitationWavelength", "PinholeSize"), float),
    **dict.fromkeys(("EmissionWavelengthUnit", "ExcitationWavelengthUnit", "PinholeSizeUnit"), str),
}
_PLACE = {"T": "TheT", "C": "TheC", "Z": "TheZ"}
_CARRIED = {
    *("Image", "Pixels", "Channel", "Plane", "TiffData", "UUID", "BinData", "BinaryOnly"),
    *("Instrument", "InstrumentRef", "Objective", "ObjectiveSettings"),
    *("AcquisitionDate", "Description"),
}


_PINHOLE = "PinholeSizeAiry"
"""The key of an annotation. OME's own size is a length, and takes the magnification to be of use."""


def _parsed(xml: str) -> Element:
    """Without namespaces. Values stay text, though they look like numbers."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _optics(ome: Element, image: Element, channels: list[Element], pinholes: str) -> dict[str, Any]:
    settings = next((one.attrib for one in image.iterfind("ObjectiveSettings")), {})
    lenses = [lens.attrib for lens in ome.iterfind("Instrument/Objective")]
    lens = next(
        (one for one in lenses if one.get("ID") == settings.get("ID")),
        lenses[0] if len(lenses) == 1 else {},
    )
    emitted, excited = (
        [float(c.get(key, 0)) * unit_ratio(c.get(f"{key}Unit", "nm"), "nm") for c in channels]
        for key in ("EmissionWavelength", "ExcitationWavelength")
    )
    medium = settings.get("RefractiveIndex") or settings.get("Medium") or lens.get("Immersion")
    return described_optics(lens.get("LensNA"), medium, emitted, excited, pinholes.split())


def _taken_pinholes(ome: Element) -> str:
    """Our annotation is taken out, so that it is not named as lost."""
    for notes in ome.iterfind("StructuredAnnotations"):
        for note in notes:
            if (found := note.find(f"Value/M[@K='{_PINHOLE}']")) is not None:
                notes.remove(note)
                for image in ome.iterfind("Image"):
                    image[:] = [e for e in image if e.get("ID") != note.get("ID")]
                return found.text or ""
    return ""


def _unkept(ome: Element, image: Element, channels: Collection[str]) -> Iterator[str]:
    shared = (one for one in ome if one.tag != "Image")
    for element in (*shared, *image.iter(), *ome.iterfind("Instrument/*")):
        if element.tag not in _CARRIED and (len(element) or element.attrib):
            yield element.tag
        elif element.tag == "Objective":
            yield from (f"Objective {key}" for key in element.attrib if key not in ("ID", "LensNA"))
        elif element.tag == "Channel":
            known = ("ID", "SamplesPerPixel", *channels)
            yield from (f"Channel {key}" for key in element.attrib if key not in known)


def read(xml: str, number: int) -> dict[str, Any]:
    """Fields of an `Image`."""
    ome = _parsed(xml)
    images = [one for one in ome.iterfind("Image") if one.find("Pixels/TiffData") is not None]
    if number >= len(images := images or ome.findall("Image")):  # the XML is in another file
        return {"extras": {}}
    image, pinholes = images[number], _taken_pinholes(ome)
    pixels = next((one.attrib for one in image.iterfind("Pixels")), {})
    sizes = {
        a: size for a in "XYZ" if 0 < (size := float(pixels.get(f"PhysicalSize{a}") or 0)) < np.inf
    }
    units = {a: pixels.get(f"PhysicalSize{a}Unit", "µm") for a in sizes}
    unit = next(iter(units.values()), None)
    channels, planes = image.findall("Pixels/Channel"), {}
    described = {
        key: [kind(c.get(key, "")) for c in channels]
        for key, kind in _OF_A_CHANNEL.items()
        if channels and (any if key in ("Name", "Fluor") else all)(c.get(key) for c in channels)
    }
    for plane in image.iterfind("Pixels/Plane"):
        facts = {k: v if k.endswith("Unit") else float(v) for k, v in plane.attrib.items()}
        place = tuple(int(facts.pop(key, 0)) for key in _PLACE.values())
        if facts:
            planes[place] = facts
    about = {
        "Name": None if re.fullmatch(r"Image\d*", image.get("Name", "")) else image.get("Name"),
        **{key: image.findtext(key) for key in ("AcquisitionDate", "Description")},
        "TimeIncrement": float(pixels.get("TimeIncrement") or 0),
        "TimeIncrementUnit": pixels.get("TimeIncrementUnit"),
    }
    bits = int(pixels.get("SignificantBits") or 0)
    extras = {
        "ome": {key: value for key, value in about.items() if value},
        "channels": described,
        "planes": planes or None,
        "white": 2**bits - 1 if bits in (10, 12, 14) else None,
        "unkept": list(filter(None, [group("OME entries", _unkept(ome, image, described))])),
    }
    return {
        "voxel_size": {a: size * unit_ratio(units[a], unit) for a, size in sizes.items()},
        "unit": unit,
        "extras": extras,
        "optics": _optics(ome, image, channels, pinholes),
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
    if pinholes := image.optics.get("pinhole"):
        found["MapAnnotation"] = {_PINHOLE: " ".join(map(str, np.ravel(pinholes)))}
    if (white := extras.get("white")) and image.data.max() <= white:
        found["SignificantBits"] = round(white).bit_length()
    for axis, size in image.voxel_size.items():
        found[f"PhysicalSize{axis}"] = size
        found[f"PhysicalSize{axis}Unit"] = symbol_of(image.unit or "pixel")
    return found


def well_formed(value: Any) -> Any:
    """Without the characters that XML forbids, such as the zero that ends a camera's comment."""
    if isinstance(value, dict):
        return {key: well_formed(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(well_formed, value))
    forbidden = r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
    return re.sub(forbidden, "", value) if isinstance(value, str) else value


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
