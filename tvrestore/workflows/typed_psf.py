"""The PSF that a formula or a file gives."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import files
from tvrestore.io.colour import full_scale
from tvrestore.io.faults import reading
from tvrestore.io.formats import text_matrix
from tvrestore.io.image import UNNAMED, Image, is_rgb
from tvrestore.io.metadata.units import nanometres
from tvrestore.io.registry import format_for, format_of
from tvrestore.io.values import converted
from tvrestore.optics import measured, shapes
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.grid import at_the_middle, has_grid
from tvrestore.optics.srgb import linear_from_srgb
from tvrestore.planning.blur import FOUND
from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller
from tvrestore.support.text import csv_text
from tvrestore.workflows.grid_file import (
    SUFFIX,
    as_image,
    is_grid_file,
    nodes_of,
    read_grid,
    write_grid,
)
from tvrestore.workflows.typed_microscope import MICROSCOPES, Microscope

_FORMS = {
    "gaussian": "gaussian:SIGMA[,SIZE]",
    "disk": "disk:DIAMETER",
    "motion": "motion:LENGTH,ANGLE",
    "airy": "airy:RADIUS",
    "moffat": "moffat:FWHM[,BETA]",
}
# Not tuned.
_SAME_SIZE = 0.01
"""The share within which two voxels are of one size."""
_FAINTEST = 0.1
"""The share of the brightest colour's light from which another has a PSF of its own."""


def _with_axes(taps: Array) -> Image:
    return Image(taps, "ZYX"[-taps.ndim :])


@dataclass(frozen=True)
class SizedPsf:
    """A PSF that `--sweep` can make larger or smaller."""

    image: Image
    kind: str | None = None
    arguments: tuple[Any, ...] = ()

    @classmethod
    def of(cls, kind: str, *arguments: Any) -> SizedPsf:
        return cls(_with_axes(getattr(shapes, kind)(*arguments)), kind, arguments)

    def resized(self, factor: float) -> tuple[str, Image]:
        """With a label that can be given to --psf, where there is one."""
        if self.kind:
            size, *rest = self.arguments
            arguments = (np.round(np.multiply(size, factor), 2).tolist(), *rest)
            words = ("x".join(f"{v:g}" for v in np.atleast_1d(a)) for a in arguments)
            return f"{self.kind}:{','.join(words)}", SizedPsf.of(self.kind, *arguments).image
        if (nodes := self.image.extras.get("nodes")) is None:
            scales = [1 if axis == "C" else factor for axis in self.image.axes]
            return f"PSF x{factor:g}", self.image.replace(data=_scaled(self.image.data, scales))
        dims = nodes.ndim // 2
        each = [_scaled(taps, [factor] * dims) for taps in nodes.reshape(-1, *nodes.shape[-dims:])]
        grid = as_image(np.reshape(each, (*nodes.shape[:-dims], *each[0].shape)))
        return f"PSFs x{factor:g}", grid.replace(extras=self.image.extras | grid.extras)


