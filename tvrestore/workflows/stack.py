"""Restoring an `Image`: which of its axes are spatial, and which are restored one by one."""

from __future__ import annotations

import dataclasses
import itertools
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.api.deblur import deblur, denoise
from tvrestore.api.degrade import degrade
from tvrestore.api.metrics import isnr
from tvrestore.api.result import Result
from tvrestore.io import files
from tvrestore.io.colour import full_scale, linear_from_srgb, srgb_from_linear
from tvrestore.io.image import UNNAMED, Image, colours
from tvrestore.support.arrays import Array, is_lazy
from tvrestore.support.messages import warn_caller

Index = tuple[Any, ...]
CLIPPED_FROM = 0.96
"""Of white. JPEG coding and a camera's tone curve leave clipped pixels a little below it."""


@dataclass(frozen=True)
class Recipe:
    """What to do to a file. `keywords` go to `deblur` or `denoise`."""

    psf: Image | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    mask: str | Path | None = None
    """"clipped", "finite", or a file that is not zero where the image was measured."""
    linear: bool = False
    dtype: str | None = None
    rescale: bool = False


class Stack:
    """An image as pieces, each of which is one call of `deblur` or `denoise`."""

    def __init__(self, image: Image, recipe: Recipe) -> None:
        if UNNAMED in image.axes:
            raise ValueError(
                f"the file does not name the axes of its shape {image.data.shape}; give them, as "
                "in --axes YXS for colour or --axes ZYX for a volume"
            )
        self.image, self.recipe = image, recipe
        self.spatial = self._spatial_axes()
        self.piece_axes = "".join(a for a in image.axes if a in self.spatial + "S")
        self.channel_axis = self.piece_axes.index("S") if "S" in self.piece_axes else None
        self.dtype = np.dtype(recipe.dtype or image.data.dtype)
        self._white = full_scale(image.data.dtype)
        self._mask = None
        if isinstance(recipe.mask, Path):
            self._mask = files.read(recipe.mask, lazy=is_lazy(image.data))

    def _spatial_axes(self) -> str:
        axes, psf = self.image.axes, self.recipe.psf
        plane = "".join(a for a in axes if a in "YX")
        if psf is None:
            return "".join(a for a in axes if a in "ZYX")
        rank = len(psf.axes.replace("C", ""))
        if rank <= 2:
            return plane
        depth = [a for a in axes if a == "Z"] or [a for a in axes if a in "QI"]
        if rank > 3 or len(depth) != 1:
            raise ValueError(
                f"the PSF has axes {psf.axes}, but the image's, {axes}, have no Z to match; "
                "name them with --axes"
            )
        return "".join(a for a in axes if a in plane + depth[0])

    def indices(self) -> Iterator[Index]:
        sizes = zip(self.image.axes, self.image.data.shape, strict=True)
        return itertools.product(
            *([slice(None)] if a in self.piece_axes else range(n) for a, n in sizes)
        )

    def psf(self, index: Index) -> Array | None:
        psf = self.recipe.psf
        if psf is None:
            return None
        taps = psf.data
        if "C" in psf.axes:
            taps = np.moveaxis(taps, psf.axes.index("C"), 0)
            sizes = dict(zip(self.image.axes, self.image.data.shape, strict=True))
            if len(taps) != sizes.get("C", sizes.get("S", 1)):
                raise ValueError(f"the PSF has {len(taps)} channels, which the image has not")
            if "C" not in sizes:
                return (
                    [self._oriented(one) for one in taps]
                    if "S" in sizes
                    else self._oriented(taps[0])
                )
            taps = taps[index[self.image.axes.index("C")]]
        return self._oriented(taps)

    def _oriented(self, taps: Array) -> Array:
        """From the order Z, Y, X to the image's own."""
        if len(self.spatial) == 1 and max(taps.shape) == taps.size:
            return taps.ravel()
        taps = np.atleast_2d(taps)
        if taps.ndim != len(self.spatial):
            return taps
        return taps.transpose(["YX".find(a) + taps.ndim - 2 for a in self.spatial])

    def values(self, index: Index) -> Array:
        values = self.image.data[index]
        if values.dtype.kind in "iu" and values.dtype.itemsize > 2:
            values = values.astype(np.float64)  # float32 would round them
        return linear_from_srgb(values, self._white) if self.recipe.linear else values

    def _clipped(self, values: Array) -> Array:
        level = np.float32(CLIPPED_FROM * self._white)
        return ~(values < (linear_from_srgb(level, self._white) if self.recipe.linear else level))

    def mask(self, index: Index) -> Array | None:
        values = self.image.data[index]
        if self._mask is None:
            if self.recipe.mask == "clipped":
                return ~self._clipped(self.values(index))
            return np.isfinite(values) if self.recipe.mask == "finite" else None
        mask = self._mask
        if mask.data.shape == self.image.data.shape:
            return mask.data[index] != 0
        grey = mask.data.max(mask.channel_axis) if "S" in mask.axes else mask.data
        shape = tuple(
            n
            for n, a in zip(self.image.data.shape, self.image.axes, strict=True)
            if a in self.spatial
        )
        if grey.shape != shape[-grey.ndim :]:
            raise ValueError(f"the mask has the shape {grey.shape}, but the image has {shape}")
        box = [at for at, a in zip(index, self.image.axes, strict=True) if a in self.spatial]
        return np.broadcast_to(grey != 0, shape)[*box]

    def keywords(self) -> dict[str, Any]:
        image, keywords = self.image, dict(self.recipe.keywords)
        is_photograph = colours(image) == 3 and not image.extras.get("not_colour")
        keywords.setdefault("tv", "vectorial" if is_photograph else "isotropic")
        sizes = [image.voxel_size.get(a if a in "YX" else "Z", 0) for a in self.spatial]
        if min(sizes) > 0:
            # Relative to the finest, so that a weight means the same with and without calibration.
            keywords.setdefault("spacing", tuple(size / min(sizes) for size in sizes))
        if self.recipe.linear and keywords.get("bounds"):
            keywords["bounds"] = tuple(
                end and float(linear_from_srgb(np.float64(end), self._white))
                for end in keywords["bounds"]
            )
        return keywords

    def with_highlights(self, restored: Array, values: Array, psf: Array | None) -> Array:
        """Masked pixels are filled in from their rim, but clipped ones are known to be bright."""
        if self.recipe.mask != "clipped":
            return restored
        clipped = self._clipped(values)
        missing = values - degrade(restored, psf, channel_axis=self.channel_axis, workers=1)
        return restored + np.where(clipped, np.maximum(missing, 0), 0).astype(restored.dtype)

    def stored(self, restored: Array) -> tuple[Array, int]:
        """In the output's encoding and type, with the number of values clipped."""
        if self.recipe.linear:
            restored = srgb_from_linear(restored, self._white)
        factor = full_scale(self.dtype) / self._white if self.recipe.rescale else 1.0
        return files.converted(restored, self.dtype, factor)

    def restore(
        self, values: Array, psf: Array | None, mask: Array | None, **changes: Any
    ) -> Result:
        keywords = self.keywords() | changes
        keywords.update(mask=mask, channel_axis=self.channel_axis)
        if psf is not None:
            result = deblur(values, psf, **keywords)
        else:
            # The axes are known, so a width of 3 or 4 needs no warning about colour.
            grey = self.channel_axis is None
            keywords["channel_axis"] = self.channel_axis or 0
            result = denoise(values[None] if grey else values, **keywords)
        image = self.with_highlights(result.image.reshape(values.shape), values, psf)
        return dataclasses.replace(result, image=image)


