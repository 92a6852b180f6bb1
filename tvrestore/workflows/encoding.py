"""The type and the scale in which a result is stored."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io import files
from tvrestore.io.colour import full_scale, white_of
from tvrestore.io.image import Image
from tvrestore.io.registry import format_for
from tvrestore.io.values import as_they_are, converted, in_scale, report_clipping, wider_type
from tvrestore.optics.srgb import linear_from_srgb, srgb_from_linear
from tvrestore.support.arrays import Array, Shape, is_lazy
from tvrestore.support.atomic import FileError
from tvrestore.workflows.job import Job


def output_type(image: Image, job: Job, output: Path, needs_floats: bool = False) -> Any:
    """What was asked for, or the input's; or float32 if that is needed and the format holds it."""
    stored = image.data.dtype
    widens = needs_floats and stored.kind != "f"
    widens = widens and "float32" in (format_for(output).dtypes or ("float32",))
    return np.dtype(job.dtype or (np.float32 if widens else stored))


def require_storable(output: Path, image: Image, job: Job, overwrite: bool) -> None:
    """As far as that can be told before there is a plan."""
    may_gather = job.plan.gathers_light if job.plan else job.options().prior != "tv"
    dtype = output_type(image, job, output, may_gather)
    files.require_storable(output, image, dtype, overwrite)


@dataclass(frozen=True)
class Encoding:
    dtype: Any
    factor: float
    """From the input's values to the output's."""
    develops: bool = False
    """Raw light gets its curve before it is rounded to 8 bits, which are too few without."""
    wider: Any = None
    """The type to take if the result leaves the range of the first."""
    is_named: bool = False
    """Whether the user chose the type."""

    @classmethod
    def of(cls, image: Image, job: Job, dtype: Any) -> Encoding:
        if not job.rescale:
            return cls(dtype, 1.0, is_named=bool(job.dtype))
        develops = bool(image.extras.get("raw")) and dtype == np.uint8
        return cls(dtype, full_scale(dtype) / white_of(image), develops, is_named=bool(job.dtype))

    @classmethod
    def rehearsed(
        cls, image: Image, job: Job, output: Path, overwrite: bool, needs_floats: bool = False
    ) -> Encoding:
        """Once it is sure that the result can be written."""
        encoding = cls.of(image, job, output_type(image, job, output, needs_floats))
        kind = files.require_storable(output, image, encoding.dtype, overwrite)
        if not (job.dtype or job.rescale):
            encoding = replace(encoding, wider=wider_type(kind, image, encoding.dtype))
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

    def widened(self) -> Encoding:
        return replace(self, dtype=self.wider, wider=None)

    def undone(self, stored: Array) -> Array:
        values = linear_from_srgb(stored, full_scale(self.dtype)) if self.develops else stored
        return values / self.factor

    def described(self, image: Image) -> Image:
        """With the metadata that holds for its result."""
        image = in_scale(as_they_are(image) if self.is_named else image, self.dtype, self.factor)
        return image.replace(curve="sRGB") if self.develops else image


class Output:
    """The stored values of a whole image, piece by piece, in a type that holds them if there is one."""

    def __init__(self, shape: Shape, encoding: Encoding) -> None:
        self.encoding, self._clipped = encoding, 0
        self._values = np.zeros(shape, encoding.dtype)

    def __setitem__(self, index: Any, restored: Array) -> None:
        stored, clipped = self.encoding(restored)
        if clipped and self.encoding.wider is not None:
            self.encoding = self.encoding.widened()
            self._values = self._values.astype(self.encoding.dtype)
            stored, clipped = self.encoding(restored)
        self._values[index], self._clipped = stored, self._clipped + clipped

    def finished(self, like: Image) -> Image:
        report_clipping(self._clipped, self._values.size, self.encoding.dtype)
        return self.encoding.described(like).replace(data=self._values)
