"""The keywords that the restoring functions share: each one's default and check."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from tvrestore import backends
from tvrestore.model.fit import NOISES, Fit
from tvrestore.model.forward import Forward
from tvrestore.model.model import BOUNDARIES, Model
from tvrestore.model.prior import NORMS, TotalVariation
from tvrestore.solvers.loop import Limits
from tvrestore.solvers.registry import Method, require_method
from tvrestore.support.arrays import to_host
from tvrestore.support.checks import parse_bytes, require_choice, require_count, require_number
from tvrestore.support.progress import Step

HOW_NOT_WHAT = ("progress", "backend", "workers", "memory_limit", "callback")
"""The options that no plan depends on."""


def _one_of(choices: Sequence[str]) -> Callable[[str, Any], None]:
    return lambda name, value: require_choice(name, value, choices)


def _optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: value is None or check(name, value)


def _require_weight(name: str, value: Any) -> None:
    if not isinstance(value, str):
        require_number(name, value)
    elif value != "auto":
        raise ValueError(f"{name}={value!r} is unknown; use 'auto' or a number")


def _require_function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")


def _require_background(name: str, value: Any) -> None:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name}={value!r} is unknown; use 'auto', None, a number or an array")


def _require_refine(name: str, value: Any) -> None:
    if isinstance(value, str) or not (callable(value) or np.ndim(value) == 0):
        raise TypeError(f"{name} must be true, false or a function (image, sigma), not {value!r}")


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "weight": _require_weight,
    "strength": require_number,
    "amount": require_number,
    "tv": _one_of(NORMS),
    "boundary": _one_of(BOUNDARIES),
    "noise": _one_of(tuple(NOISES)),
    "refine": _require_refine,
    "gain": _optional(lambda name, value: require_number(name, value, positive=True)),
    "offset": _optional(lambda name, value: require_number(name, value, signed=True)),
    "background": _require_background,
    "method": lambda _, method: require_method(method),
    "callback": _optional(_require_function),
    "backend": _one_of(backends.NAMES),
    "workers": _optional(require_count),
    "memory_limit": _optional(lambda _, limit: parse_bytes(limit)),
}


@dataclass(frozen=True)
class Options:
    """As `deblur` and `denoise` take them: what is said, holds."""

    weight: float | str = "auto"
    _: KW_ONLY
    strength: float = 1.0
    tv: str = "isotropic"
    boundary: str = "unknown"
    noise: str = "gaussian"
    bounds: tuple[float | None, float | None] | None = None
    spacing: float | Sequence[float] | None = None
    linear: bool = False
    refine: bool | Callable[[Any, float], Any] = False
    prior: str = "tv"
    gain: float | None = None
    offset: float | None = None
    background: Any = None
    method: Method = "auto"
    tol: float = 1e-3
    certify: bool = False
    max_iter: int | None = None
    max_time: float | None = None
    callback: Callable[[Step], Any] | None = None
    progress: bool = False
    backend: str = "auto"
    workers: int | None = None
    memory_limit: int | str | None = None

    amount = 1.0
    priors: ClassVar[tuple[str, ...]] = ("tv", "sources")
    masks: ClassVar[tuple[str, ...]] = ()
    """Those that are taken unasked."""

    def __post_init__(self) -> None:
        require_choice("prior", self.prior, self.priors)
        for name, check in _CHECKS.items():
            check(name, getattr(self, name))
        if not isinstance(self.weight, str):
            object.__setattr__(self, "weight", float(self.weight))
            if self.strength != 1:
                raise ValueError(
                    f"strength={self.strength!r} scales the automatic weight, but "
                    f"weight={self.weight!r} is given; leave out one of them"
                )
        _ = self.limits
        if self.gain is not None or self.offset is not None:
            self._imply_sources("gain and offset go with prior='sources' (--prior sources)")
        is_default = isinstance(self.background, str) and self.background == type(self).background
        if self.background is not None and not is_default:
            self._imply_sources(
                "background goes with prior='sources' (--prior sources); with TV, give bounds"
            )
        if self.certify and (self.prior == "sources" or self.weight == 0):
            raise ValueError("certify=True has a bound only for TV with a weight above 0")
        if self.prior == "sources":
            self._check_for_sources()

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """Those of a call's arguments that are options."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def _imply_sources(self, refusal: str) -> None:
        if self.prior == "tv":
            raise ValueError(refusal)
        object.__setattr__(self, "prior", "sources")

    def _check_for_sources(self) -> None:
        if self.noise == "impulse":
            raise ValueError("prior='sources' takes photon noise; for outliers, pass mask='auto'")
        if (self._bounds() or (0, math.inf))[1] < math.inf:
            raise ValueError(
                "prior='sources' takes a low bound, such as the sky's level, but no high one"
            )

    @property
    def limits(self) -> Limits:
        return Limits(self.tol, self.max_iter, self.max_time)

    def model(self, forward: Forward | None, dims: int) -> Model:
        """With TV, and in the user's units."""
        prior, spacing = TotalVariation(self.tv), self._spacing(dims)
        fit, bounds, whole = Fit(self.noise), self._bounds(), bool(self.certify)
        return Model(forward, fit, prior, self.boundary, spacing, bounds, whole_margins=whole)

    def _bounds(self) -> tuple[float, float] | None:
        given: Any = (None, None) if self.bounds is None else to_host(self.bounds)
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise ValueError(f"bounds must be (low, high), with None for no bound, not {given!r}")
        low, high = (
            limit
            if end is None or to_host(end) == limit
            else require_number("bounds", end, signed=True)
            for end, limit in zip(given, (-math.inf, math.inf), strict=True)
        )
        if self.noise == "poisson":
            low = max(low, 0.0)
        if low > high:
            raise ValueError(f"bounds={given!r} leave no room: the low one is {low:g}")
        return None if (low, high) == (-math.inf, math.inf) else (low, high)

    def _spacing(self, dims: int) -> tuple[float, ...] | None:
        if self.spacing is None:
            return None
        spacing: Any = self.spacing
        given = [spacing] * dims if np.ndim(spacing) == 0 else list(spacing)
        if len(given) != dims:
            raise ValueError(
                f"spacing={self.spacing!r} must have a size for each of {dims} spatial axes"
            )
        return tuple(require_number("spacing", size, positive=True) for size in given)


@dataclass(frozen=True, kw_only=True)
class OpenOptions(Options):
    """As `restore` takes them: the prior, the bad pixels and what goes together are left to us."""

    prior: str = "auto"
    refine: bool | Callable[[Any, float], Any] = True
    background: Any = "auto"
    amount: float = 1.0

    priors, masks = ("auto", *Options.priors), ("auto",)


def options_of(call: str) -> type[Options]:
    return OpenOptions if call == "restore" else Options
