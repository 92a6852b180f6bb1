"""Restoring an `Image`: which of its axes are spatial, and which are restored one by one."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.api.choice import Choice
from tvrestore.api.dispatch import allowing_for, model_of
from tvrestore.api.masks import filled_areas, named_defects
from tvrestore.api.options import Options
from tvrestore.api.series import steady_choices
from tvrestore.api.stages import bad_pixels, best_stages, defect_notes, look_for_blur
from tvrestore.estimation.defects import CLIPPED_FROM, Defects
from tvrestore.io import files
from tvrestore.io.colour import full_scale, linear_from_srgb, srgb_from_linear, white_of
from tvrestore.io.image import UNNAMED, Image, colours
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Recipe:
    """What to do to a file. `keywords` go to `deblur` or `denoise`."""

    psf: Image | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    mask: str | Path | None = None
    """The name of a mask, or a file that is not zero where the image was measured."""
    linear: bool = False
    dtype: str | None = None
    rescale: bool = False
    find: str | None = None
    """A kind of PSF to estimate for each piece."""
    decides: bool = False
    """As `restore` does: the prior, the refinement and the bad pixels."""
    may_widen: bool = False
    """The output's format holds floats."""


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
        self._white = full_scale(image.data.dtype)
        self._mask = None
        self._found: dict[str, Any] = {}
        self.notes: list[str] = []
        """Of what was found and decided."""
        if isinstance(recipe.mask, Path):
            self._mask = files.read(recipe.mask, lazy=not isinstance(image.data, np.ndarray))

    @cached_property
    def dtype(self) -> Any:
        """Of the output. Gathering the light of sources takes it far beyond an integer's range."""
        stored = self.image.data.dtype
        widens = self.recipe.may_widen and stored.kind != "f" and self.options().prior == "sources"
        return np.dtype(self.recipe.dtype or (np.float32 if widens else stored))

    @cached_property
    def factor(self) -> float:
        """From the input's values to the output's."""
        return full_scale(self.dtype) / white_of(self.image) if self.recipe.rescale else 1.0

    def _spatial_axes(self) -> str:
        axes, psf = self.image.axes, self.recipe.psf
        plane = "".join(a for a in axes if a in "YX")
        if psf is None:
            is_photograph = self.recipe.find and not (
                self.recipe.find == "auto" and self.recipe.decides
            )
            return plane if is_photograph else "".join(a for a in axes if a in "ZYX")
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
            return self._estimated(index, self.recipe.find) if self.recipe.find else None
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

    def _estimated(self, index: Index, kind: str) -> Array | None:
        if (key := repr(index)) not in self._found:
            keywords = self.recipe.keywords
            self._found[key], notes = look_for_blur(
                self.observe(index), kind, keywords.get("backend", "auto"), keywords.get("workers")
            )
            self.notes += notes
        return self._found[key]

    def middle(self) -> Index:
        return tuple(
            slice(None) if a in self.piece_axes else n // 2
            for a, n in zip(self.image.axes, self.image.data.shape, strict=True)
        )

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
        return self.in_light(values)

    def in_light(self, values: Array) -> Array:
        return linear_from_srgb(values, self._white) if self.recipe.linear else values

    def opaque(self, index: Index) -> Array | None:
        """Where something was seen: alpha is not zero, and the value is not the file's "no data"."""
        seen = None
        if (nothing := self.image.extras.get("nodata")) is not None:
            values = self.image.data[index]
            seen = (
                np.isfinite(values)
                if math.isnan(nothing)
                else values != np.array(nothing).astype(values.dtype)
            )
        if self.image.alpha is None or not self._has_holes:
            return seen
        shown = (
            self.image.alpha[
                tuple(at for at, a in zip(index, self.image.axes, strict=True) if a != "S")
            ]
            != 0
        )
        shown = shown if self.channel_axis is None else np.expand_dims(shown, self.channel_axis)
        return shown if seen is None else shown & seen

    @cached_property
    def _has_holes(self) -> bool:
        return bool((self.image.alpha == 0).any() and self.image.alpha.any())  # type: ignore[union-attr]

    def mask(self, index: Index) -> Array | None:
        """Of the piece's shape."""
        masks = [m for m in (self._drawn_mask(index), self.opaque(index)) if m is not None]
        shape = self.image.data[index].shape
        return np.broadcast_to(functools.reduce(operator.and_, masks), shape) if masks else None

    def _drawn_mask(self, index: Index) -> Array | None:
        if (mask := self._mask) is None:
            return None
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
        drawn = np.broadcast_to(grey != 0, shape)[*box]
        return drawn if self.channel_axis is None else np.expand_dims(drawn, self.channel_axis)

    def observe(self, index: Index) -> Observation:
        return Observation.of(self.values(index), self.mask(index), self.channel_axis)

    def defects(self, index: Index, kernel: Kernel | None) -> Defects | None:
        """If the mask has a name, or they are to be left out anyway."""
        name = (
            self.recipe.mask
            if isinstance(self.recipe.mask, str)
            else "auto"
            if self.recipe.decides
            else None
        )
        if name is None:
            return None
        stored = Observation.of(self.image.data[index], self.mask(index), self.channel_axis)
        if name == "clipped" and (white := self.image.extras.get("white")):
            return Defects(ceiling=float(self.in_light(np.float32(CLIPPED_FROM * white))))
        found = (
            bad_pixels(stored, kernel, name)
            if self.recipe.decides
            else named_defects(name, stored, kernel)
        )
        if self.recipe.decides and index == self.middle():
            self.notes += defect_notes(found, stored)
        if not self.recipe.linear:
            return found
        fills, (ceiling,) = (
            linear_from_srgb(np.array(levels, stored.dtype), self._white).tolist()
            for levels in (found.fills, [found.ceiling])
        )
        return dataclasses.replace(found, fills=tuple(fills), ceiling=ceiling)

    def describe(self, index: Index, options: Options) -> tuple[Observation, Model, Defects | None]:
        observation = self.observe(index)
        model = model_of(observation, self.psf(index), options)
        defects = self.defects(index, model.kernel)
        return *allowing_for(defects, observation, model), defects

    def choices(
        self, options: Options, describe: Callable[[int], tuple[Observation, Model]]
    ) -> list[Choice]:
        """The weight of each piece, which is steady within a channel."""
        series: dict[int, list[int]] = {}
        for number, index in enumerate(self.indices()):
            channel = index[self.image.axes.index("C")] if "C" in self.image.axes else 0
            # Frames with blurs of their own cannot share a weight.
            alone = self.recipe.find and getattr(self.psf(index), "size", 1) > 1
            series.setdefault(-1 - number if alone else channel, []).append(number)
        found = {
            n: c
            for numbers in series.values()
            for n, c in steady_choices(describe, numbers, options).items()
        }
        return [found[number] for number in sorted(found)]

    def options(self, **changes: Any) -> Options:
        return Options(**self.keywords() | self._stages | changes)

    @cached_property
    def _stages(self) -> dict[str, Any]:
        if not self.recipe.decides:
            return {}
        keywords, observation = self.recipe.keywords, self.observe(self.middle())
        model = model_of(observation, self.psf(self.middle()), Options())
        stages, notes = best_stages(
            observation,
            model,
            keywords.get("prior", "auto"),
            "gain" in keywords or "offset" in keywords,
            keywords.get("strength", 1.0),
        )
        self.notes += notes
        return stages

    def keywords(self) -> dict[str, Any]:
        image, keywords = self.image, dict(self.recipe.keywords)
        is_photograph = colours(image) == 3 and not image.extras.get("not_colour")
        keywords.setdefault("tv", "vectorial" if is_photograph else "isotropic")
        typed = self.recipe.psf.extras.get("image_voxel") if self.recipe.psf else None
        sizes = [(typed or image.voxel_size).get(a if a in "YX" else "Z", 0) for a in self.spatial]
        if min(sizes) > 0:
            # Relative to the finest, so that a weight means the same with and without calibration.
            keywords.setdefault("spacing", tuple(size / min(sizes) for size in sizes))
        if self.recipe.linear and keywords.get("bounds"):
            keywords["bounds"] = tuple(
                end and float(linear_from_srgb(np.float64(end), self._white))
                for end in keywords["bounds"]
            )
        return keywords

    def stored(self, restored: Array) -> tuple[Array, int]:
        """In the output's encoding and type, with the number of values clipped."""
        if self.recipe.linear:
            restored = srgb_from_linear(restored, self._white)
        return files.converted(restored, self.dtype, self.factor)

    def finished(
        self, restored: Array, index: Index, defects: Defects | None = None
    ) -> tuple[Array, int]:
        """As `stored`, with what was never seen left as it was."""
        kept = None if (opaque := self.opaque(index)) is None else ~np.asarray(opaque)
        if (
            self.recipe.decides
            and defects
            and (areas := filled_areas(defects, self.observe(index))) is not None
        ):
            kept = np.asarray(areas) if kept is None else kept | np.asarray(areas)
        if kept is not None:
            restored = np.where(kept, np.asarray(self.values(index)), restored)
        return self.stored(restored)
