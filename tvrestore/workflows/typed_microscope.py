"""`--psf widefield:...`: what is typed, completed from the file's metadata."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.io.image import Image
from tvrestore.io.metadata.units import nanometres
from tvrestore.optics import microscope
from tvrestore.optics.checking import centred_stack

MICROSCOPES = ("widefield", "confocal")
_NAMES: dict[str, tuple[str, ...]] = {
    "widefield": ("na", "wavelength", "n", "voxel_size", "n_sample", "depth", "size")
}
_NAMES["confocal"] = (*_NAMES["widefield"], "excitation", "pinhole")
_ASKED = {
    "na": "na=1.4 (the numerical aperture)",
    "wavelength": "wavelength=520 (of emission, in nm)",
    "n": "n=1.515 (the immersion's refractive index)",
    "voxel_size": "voxel_size=300x130x130 (in nm, Z first)",
}


class Microscope:
    """Lengths are in nanometres. Several values are joined by x: one for each axis, or each channel."""

    def __init__(self, kind: str, typed: str) -> None:
        self._kind, self._typed = kind, dict[str, list[float]]()
        for part in filter(None, typed.split(",")):
            name, _, value = (word.strip() for word in part.partition("="))
            if name not in _NAMES[kind]:
                raise ValueError(
                    f"--psf {kind} takes NAME=VALUE with {', '.join(_NAMES[kind])}, not {part!r}"
                )
            try:
                self._typed[name] = [float(number) for number in value.split("x")]
            except ValueError:
                raise ValueError(f"--psf {kind}: {part!r} has no number") from None

    def psf_for(self, image: Image) -> Image:
        shape = dict(zip(image.axes, image.data.shape, strict=True))
        axes = "ZYX" if set("ZQI") & set(shape) else "YX"
        stored = {
            name: list(np.atleast_1d(value))
            for name, value in image.optics.items()
            if name in _NAMES[self._kind]
        }
        if set(axes) <= set(sizes := nanometres(image)):
            stored["voxel_size"] = [sizes[axis] for axis in axes]
        known = stored | self._typed
        if missing := [words for name, words in _ASKED.items() if name not in known]:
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
        psfs = [
            make(**shared, **{name: values[c % len(values)] for name, values in known.items()})
            for c in range(count)
        ]
        axes = "ZYX"[-psfs[0].ndim :]
        psf = Image(psfs[0], axes) if count == 1 else Image(centred_stack(psfs), "C" + axes)
        return psf.replace(
            extras={"image_voxel": dict(zip(axes, shared["voxel_size"], strict=True))}
        )
