"""Units of length and time, by their many names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tvrestore.io.image import Image

_LENGTHS = {
    "m": (1e9, "meter", "metre"),
    "in": (2.54e7, "inch"),
    "cm": (1e7, "centimeter", "centimetre"),
    "mm": (1e6, "millimeter", "millimetre"),
    "µm": (1e3, "micrometer", "micrometre", "micron", "um", "μm"),
    "nm": (1.0, "nanometer", "nanometre"),
    "Å": (0.1, "angstrom", "Å"),
}
_TIMES = {
    "s": ("second", "sec"),
    "ms": ("millisecond", "msec"),
    "µs": ("microsecond", "us"),
    "min": ("minute",),
    "h": ("hour", "hr"),
}
_IMMERSIONS = {
    "air": 1.0,
    "dry": 1.0,
    "water": 1.333,
    "waterdipping": 1.333,
    "glycerol": 1.47,
    "oil": 1.515,
}
_NAMES = {symbol: names[1:] for symbol, names in _LENGTHS.items()} | _TIMES


def symbol_of(unit: str) -> str:
    """As OME-XML writes it. What is not known stays as it is."""
    spellings = {unit, unit.lower(), unit.lower().removesuffix("s")}
    return next((symbol for symbol, names in _NAMES.items() if spellings & set(names)), unit)


def name_of(unit: str) -> str:
    """As OME-Zarr writes it."""
    return str(_NAMES.get(symbol_of(unit), (unit,))[0])


def in_nanometres(unit: str | None) -> float | None:
    known = _LENGTHS.get(symbol_of(unit or ""))
    return float(known[0]) if known else None


def unit_ratio(unit: str | None, to: str | None) -> float:
    """What turns a length in the one into the other; 1 if either is not known."""
    first, second = in_nanometres(unit), in_nanometres(to)
    return first / second if first and second and unit != to else 1.0


def nanometres(image: Image) -> dict[str, float]:
    """The voxel size, if its unit is known. Inches and centimetres are a printer's, and no scale."""
    scale = None if symbol_of(image.unit or "") in ("in", "cm") else in_nanometres(image.unit)
    return {axis: size * scale for axis, size in image.voxel_size.items()} if scale else {}


def described_optics(
    na: Any = None,
    n: Any = None,
    wavelength: Sequence[Any] = (),
    excitation: Sequence[Any] = (),
    pinhole: Sequence[Any] = (),
) -> dict[str, Any]:
    """For `Image.optics`, without what is missing. `n` may be an immersion's name."""
    n = _IMMERSIONS.get(n.lower()) if isinstance(n, str) and n.isalpha() else n
    found: dict[str, Any] = {
        name: float(v) for name, v in (("na", na), ("n", n)) if v and float(v) > 0
    }
    for name, values in (("wavelength", wavelength), ("excitation", excitation)):
        if values and all(v and float(v) > 0 for v in values):
            found[name] = list(map(float, values))
    if any(airy_units := [max(float(v or 0), 0) for v in pinhole]):
        found["pinhole"] = [v or 1.0 for v in airy_units]  # transmitted light passes none
    return found


def frame_interval(image: Image) -> tuple[float, str | None] | None:
    """With its unit, from whichever format gave one."""
    if step := image.extras.get("time_step"):
        return step[0], step[1]
    imagej, ome, zarr = (image.extras.get(key) or {} for key in ("imagej", "ome", "zarr_time"))
    if "finterval" in imagej:
        return imagej["finterval"], imagej.get("tunit", "s")
    if "TimeIncrement" in ome:
        return ome["TimeIncrement"], ome.get("TimeIncrementUnit", "s")
    return (zarr[0], zarr[1]) if zarr and (zarr[1] or zarr[0] != 1) else None
