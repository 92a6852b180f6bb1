"""The type and the scale in which a result is stored."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import files
from tvrestore.io.colour import full_scale, white_of
from tvrestore.io.image import Image
from tvrestore.support.arrays import Array
from tvrestore.workflows.recipe import Recipe


def output_type(image: Image, recipe: Recipe, output: Path, needs_floats: bool = False) -> Any:
    """What was asked for, or the input's; or float32 if that is needed and the format holds it."""
    stored = image.data.dtype
    widens = needs_floats and stored.kind != "f"
    widens = widens and "float32" in (files.format_for(output).dtypes or ("float32",))
    return np.dtype(recipe.dtype or (np.float32 if widens else stored))


def require_storable(output: Path, image: Image, recipe: Recipe, overwrite: bool) -> None:
    """As far as that can be told before there is a plan."""
    may_need_floats = recipe.options().prior != "tv"
    files.require_storable(
        output, image, output_type(image, recipe, output, may_need_floats), overwrite
    )


@dataclass(frozen=True)
class Encoding:
    dtype: Any
    factor: float
    """From the input's values to the output's."""

    @classmethod
    def of(cls, image: Image, recipe: Recipe, dtype: Any) -> Encoding:
        return cls(dtype, full_scale(dtype) / white_of(image) if recipe.rescale else 1.0)

    def __call__(self, restored: Array) -> tuple[Array, int]:
        """With the number of values that were clipped."""
        return files.converted(restored, self.dtype, self.factor)
