"""What is asked for an image, or for each frame of a series."""

from __future__ import annotations

import numbers
import zlib
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tvrestore.estimation.survey import Reading
from tvrestore.model.plan import Plan
from tvrestore.optics.grid import Grid
from tvrestore.optics.srgb import undoes_curve
from tvrestore.planning.options import HOW_NOT_WHAT, Options
from tvrestore.solvers.base import Solver
from tvrestore.support.arrays import is_lazy, to_host

AN_ARRAY = "an array"


def as_text(value: Any) -> str:
    """An argument, the same whenever it is equal. A function has only its name, and an array a checksum."""
    if value is None or isinstance(value, str | bool):
        return repr(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):.12g}"
    if isinstance(value, Solver):
        given = (
            f"{name}={as_text(one)}" for name, one in value.settings.items() if one is not None
        )
        return f"{type(value).__name__}({', '.join(given)})"
    if callable(value):
        return str(getattr(value, "__qualname__", type(value).__qualname__))
    if isinstance(value, list | tuple):
        text = f"({', '.join(map(as_text, value))})"
        return text if len(text) < 60 else f"{len(value)} values #{zlib.crc32(text.encode()):08x}"
    values = np.asarray(
        () if is_lazy(value) else to_host(value.kernels if isinstance(value, Grid) else value)
    )
    if values.dtype.kind not in "biuf" or not values.size:
        return type(value).__name__
    if values.size <= 3 and values.ndim < 2:
        return as_text(values.tolist())
    with np.errstate(over="ignore"):
        checksum = zlib.crc32(np.ascontiguousarray(values, np.float32).data)
    return f"{'x'.join(map(str, values.shape))} array #{checksum:08x}"


@dataclass(frozen=True)
class Request:
    options: Options
    psf: Any = None
    """As `deblur` takes it, or None."""
    mask: str | None = None
    """The name of one. A mask that is an array belongs to the observation."""
    has_mask: bool = False
    """Whether the user gave such an array."""
    white: float | None = None
    is_colour: bool | None = None
    curve: str | None = None
    """These three are what a file may know, and an array does not."""
    plan: Plan | None = None
    """To carry out, in place of deciding anything."""
    formula: str | None = None
    """What was typed for the PSF, if that says all of it."""

    def __post_init__(self) -> None:
        if undoes_curve(self.options.linear, self.curve) != self.options.linear:
            object.__setattr__(self, "options", replace(self.options, linear=False))

    @property
    def reading(self) -> Reading:
        masks = self.options.masks + (() if self.mask is None else (self.mask,))
        return Reading(masks, self.options.linear, self.white, self.curve == "linear")

    def arguments(self, call: str) -> dict[str, str]:
        """Those that decide the picture, unless they are as that call leaves them."""
        given: list[tuple[str, Any, Any]] = [
            ("psf", self.formula or self.psf, "auto" if call == "restore" else None),
            ("mask", self.mask, None),
        ]
        given += [(f.name, getattr(self.options, f.name), f.default) for f in fields(self.options)]
        return {
            name: text
            for name, value, default in given
            if value is not default
            and name not in HOW_NOT_WHAT
            and (call, name) != ("restore", "tv")
            if (text := as_text(value)) != as_text(default)
        } | ({"mask": AN_ARRAY} if self.has_mask else {})
