"""The type and the scale in which a result is stored."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import files
from tvrestore.io.colour import full_scale, white_of
from tvrestore.io.image import Image
from tvrestore.io.registry import format_for
from tvrestore.io.values import converted, in_scale
from tvrestore.optics.srgb import linear_from_srgb, srgb_from_linear
from tvrestore.support.arrays import Array, is_lazy
from tvrestore.support.atomic import FileError
from tvrestore.workflows.recipe import Recipe


def output_type(image: Image, recipe: Recipe, output: Path, needs_floats: bool = False) -> Any:
    """What was asked for, or the input's; or float32 if that is needed and the format holds it."""
    stored = image.data.dtype
    widens = needs_floats and stored.kind != "f"
    widens = widens and "float32" in (format_for(output).dtypes or ("float32",))
    return np.dtype(recipe.dtype or (np.float32 if widens else stored))


def require_storable(output: Path, image: Image, recipe: Recipe, overwrite: bool) -> None:
    """As far as that can be told before there is a plan."""
    dtype = output_type(image, recipe, output, needs_floats=recipe.options().prior != "tv")
    files.require_storable(output, image, dtype, overwrite)


@dataclass(frozen=True)
class Encoding:
    dtype: Any
    factor: float
    """From the input's values to the output's."""
    develops: bool = False
    """Raw light gets its curve before it is rounded to 8 bits, which are too few without."""

    @classmethod
    def of(cls, image: Image, recipe: Recipe, dtype: Any) -> Encoding:
        if not recipe.rescale:
            return cls(dtype, 1.0)
        develops = bool(image.extras.get("raw")) and dtype == np.uint8
        return cls(dtype, full_scale(dtype) / white_of(image), develops)

    @classmethod
    def rehearsed(
        cls, image: Image, recipe: Recipe, output: Path, overwrite: bool, needs_floats: bool = False
    ) -> Encoding:
        """Once it is sure that the result can be written."""
        encoding = cls.of(image, recipe, output_type(image, recipe, output, needs_floats))
        files.require_storable(output, image, encoding.dtype, overwrite)
        is_unseen = math.isnan(image.extras.get("nodata") or 0) and not is_lazy(image.data)
        if is_unseen and encoding.dtype.kind != "f" and np.isnan(image.data).any():
            raise FileError(
                f"cannot write {output}: {encoding.dtype} cannot hold the NaNs; use a float type"
            )
        files.rehearse(output, encoding.described(image), encoding.dtype)
        return encoding

    def __call__(self, restored: Array) -> tuple[Array, int]:
        """With the number of values that were clipped."""
        if self.develops:
            restored = srgb_from_linear(restored, full_scale(self.dtype) / self.factor)
        return converted(restored, self.dtype, self.factor)

    def undone(self, stored: Array) -> Array:
        values = linear_from_srgb(stored, full_scale(self.dtype)) if self.develops else stored
        return values / self.factor

    def described(self, image: Image) -> Image:
        """With the metadata that holds for its result."""
        image = in_scale(image, self.dtype, self.factor)
        return image.replace(curve="sRGB") if self.develops else image
