"""A call of `restore` on a layer, which can be run and shown as Python."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import tvrestore as tvr
from tvrestore.napari.axes import separate_axes, spacing

MODELS = {
    "widefield": ("na", "wavelength", "n", "voxel_size"),
    "confocal": ("na", "wavelength", "n", "voxel_size"),
    "gaussian": ("sigma",),
    "disk": ("diameter",),
    "motion": ("length", "angle"),
}


FOUND = {"automatic": "auto", "varying over the frame": "grid"}


def _spelled(keywords: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in keywords.items())


def pixels_of(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _pixels_code(layer: Any) -> str:
    return f"viewer.layers[{layer.name!r}].data" + "[0]" * bool(layer.multiscale)


def _batch_axis(layer: Any, rank: int) -> int | None:
    """The one axis that a PSF of that many leaves over."""
    apart = separate_axes(layer)
    if rank > layer.ndim - len(apart) and apart:
        raise ValueError(
            f"a PSF of {rank} axes does not suit a layer with {layer.ndim - len(apart)} of space; "
            "its other axis is time or channels"
        )
    if not 0 <= layer.ndim - rank <= 1:
        raise ValueError(
            f"a PSF of {rank} axes does not suit a layer of {layer.ndim}; split the layer"
        )
    return next(iter(apart), 0) if layer.ndim > rank else None


class Request:
    """`kind` is "none", "from a layer", or one of `FOUND` or `MODELS`."""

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
            in_space = min(layer.ndim - len(separate_axes(layer)), 3)
            rank = in_space if kind == "none" else psf_layer.ndim
        self.batch_axis = _batch_axis(layer, rank)
        self._keywords: dict[str, Any] = {"channel_axis": -1 if layer.rgb else None}
        if self.batch_axis is not None:
            self._keywords["batch_axis"] = self.batch_axis
        sizes = spacing(layer, [axis for axis in range(layer.ndim) if axis != self.batch_axis])
        if max(sizes) > 1:
            self._keywords["spacing"] = sizes
        self._has_alpha = bool(layer.rgb) and pixels_of(layer).shape[-1] == 4
        alpha = pixels_of(layer)[..., 3] if self._has_alpha else np.ones(1)
        self._has_holes = bool(np.any(alpha) and not np.all(alpha))
        if strength != 1:
            self._keywords["strength"] = strength
        self.rank = rank

    def psf(self) -> Any:
        if self._kind in MODELS:
            return getattr(tvr.psf, self._kind)(**self._numbers)
        if self._kind == "from a layer":
            return np.asarray(pixels_of(self._psf_layer))
        return FOUND.get(self._kind)

    def code(self) -> str:
        psf = f'"{FOUND[self._kind]}"' if self._kind in FOUND else "None"
        if self._kind in MODELS:
            psf = f"tvr.psf.{self._kind}({_spelled(self._numbers)})"
        elif self._kind == "from a layer":
            psf = _pixels_code(self._psf_layer)
        pixels = _pixels_code(self.layer)
        mask = f"mask={pixels}[..., 3] != 0" * self._has_holes
        colours = pixels + "[..., :3]" * self._has_alpha
        arguments = filter(None, (colours, "psf", mask, _spelled(self._keywords)))
        return f"import tvrestore as tvr\npsf = {psf}\nresult = tvr.restore({', '.join(arguments)})"

    def run(
        self, callback: Callable[[Any], Any], box: tuple[slice, ...] = (), psf: Any = None
    ) -> tvr.Result:
        """Alpha is carried through, and what it hides is left out."""
        pixels = np.asarray(pixels_of(self.layer)[box])
        result = tvr.restore(
            self._colours(pixels),
            self.psf() if psf is None else psf,
            mask=pixels[..., 3] != 0 if self._has_holes else None,
            callback=callback,
            **self._keywords,
        )
        if not self._has_alpha:
            return result
        alpha = pixels[..., 3:].astype(result.image.dtype)
        return dataclasses.replace(result, image=np.concatenate([result.image, alpha], axis=-1))

    def _colours(self, pixels: Any) -> Any:
        return pixels[..., :3] if self._has_alpha else pixels

    def frame_in(self, box: tuple[slice, ...]) -> tuple[slice | int, ...]:
        """The index of all of the frame that the box is a part of."""
        axis = self.batch_axis
        return () if axis is None else (*[slice(None)] * axis, box[axis].start)

    def estimate(self, box: tuple[slice, ...]) -> Any:
        """From the whole of a frame, since the part in view may show too little."""
        pixels = self._colours(np.asarray(pixels_of(self.layer)[self.frame_in(box)]))
        axis = self._keywords.get("channel_axis")
        return tvr.psf.estimate(pixels, channel_axis=axis, grid=self.psf() == "grid")

    def in_view(self, psf: Any, box: tuple[slice, ...]) -> Any:
        """Of a grid, the PSFs at that part's corners and between them."""
        if not isinstance(psf, tvr.psf.Grid):
            return psf
        sides = zip(box[-2:], pixels_of(self.layer).shape[self.layer.ndim - 2 :], strict=False)
        rows, columns = (np.linspace(s.start, min(s.stop, n) - 1, 5) / (n - 1) for s, n in sides)
        return tvr.psf.Grid([[psf.at(row, column) for column in columns] for row in rows])
