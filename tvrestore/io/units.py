"""Units of length and time, by their many names."""

from __future__ import annotations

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
    return float(known[0]) if known else None  # type: ignore[arg-type]


def unit_ratio(unit: str | None, to: str | None) -> float:
    """What turns a length in the one into the other; 1 if either is not known."""
    first, second = in_nanometres(unit), in_nanometres(to)
    return first / second if first and second and unit != to else 1.0


def nanometres(image: Image) -> dict[str, float]:
    """The voxel size, if its unit is known. Inches and centimetres are a printer's, and no scale."""
    scale = None if symbol_of(image.unit or "") in ("in", "cm") else in_nanometres(image.unit)
    return {axis: size * scale for axis, size in image.voxel_size.items()} if scale else {}
