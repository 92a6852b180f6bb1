"""A call of `restore` on a layer, which can be run and shown as Python."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import tvrestore as tvr

MODELS = {
    "widefield": ("na", "wavelength", "n", "voxel_size"),
    "confocal": ("na", "wavelength", "n", "voxel_size"),
    "gaussian": ("sigma",),
    "disk": ("diameter",),
    "motion": ("length", "angle"),
}


def _spelled(keywords: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in keywords.items())


def pixels_of(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _pixels_code(layer: Any) -> str:
    return f"viewer.layers[{layer.name!r}].data" + "[0]" * bool(layer.multiscale)


def voxel_nanometres(layer: Any) -> tuple[float, ...]:
    """Of the last three axes; nothing if the layer has no unit of length."""
    pairs = list(zip(layer.scale, layer.units, strict=True))[-3:]
    if not all((1 * unit).check("[length]") for _, unit in pairs):
        return ()
    return tuple(round(float((abs(size) * unit).to("nm").magnitude), 3) for size, unit in pairs)


class Request:
    """`kind` is "automatic", "none", "from a layer" or one of `MODELS`."""

    def __init__(
        self, layer: Any, kind: str, numbers: dict[str, Any], psf_layer: Any, strength: float
    ) -> None:
        if layer is None or (kind == "from a layer" and psf_layer is None):
            raise ValueError("choose an image layer" if layer is None else "choose the PSF's layer")
        self.layer, self._kind, self._psf_layer = layer, kind, psf_layer
        self._numbers = {name: numbers[name] for name in MODELS.get(kind, ())}
        if self._numbers.get("voxel_size") == ():
            raise ValueError(
                "the layer has no unit of length, so type its voxel size, as in 300, 130, 130"
            )
        rank = len(self._numbers.get("voxel_size", "YX"))
        if kind in ("none", "from a layer"):
            rank = min(layer.ndim, 3) if kind == "none" else psf_layer.ndim
        if not 0 <= layer.ndim - rank <= 1:
            raise ValueError(
                f"a PSF of {rank} axes does not suit a layer of {layer.ndim}; split the layer"
            )
        self.is_batch = layer.ndim > rank
        self._keywords: dict[str, Any] = {"channel_axis": -1} if layer.rgb else {}
        if self.is_batch:
            self._keywords["batch_axis"] = 0
        sizes = np.abs(layer.scale[-rank:])
        if sizes.max() > sizes.min():
            self._keywords["spacing"] = tuple((sizes / sizes.min()).round(4).tolist())
        if strength != 1:
            self._keywords["strength"] = strength
        self.rank = rank

    def psf(self) -> Any:
        if self._kind in MODELS:
            return getattr(tvr.psf, self._kind)(**self._numbers)
        if self._kind == "from a layer":
            return np.asarray(pixels_of(self._psf_layer))
        return "auto" if self._kind == "automatic" else None

    def code(self) -> str:
        psf = '"auto"' if self._kind == "automatic" else "None"
        if self._kind in MODELS:
            psf = f"tvr.psf.{self._kind}({_spelled(self._numbers)})"
        elif self._kind == "from a layer":
            psf = _pixels_code(self._psf_layer)
        arguments = filter(None, (_pixels_code(self.layer), "psf", _spelled(self._keywords)))
        return f"import tvrestore as tvr\npsf = {psf}\nresult = tvr.restore({', '.join(arguments)})"

    def run(
        self, callback: Callable[[Any], Any], box: tuple[slice, ...] = (), psf: Any = None
    ) -> tvr.Result:
        pixels = np.asarray(pixels_of(self.layer)[box])
        return tvr.restore(
            pixels, self.psf() if psf is None else psf, callback=callback, **self._keywords
        )

    def estimate(self, frame: slice) -> Any:
        """From the whole of a frame, since the part in view may show too little."""
        pixels = pixels_of(self.layer)[frame.start if self.is_batch else ...]
        return tvr.psf.estimate(np.asarray(pixels), channel_axis=self._keywords.get("channel_axis"))
