"""An image with its axes and metadata, and what the format modules share."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvrestore.support import limits
from tvrestore.support.arrays import Array, Shape
from tvrestore.support.host import available_memory
from tvrestore.support.messages import warn_caller

MAX_PIXELS = limits.PIXELS
UNNAMED = "?"
AXES = "TZCYXS"


@dataclass(frozen=True, eq=False)
class Image:
    """An image as it is displayed.

    Attributes
    ----------
    data
        The values, in the file's type, without alpha.
    axes
        A letter for each axis: T time, Z depth, C channel, Y, X, and S for the samples of a
        colour. Q or I marks pages of unknown meaning, and "?" an axis that a .npy leaves unnamed.
    alpha
        Opacity, of the data's shape without S; or None.
    icc_profile, exif
        As bytes, or None. The EXIF orientation is 1, since the data is upright.
    resolution
        Dots per inch along X and Y, or None.
    voxel_size, unit
        The size of a sample by axis letter, such as ``{"Z": 0.5, "Y": 0.1, "X": 0.1}``, in `unit`.
    extras
        What only some formats know, kept for writing.
    optics
        What the file says of its microscope, by the names that `psf.confocal` takes. Wavelengths
        are in nanometres, with one for each channel.
    curve, primaries
        As the file labels them, or None. A curve is "sRGB", "linear", "BT.709", "PQ", "HLG" or the
        like, and primaries are "sRGB", "Display P3", "BT.2020" or the like.
    """

    data: Array = field(repr=False)
    axes: str
    alpha: Array | None = field(default=None, repr=False)
    icc_profile: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    resolution: tuple[float, float] | None = None
    voxel_size: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    extras: dict[str, Any] = field(default_factory=dict, repr=False)
    optics: dict[str, Any] = field(default_factory=dict, repr=False)
    curve: str | None = None
    primaries: str | None = None

    def __post_init__(self) -> None:
        if len(self.axes) != self.data.ndim:
            raise ValueError(f"axes={self.axes!r} do not fit data of shape {self.data.shape}")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def replace(self, **changes: Any) -> Image:
        """A copy with some attributes changed."""
        return dataclasses.replace(self, **changes)

    @property
    def channel_axis(self) -> int | None:
        """Where S is, for `deblur` and `denoise`."""
        return self.axes.index("S") if "S" in self.axes else None


def is_rgb(image: Image) -> bool:
    return colours(image) == 3 and not image.extras.get("not_colour")


def colours(image: Image) -> int:
    return 1 if image.channel_axis is None else int(image.data.shape[image.channel_axis])


def named(image: Image, axes: str) -> Image:
    """With the axes that the user gives."""
    axes = axes.upper()
    if set(axes) - set(AXES + "QI") or len(set(axes)) != len(axes) or "X" not in axes:
        raise ValueError(f"axes={axes!r} must be distinct letters of {AXES}, with X among them")
    if image.alpha is not None and axes.find("S") != image.axes.find("S"):
        raise ValueError(f"axes={axes!r} must keep S where it is in {image.axes!r}: there is alpha")
    pairs = zip(image.axes, axes, strict=False)
    apart = "".join(new for old, new in pairs if old in apart_axes(image) and new in "QI")
    return image.replace(axes=axes, extras=image.extras | {"apart": apart})


def apart_axes(image: Image) -> str:
    """Those that are known not to be depth or time, such as scenes, positions and angles."""
    known = image.extras.get("apart") or ""
    return "".join(a for a in image.axes if a in known or a not in AXES + "QI" + UNNAMED)


def depth_axes(image: Image) -> str:
    """Z, or else the pages that may be depth."""
    pages = "".join(a for a in image.axes if a in "QI" and a not in apart_axes(image))
    return "Z" if "Z" in image.axes else pages


def with_scenes_as_time(image: Image, where: str) -> Image:
    """For a format that has none for scenes. As depth, they would be taken for a volume."""
    if not (apart := apart_axes(image)):
        return image
    if len(apart) > 1 or "T" in image.axes:
        raise ValueError(
            f"{where} has no axis left for scenes or positions; choose one with series "
            "(--series), or use a plain TIFF"
        )
    warn_caller(f"{where} has no axis for scenes or positions, so they are stored along time")
    return image.replace(axes=image.axes.replace(apart, "T"))


def some(names: Iterable[object], most: int = 6) -> str:
    shown = list(dict.fromkeys(map(str, names)))
    return ", ".join(shown[:most] + [f"{len(shown) - most} more"] * (len(shown) > most))


def leaving(image: Image, *names: str) -> Image:
    """With those among the things that its file holds and no output can."""
    unkept = [*image.extras.get("unkept", ()), *filter(None, names)]
    return image.replace(extras=image.extras | {"unkept": unkept}) if unkept else image


def group(title: str, names: Iterable[object]) -> str:
    """For `leaving`: nothing, if there are no names."""
    return f"{title} ({listed})" if (listed := some(names)) else ""


def without_alpha(samples: Array, axes: str, index: int | None) -> Image:
    """From an array whose last axis is S, and has alpha at `index`. One colour needs no S."""
    alpha = None
    if index is not None:
        alpha = samples[..., index]
        samples = samples[..., [i for i in range(samples.shape[-1]) if i != index]]
    if samples.shape[-1] == 1:
        return Image(samples[..., 0], axes[:-1], alpha)
    return Image(samples, axes, alpha)


def interleaved(image: Image) -> Array:
    """The data with S last and alpha as its last sample, as files store it."""
    data = image.data
    if image.channel_axis is not None:
        data = np.moveaxis(data, image.channel_axis, -1)
        data = data[..., 0] if data.shape[-1] == 1 else data
    if image.alpha is None:
        return data
    data = data if data.ndim > image.alpha.ndim else data[..., None]
    return np.concatenate([data, image.alpha[..., None]], axis=-1)


def require_size(shape: Shape, samples: int, itemsize: int, max_pixels: int) -> None:
    """Judge a header before anything is allocated. An `itemsize` of 0 says that nothing will be."""
    pixels = math.prod(shape)
    claim = f"its header claims {' x '.join(map(str, shape))} pixels"
    if pixels > max_pixels:
        raise ValueError(
            f"{claim}, over the limit of {max_pixels}; raise max_pixels (--max-pixels)"
        )
    if pixels == 0:
        raise ValueError(claim)
    if (needed := pixels * samples * itemsize) > (free := available_memory()):
        raise ValueError(f"{claim}, which need {needed / 1e6:.0f} MB; {free / 1e6:.0f} MB are free")


def unlabelled(data: Array) -> Image:
    """From an array whose file does not say what its axes are."""
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    return Image(data, {1: "X", 2: "YX"}.get(data.ndim, UNNAMED * data.ndim))


def from_named_axes(data: Array, names: Sequence[str]) -> Image:
    """Without axes of one sample. Any that we have no letter for, such as scenes, become pages."""
    kept = [i for i, n in enumerate(data.shape) if n > 1 or names[i] in ("Y", "X")]
    spare = iter("QI")
    letters = [names[i] if names[i] in tuple(AXES) else next(spare, "") for i in kept]
    if "" in letters:
        raise ValueError(f"it has too many kinds of axis: {', '.join(names[i] for i in kept)}")
    extras = {"apart": "".join(letter for letter in letters if letter in "QI")}
    return Image(data.reshape([data.shape[i] for i in kept]), "".join(letters), extras=extras)


def in_order(image: Image, order: str) -> Array:
    """The data, with those of its axes that are in `order` last, and in that order."""
    return image.data.transpose(
        sorted(range(len(image.axes)), key=lambda i: order.find(image.axes[i]))
    )