def summary(results: Sequence[Result]) -> dict[str, Any]:
    """Of the pieces: the median weight, and the most iterations."""
    slowest = max(results, key=lambda result: (not result.converged, result.iterations))
    weights = [result.weight for result in results]
    return {
        "weight": statistics.median_low(weights),
        "weights": weights,
        "iterations": slowest.iterations,
        "converged": slowest.converged,
        "stop_reason": slowest.stop_reason,
        "method": slowest.method,
        "backend": slowest.backend,
    }


def restore_image(stack: Stack, reference: Image | None = None) -> tuple[Image, dict[str, Any]]:
    from tqdm import tqdm

    image, indices = stack.image, list(stack.indices())
    if len(indices) > 1 and stack.recipe.psf is None and set(image.axes) & set("QI"):
        warn_caller("its pages are restored one by one; if they are a volume, pass --axes ZYX")
    out, results, clipped = np.empty(image.data.shape, stack.dtype), [], 0
    shown = bool(stack.recipe.keywords.get("progress"))
    several = len(indices) > 1
    for index in tqdm(indices, unit="image", leave=False, disable=not (shown and several)):
        result = stack.restore(
            stack.values(index), stack.psf(index), stack.mask(index), progress=shown and not several
        )
        out[index], count = stack.stored(result.image)
        clipped += count
        results.append(dataclasses.replace(result, image=out[index]))
    files.report_clipping(clipped, out.size, stack.dtype)
    report = summary(results)
    if reference is not None:
        factor = (
            full_scale(image.data.dtype) / full_scale(stack.dtype) if stack.recipe.rescale else 1
        )
        report["isnr"] = isnr(reference.data, image.data, out * float(factor))
    return image.replace(data=out), report
