"""The PSF that a formula or a file gives."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import files, text
from tvrestore.io.colour import full_scale
from tvrestore.io.image import UNNAMED, Image
from tvrestore.optics import measured, shapes
from tvrestore.support.arrays import Array

_FORMS = {
    "gaussian": "gaussian:SIGMA[,SIZE]",
    "disk": "disk:DIAMETER",
    "motion": "motion:LENGTH,ANGLE",
}


def _with_axes(taps: Array) -> Image:
    return Image(taps, "ZYX"[-taps.ndim :])


@dataclass(frozen=True)
class Blur:
    """A PSF that `--sweep` can make larger or smaller."""

    image: Image
    kind: str | None = None
    arguments: tuple[Any, ...] = ()

    @classmethod
    def of(cls, kind: str, *arguments: Any) -> Blur:
        return cls(_with_axes(getattr(shapes, kind)(*arguments)), kind, arguments)

    def resized(self, factor: float) -> tuple[str, Image]:
        """With a label that can be given to --psf, where there is one."""
        if self.kind:
            size, *rest = self.arguments
            arguments = (np.round(np.multiply(size, factor), 2).tolist(), *rest)
            words = ("x".join(f"{v:g}" for v in np.atleast_1d(a)) for a in arguments)
            return f"{self.kind}:{','.join(words)}", Blur.of(self.kind, *arguments).image
        from scipy.ndimage import affine_transform

        taps, scales = (
            self.image.data,
            np.array([1 if a == "C" else factor for a in self.image.axes]),
        )
        shape = np.where(scales == 1, taps.shape, np.ceil(taps.shape * scales) // 2 * 2 + 3).astype(
            int
        )
        offset = np.array(taps.shape) // 2 - shape // 2 / scales
        resized = affine_transform(
            taps, np.diag(1 / scales), offset, tuple(shape), order=1, mode="grid-constant"
        )
        return f"PSF x{factor:g}", self.image.replace(data=resized)


def _formula(kind: str, typed: str) -> Blur:
    try:
        # gaussian:2x1x1 has a sigma for each of Z, Y and X.
        numbers = [[float(v) for v in part.split("x")] for part in typed.split(",")]
        counts = {"gaussian": (1, 2), "disk": (1,), "motion": (2,)}[kind]
        if len(numbers) not in counts or max(map(len, numbers)) > (3 if kind == "gaussian" else 1):
            raise ValueError
    except ValueError:
        raise ValueError(f"--psf {kind}:{typed} must have the form {_FORMS[kind]}") from None
    return Blur.of(kind, *(part[0] if len(part) == 1 else part for part in numbers))


def _from_file(path: Path) -> Image:
    with files.reading(path):
        if files.format_of(path) is None:
            return Image(text.read_matrix(path), "YX")
    image = files.read(path)
    taps = np.asarray(image.data, float)
    if image.channel_axis is not None:
        taps = taps.mean(image.channel_axis)
    if (
        image.alpha is not None
        and (opacity := image.alpha / full_scale(image.alpha.dtype)).min() < 1
    ):
        # A stroke drawn in black on a clear sheet has nothing but its opacity.
        taps = taps * opacity if (taps * opacity).any() else opacity
    axes = image.axes.replace("S", "")
    return _with_axes(taps) if UNNAMED in axes and taps.ndim <= 3 else Image(taps, axes)


def read_psf(typed: str, prepare: bool = False) -> Blur:
    kind, colon, rest = typed.partition(":")
    if not Path(typed).exists():
        if kind.lower() in _FORMS:
            return _formula(kind.lower(), rest)
        if colon and len(kind) > 1:
            raise ValueError(
                f"--psf {typed} is neither a file nor one of {', '.join(_FORMS.values())}"
            )
    image = _from_file(Path(typed))
    if prepare:
        if "C" in image.axes:
            raise ValueError("--prepare-psf takes a PSF of one channel; use psf.prepare on each")
        image = image.replace(data=measured.prepare(image.data))
    return Blur(image)
