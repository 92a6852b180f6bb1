"""The keywords that the restoring functions share, checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore._validation import (
    real_array,
    require_choice,
    require_finite,
    require_number,
    warn_caller,
)
from tvrestore.backends.protocol import Array, Shape, to_host
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image import BOUNDARIES, DATA_TERMS, TV_KINDS, Model
from tvrestore.psf import _fault
from tvrestore.solvers.base import require_count
from tvrestore.solvers.loop import Limits
from tvrestore.solvers.registry import require_method


@dataclass(frozen=True)
class Options:
    weight: float | str = "auto"
    strength: float = 1.0
    method: Any = "auto"
    tv: str = "isotropic"
    boundary: str = "unknown"
    noise: str = "gaussian"
    bounds: Any = None
    spacing: Any = None
    tol: float = 1e-3
    max_iter: int | None = None
    max_time: float | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    backend: str = "auto"
    workers: int | None = None
    memory_limit: int | str | None = None

    def __post_init__(self) -> None:
        require_number("strength", self.strength)
        if isinstance(self.weight, str):
            if self.weight != "auto":
                raise ValueError(f"weight={self.weight!r} is unknown; use 'auto' or a number")
        else:
            object.__setattr__(self, "weight", require_number("weight", self.weight))
            if self.strength != 1:
                raise ValueError(
                    f"strength={self.strength!r} scales the automatic weight, but "
                    f"weight={self.weight!r} is given; leave out one of them"
                )
        require_method(self.method)
        require_choice("tv", self.tv, TV_KINDS)
        require_choice("boundary", self.boundary, BOUNDARIES)
        require_choice("noise", self.noise, tuple(DATA_TERMS))
        require_choice("backend", self.backend, backends.NAMES)
        if self.workers is not None:
            require_count("workers", self.workers)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        _ = self.limits

    @property
    def limits(self) -> Limits:
        return Limits(self.tol, self.max_iter, self.max_time)

    def model(self, kernel: Kernel | None, dims: int) -> Model:
        """In the user's units."""
        return Model(
            kernel, self.tv, self.boundary, self.noise, self._bounds(), self._spacing(dims)
        )

    def _bounds(self) -> tuple[float, float] | None:
        given = (None, None) if self.bounds is None else self.bounds
        if np.shape(given) != (2,):
            raise ValueError(f"bounds must be (low, high), with None for no bound, not {given!r}")
        low, high = (
            limit if end is None or end == limit else require_number("bounds", end, signed=True)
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
        given = [self.spacing] * dims if np.ndim(self.spacing) == 0 else list(self.spacing)
        if len(given) != dims:
            raise ValueError(
                f"spacing={self.spacing!r} must have a size for each of {dims} spatial axes"
            )
        return tuple(require_number("spacing", size, positive=True) for size in given)


def checked_channel_axis(shape: Shape, channel_axis: Any) -> int | None:
    if channel_axis is not None:
        if isinstance(channel_axis, bool) or not isinstance(channel_axis, int | np.integer):
            raise TypeError(f"channel_axis must be an integer or None, not {channel_axis!r}")
        if not -len(shape) <= channel_axis < len(shape):
            raise ValueError(
                f"channel_axis={channel_axis} is not an axis of an image of shape {shape}"
            )
    if not 1 <= len(shape) - (channel_axis is not None) <= 3:
        raise ValueError(
            f"image of shape {shape} must have 1 to 3 spatial axes; every axis but "
            f"channel_axis={channel_axis} is spatial"
        )
    return None if channel_axis is None else int(channel_axis) % len(shape)


def _centred_stack(psfs: list[Array]) -> Array:
    size = np.max([psf.shape for psf in psfs], axis=0)
    before = [size // 2 - np.array(psf.shape) // 2 for psf in psfs]
    return np.stack(
        [
            np.pad(p, np.transpose([b, size - b - p.shape]))
            for p, b in zip(psfs, before, strict=True)
        ]
    )


def checked_kernel(psf: Any, shape: Shape, channel_axis: int | None, advise: bool = True) -> Kernel:
    """From one PSF, an array of them laid out like the image, or a list with one for each channel."""
    dims = len(shape) - (channel_axis is not None)
    if (
        isinstance(psf, list | tuple)
        and channel_axis is not None
        and psf
        and all(np.ndim(p) == dims for p in psf)
    ):
        psfs = _centred_stack([np.asarray(to_host(real_array("psf", p)), float) for p in psf])
    else:
        psfs = np.asarray(to_host(real_array("psf", psf)), float)
        if psfs.ndim == dims:
            psfs = psfs[None]
        elif psfs.ndim == len(shape) and channel_axis is not None:
            psfs = np.moveaxis(psfs, channel_axis, 0)
        else:
            mend = "give a PSF with an axis for each"
            if channel_axis is None and psfs.ndim == dims - 1:
                mend = "if one of them holds colours or channels, name it, as in channel_axis=-1"
            raise ValueError(
                f"psf of shape {psfs.shape} does not fit an image of shape {shape}, which has "
                f"{dims} spatial axes; {mend}"
            )
    channels = 1 if channel_axis is None else shape[channel_axis]
    if len(psfs) not in (1, channels):
        raise ValueError(f"psf has {len(psfs)} channels, but the image has {channels}")
    require_finite("psf", psfs)
    for one in psfs:
        if abs(one.sum()) <= 1e-7 * np.abs(one).sum():
            raise ValueError(
                "psf sums to zero, so it cannot be scaled to sum 1; a blur keeps the light"
            )
        if advise and (fault := _fault(one * np.sign(one.sum()))):
            warn_caller(f"psf {fault}; if it was measured, pass it through psf.prepare first")
            advise = False
    return Kernel.centred(psfs)
