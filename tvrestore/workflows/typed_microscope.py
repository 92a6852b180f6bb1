"""`--psf widefield:...`: what is typed, completed from the file's metadata."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tvrestore.io.image import Image, depth_axes
from tvrestore.io.metadata.units import nanometres
from tvrestore.optics import microscope
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.grid import has_grid
from tvrestore.workflows.grid_file import as_image, nodes_of

_OF_ALL = ("na", "wavelength", "n", "voxel_size", "n_sample", "depth", "upside_down", "size")
_NAMES = {
    "widefield": _OF_ALL,
    "confocal": (*_OF_ALL, "excitation", "pinhole"),
    "lightsheet": (*_OF_ALL, "thickness"),
}
MICROSCOPES = tuple(_NAMES)
_ASKED = {
    "na": "na=1.4 (the numerical aperture)",
    "wavelength": "wavelength=520 (of emission, in nm)",
    "n": "n=1.515 (the immersion's refractive index)",
    "voxel_size": "voxel_size=300x130x130 (in nm, Z first)",
    "thickness": "thickness=2000 (of the sheet, at half its brightest, in nm)",
}


def _descends(image: Image) -> bool:
    """Whether the file says that later slices have a lower Z."""
    planes = sorted((image.extras.get("planes") or {}).items())
    heights = [
        facts["PositionZ"] for at, facts in planes if at[:2] == (0, 0) and "PositionZ" in facts
    ]
    return bool(image.extras.get("z_descends") or (heights and heights[-1] < heights[0]))


class Microscope:
    """Lengths are in nanometres. Several values are joined by x: one for each axis, or each channel.

    A range of depths is joined by two dots.
    """

    def __init__(self, kind: str, typed: str) -> None:
        self._kind, self._typed = kind, dict[str, list[Any]]()
        for part in filter(None, typed.split(",")):
            name, _, value = (word.strip() for word in part.partition("="))
            if name not in _NAMES[kind]:
                raise ValueError(
                    f"--psf {kind} takes NAME=VALUE with {', '.join(_NAMES[kind])}, not {part!r}"
                )
            try:
                if name == "depth" and ".." in value:
                    self._typed[name] = [tuple(map(float, value.split("..")))]
                else:
                    self._typed[name] = [float(number) for number in value.split("x")]
            except ValueError:
                raise ValueError(f"--psf {kind}: {part!r} has no number") from None

    def notes_on(self, image: Image) -> list[str]:
        is_lopsided = any(self._typed.get("depth", ())) and "n_sample" in self._typed
        if is_lopsided and "upside_down" not in self._typed and _descends(image):
            return ["turned the PSF upside down, since the file's Z step is negative"]
        return []

    def psf_for(self, image: Image) -> Image:
        shape = dict(zip(image.axes, image.data.shape, strict=True))
        axes = "ZYX" if depth_axes(image) else "YX"
        stored = {
            name: list(np.atleast_1d(value))
            for name, value in image.optics.items()
            if name in _NAMES[self._kind]
        }
        if set(axes) <= set(sizes := nanometres(image)):
            stored["voxel_size"] = [sizes[axis] for axis in axes]
        known = stored | {"upside_down": [_descends(image)]} | self._typed
        if missing := [_ASKED[n] for n in _NAMES[self._kind] if n in _ASKED and n not in known]:
            raise ValueError(
                f"--psf {self._kind} needs what the file does not say; after '{self._kind}:', add "
                + ", ".join(missing)
            )
        shared: dict[str, Any] = {"voxel_size": known.pop("voxel_size")}
        if len(shared["voxel_size"]) == 1:
            shared["voxel_size"] *= len(axes)
        if size := known.pop("size", None):
            shared["size"] = size
        channels = shape.get("C", shape.get("S", 1))
        for name, values in known.items():
            if len(values) not in (1, channels):
                raise ValueError(
                    f"--psf {self._kind}: {name} has {len(values)} values for {channels} channels"
                )
        count = max(map(len, known.values()))
        make = getattr(microscope, self._kind)
        if make is microscope.widefield:
            slices = max(shape.get(axis, 1) for axis in depth_axes(image) or "Z")
            make = functools.partial(microscope.widefield_for_stack, slices)
        psfs = [
            make(**shared, **{name: values[c % len(values)] for name, values in known.items()})
            for c in range(count)
        ]
        axes = "ZYX"[-len(shared["voxel_size"]) :]
        if has_grid(psfs):
            psf = as_image(nodes_of(psfs))
        else:
            psf = Image(psfs[0], axes) if count == 1 else Image(centred_stack(psfs), "C" + axes)
        voxel = dict(zip(axes, shared["voxel_size"], strict=True))
        return psf.replace(extras=psf.extras | {"image_voxel": voxel})