def _scaled(taps: Array, factors: list[float]) -> Array:
    from scipy.ndimage import affine_transform

    scales = np.array(factors)
    shape = np.where(scales == 1, taps.shape, np.ceil(taps.shape * scales) // 2 * 2 + 3).astype(int)
    offset = np.array(taps.shape) // 2 - shape // 2 / scales
    return affine_transform(
        taps, np.diag(1 / scales), offset, tuple(shape), order=1, mode="grid-constant"
    )


def _formula(kind: str, typed: str) -> SizedPsf:
    try:
        # gaussian:2x1x1 has a sigma for each of Z, Y and X.
        numbers = [[float(v) for v in part.split("x")] for part in typed.split(",")]
        counts = {"gaussian": (1, 2), "disk": (1,), "motion": (2,), "airy": (1,), "moffat": (1, 2)}[
            kind
        ]
        if len(numbers) not in counts or max(map(len, numbers)) > (3 if kind == "gaussian" else 1):
            raise ValueError
    except ValueError:
        raise ValueError(f"--psf {kind}:{typed} must have the form {_FORMS[kind]}") from None
    return SizedPsf.of(kind, *(part[0] if len(part) == 1 else part for part in numbers))


def _has_a_psf_in_each(planes: Array) -> bool:
    """A stroke that is drawn in one colour has not, nor has a grey picture that is stored in three."""
    sums = planes.sum((1, 2), keepdims=True)
    return bool(sums.min() > _FAINTEST * sums.max() and np.ptp(planes / sums, axis=0).any())


def _merged(psf: Image) -> Image:
    extras = psf.extras | {"of_colours": False}
    return psf.replace(data=psf.data.mean(0), axes="YX", extras=extras)


def _from_file(path: Path, linear: bool) -> Image:
    if is_grid_file(path):
        return read_grid(path)
    with reading(path):
        if format_of(path) is None:
            return _with_axes(text_matrix.read_matrix(path))
    image = files.read(path)
    taps, axes = np.asarray(image.data, float), image.axes.replace("S", "")
    is_srgb = image.curve == "sRGB" or (image.curve is None and bool(image.icc_profile))
    if linear and is_srgb:
        taps = linear_from_srgb(
            taps, float(image.extras.get("white") or full_scale(image.data.dtype))
        )
    if image.channel_axis is not None:
        taps = np.moveaxis(taps, image.channel_axis, 0)
        is_coloured = is_rgb(image) and axes == "YX" and _has_a_psf_in_each(taps)
        taps, axes = (taps, "CYX") if is_coloured else (taps.mean(0), axes)
    if (
        image.alpha is not None
        and (opacity := image.alpha / full_scale(image.alpha.dtype)).min() < 1
    ):
        # A stroke drawn in black on a clear sheet has nothing but its opacity.
        taps = taps * opacity if (taps * opacity).any() else np.broadcast_to(opacity, taps.shape)
    psf = _with_axes(taps) if UNNAMED in axes and taps.ndim <= 3 else Image(taps, axes)
    extras = {
        "of_colours": "C" in axes and "C" not in image.axes,
        "is_curved": is_srgb,
        "curve_is_unknown": image.extras.get("picture") and not (image.curve or is_srgb),
    }
    return psf.replace(voxel_size=image.voxel_size, unit=image.unit, extras=extras)


def read_psf(typed: str, prepare: bool = False, linear: bool = False) -> SizedPsf:
    """`linear` undoes the curve of a picture that says it has one."""
    kind, colon, rest = typed.partition(":")
    if not Path(typed).exists():
        if kind.lower() in _FORMS:
            return _formula(kind.lower(), rest)
        if colon and len(kind) > 1:
            raise ValueError(
                f"--psf {typed} is neither a file nor one of {', '.join([*_FORMS.values(), *MICROSCOPES])}"
            )
    image = _from_file(Path(typed), linear)
    if prepare and image.extras.get("of_colours"):
        image = image.replace(data=centred_stack(list(map(measured.prepare, image.data))))
    elif prepare:
        if "C" in image.axes or "nodes" in image.extras:
            raise ValueError("--prepare-psf takes one PSF, of one channel; use psf.prepare on each")
        image = image.replace(data=measured.prepare(image.data))
    return SizedPsf(image)


def _on_the_grid_of(image: Image, psf: Image) -> tuple[Image, list[str]]:
    """Resampled, if both files give their voxel size in a known unit."""
    ours, theirs = nanometres(psf), nanometres(image)
    factors = [theirs[a] / ours[a] if a in ours and a in theirs else 1.0 for a in psf.axes]
    factors = [1.0 if abs(factor - 1) < _SAME_SIZE else factor for factor in factors]
    if set(factors) == {1.0}:
        return psf, []
    sizes = (
        " x ".join(f"{s[a]:.4g}" for a in psf.axes if a in ours and a in theirs)
        for s in (ours, theirs)
    )
    note = "resampled the PSF from voxels of {} nm to the image's, {} nm".format(*sizes)
    return psf.replace(data=measured.resampled(psf.data, factors)), [note]


class TypedPsf:
    """What follows --psf. Some of it means nothing until there is an image."""

    def __init__(self, typed: str | None, prepare: bool = False) -> None:
        word, _, rest = (typed or "").lower().partition(":")
        is_word = typed is not None and not Path(typed).exists()
        self.find = typed.lower() if typed and is_word and typed.lower() in FOUND else None
        self._microscope = Microscope(word, rest) if is_word and word in MICROSCOPES else None
        is_other = self.find or self._microscope or (is_word and word == "none")
        self._blur = None if typed is None or is_other else read_psf(typed, prepare)
        self._in_light = functools.cache(lambda: read_psf(typed or "", prepare, linear=True))
        self.formula = typed if self._microscope or (self._blur and self._blur.kind) else None

    @classmethod
    def stated(cls, typed: str | None, prepare: bool = False) -> TypedPsf:
        """For a command that finds none."""
        if (psf := cls(typed, prepare)).find:
            raise ValueError(
                f"--psf {typed} needs its numbers here, as in gaussian:2, disk:9 or motion:15,30"
            )
        return psf

    def for_image(self, image: Image, linear: bool = False) -> tuple[SizedPsf | None, list[str]]:
        """With what to say of it."""
        if self._microscope:
            return SizedPsf(self._microscope.psf_for(image)), self._microscope.notes_on(image)
        if self._blur and self._blur.kind == "gaussian" and "Y" not in image.axes:  # a signal
            sigma, *size = self._blur.arguments
            return SizedPsf.of("gaussian", np.ravel(sigma).tolist(), *size), []
        if self._blur is None or self._blur.kind:
            return self._blur, []
        psf, notes = self._blur.image, []
        if psf.extras.get("is_curved") and (linear or image.curve == "linear"):
            psf = self._in_light().image
        elif psf.extras.get("curve_is_unknown") and linear:
            notes.append("took the PSF's values for light, since its file names no curve")
        if psf.extras.get("of_colours") and not (is_rgb(image) and "C" not in image.axes):
            psf = _merged(psf)
            notes.append("merged the PSF's colours, which the image has not")
        psf, more = _on_the_grid_of(image, psf)
        return SizedPsf(psf), notes + more


def require_psf_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", ".txt", SUFFIX):
        format_for(path)
    atomic.require_writable(path, overwrite)


def save_psf(path: Path, psf: Any, overwrite: bool) -> None:
    """As exact as the format allows, so that --psf can read it back."""
    if path.suffix.lower() == SUFFIX:
        write_grid(path, nodes_of(np.ones((1, 1)) if psf is None else psf), overwrite)
        return
    if has_grid(psf):
        warn_caller(
            f"{path} gets the PSF at the middle alone; a name that ends in {SUFFIX} holds the whole grid"
        )
        psf = at_the_middle(psf)
    if isinstance(psf, list) and all(one is not None for one in psf):  # their sizes may differ
        sizes = np.max([one.shape for one in psf], axis=0)
        psf = [np.pad(one, np.transpose([(sizes - one.shape) // 2] * 2)) for one in psf]
    taps = np.ones((1, 1)) if psf is None else np.asarray(psf, float)
    if path.suffix.lower() in (".csv", ".txt"):
        if taps.ndim > 2:
            raise ValueError(f"cannot write {path}: text holds a PSF of two axes; use .tif or .npy")
        atomic.write_text(path, csv_text(np.atleast_2d(taps).tolist()), overwrite)
        return
    image = Image(
        taps, ("CZYX"[-taps.ndim :] if not isinstance(psf, list) else "C" + "ZYX"[1 - taps.ndim :])
    )
    if types := format_for(path).dtypes:
        dtype = np.dtype(next(one for one in ("float32", "uint16", "uint8") if one in types))
        image = image.replace(data=converted(taps, dtype, full_scale(dtype) / taps.max())[0])
    files.write(path, image, overwrite=overwrite)
