"""A plan's JSON. Its keys are the fields of this package's classes, so a change to one needs a version."""

from __future__ import annotations

import base64
import dataclasses
import json
import math
from typing import Any, TypeVar

import numpy as np

from tvrestore.model.part import Part
from tvrestore.support.arrays import Array, HostArray

FORMAT, VERSION = "tvrestore plan", 1
_TYPES = ("<f4", "<f8", "<c8", "<c16", "<i8", "|b1")
T = TypeVar("T")


def encoded(plan: object) -> str:
    """Arrays come last, and each only once, since frames often share a large PSF."""
    numbers: dict[tuple[Any, ...], int] = {}
    by_identity: dict[int, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in by_identity:
                own = value.astype(value.dtype.newbyteorder("<"), copy=False)
                key = own.dtype.str, own.shape, own.tobytes()
                by_identity[id(value)] = numbers.setdefault(key, len(numbers))
            return {"array": by_identity[id(value)]}
        if dataclasses.is_dataclass(value):
            fields = {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
            return {"kind": value.kind} | fields if isinstance(value, Part) else fields
        if isinstance(value, dict):
            return {name: plain(one) for name, one in value.items()}
        if isinstance(value, tuple | list):
            return list(map(plain, value))
        value = value.item() if isinstance(value, np.generic) else value
        return {"float": str(value)} if value in (math.inf, -math.inf) else value

    content = {"format": FORMAT, "version": VERSION, "plan": plain(plan)}
    content["arrays"] = [
        {"dtype": dtype, "shape": shape, "base64": base64.b64encode(raw).decode()}
        for dtype, shape, raw in numbers
    ]
    return json.dumps(content, indent=1, allow_nan=False)


def _array(dtype: str, shape: list[int], **stored: str) -> Array:
    if dtype not in _TYPES:
        raise ValueError(f"an array has the type {dtype!r}")
    values = np.frombuffer(base64.b64decode(stored["base64"], validate=True), dtype).reshape(shape)
    if not (values.size and np.isfinite(values).all()):
        raise ValueError("an array is empty, or has NaN or infinite values")
    return values.astype(values.dtype.newbyteorder("="))


def decoded(content: bytes, kind: type[T]) -> T:
    """Raises ValueError for anything that does not have the fields and types of that class."""
    import msgspec

    def made(wanted: type, value: Any) -> Any:
        if wanted == HostArray:
            return arrays[value["array"]]
        if not issubclass(found := Part.kinds.get(value["kind"], Part), wanted):
            raise ValueError(
                f"{value['kind']!r} is no {wanted.__name__} that is known; "
                "if it is your own, import it first"
            )
        return msgspec.convert(value, found, dec_hook=made)

    def infinite(value: dict[str, Any]) -> Any:
        return float(value["float"]) if value in ({"float": "inf"}, {"float": "-inf"}) else value

    def refused(word: str) -> None:
        raise ValueError(f"{word} is no number")

    try:
        stored = json.loads(content, object_hook=infinite, parse_constant=refused)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError("it is another kind of file")
        if stored["version"] != VERSION:
            raise ValueError(f"its version is {stored['version']!r}; upgrade tvrestore")
        arrays = dict(enumerate(_array(**one) for one in stored["arrays"]))
        return msgspec.convert(stored["plan"], kind, dec_hook=made)
    except KeyError as error:
        raise ValueError(f"it lacks {error}") from None
    except (TypeError, OverflowError, RecursionError, msgspec.ValidationError) as error:
        raise ValueError(error) from None
