"""From an image's values to those that a file stores: their type, their scale and their look."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvrestore.io.colour import full_scale
from tvrestore.io.format import Format
from tvrestore.io.image import Image, colours, is_rgb
from tvrestore.io.metadata import colour_space
from tvrestore.optics.srgb import HDR_CURVES, srgb_from_linear
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

MUCH_CLIPPING = 0.01


def converted(values: Array, dtype: Any, factor: float = 1.0) -> tuple[Array, int]:
    """Rounded and clipped to an integer type, with the number of values that were clipped."""
    dtype = np.dtype(dtype)
    if values.dtype == dtype and factor == 1:
        return values, 0
    values = values * np.float64(factor) if factor != 1 else values
    if dtype.kind in "fc":
        limit = np.finfo(dtype).max
        return (np.clip(values, -limit, limit) if dtype.itemsize == 2 else values).astype(dtype), 0
    if values.dtype.kind == "f":
        if count := np.count_nonzero(np.isnan(values)):
            raise ValueError(f"{count} values are NaN, which {dtype} cannot hold; use a float type")
        wide = np.float64 if dtype.itemsize > 2 else np.float32
        values = np.rint(values.astype(np.promote_types(values.dtype, wide), copy=False))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if values.dtype.kind in "iu":  # NumPy 2.0 refuses a limit beyond their type
        low, high = max(low, np.iinfo(values.dtype).min), min(high, np.iinfo(values.dtype).max)
    clipped = int(np.count_nonzero(values < low) + np.count_nonzero(values > high))
    # The largest 64-bit integers round up as floats, and would wrap.
    top = high if float(high) == high or values.dtype.kind != "f" else np.nextafter(float(high), 0)
    return np.clip(values, low, top).astype(dtype), clipped


def report_clipping(clipped: int, size: int, dtype: Any) -> None:
    """In 8 bits a few are only an edge's overshoot. In more, they may hold most of a star's light."""
    if clipped > MUCH_CLIPPING * size * (np.dtype(dtype).itemsize == 1):
        warn_caller(
            f"{100 * clipped / size:.3g}% of the values were clipped to the range of {np.dtype(dtype)}; "
            "a float32 TIFF would keep them"
        )


def wider_type(kind: Format, image: Image, dtype: Any) -> Any:
    """That holds a result beyond an integer type's range; or None.

    A photograph keeps its type: a viewer shows nothing beyond white, and shows floats wrongly.
    """
    dtype, extras = np.dtype(dtype), image.extras
    is_photograph = image.exif or image.icc_profile or extras.get("photograph")
    if (
        dtype.kind not in "iu"
        or is_photograph
        or (dtype == np.uint8 and (is_rgb(image) or extras.get("picture")))
    ):
        return None
    wider = np.promote_types(dtype, np.float32)
    return wider if wider.name in (kind.dtypes or (wider.name,)) else None


def as_they_are(image: Image) -> Image:
    """Who names a type wants the values, however a viewer will show them."""
    return image.replace(extras=image.extras | {"as_they_are": True})


def _require_shown_right(kind: Format, image: Image) -> None:
    extras, keep = image.extras, "a dtype (--dtype) stores the values as they are"
    if extras.get("as_they_are") or not (kind.largest_side or colours(image) == 3):
        return
    if image.curve in HDR_CURVES and "colour space" not in kind.holds:
        raise ValueError(
            f"{kind.name} cannot say that it is HDR ({image.curve}), so it would look wrong; "
            f"PNG, AVIF and JPEG XL can, and {keep}"
        )
    if extras.get("unread_profile") and colours(image) == 3:
        raise ValueError(
            f"its ICC profile cannot be read from JPEG XL, so its colours may look wrong; {keep}"
        )


def in_scale(image: Image, dtype: Any, factor: float) -> Image:
    """With the levels that its metadata names as they will be in that type, times that factor."""
    dtype, extras = np.dtype(dtype), dict(image.extras)
    for key in ("white", "negative"):
        if extras.get(key) is not None:
            extras[key] *= factor
    if dtype.kind not in "iu" or (extras.get("white") or 0) > full_scale(dtype) - 0.5:
        extras["white"] = None
    if factor != 1 and (omero := extras.get("omero")):
        extras["omero"] = omero = copy.deepcopy(omero)
        for window in (channel.get("window", {}) for channel in omero.get("channels", ())):
            window.update({end: factor * level for end, level in window.items()})
    if (nodata := extras.get("nodata")) is not None:
        is_lost = math.isnan(nodata) and dtype.kind != "f"
        stored, clipped = (None, 1) if is_lost else converted(np.array([nodata]), dtype, factor)
        extras["nodata"] = None if clipped or stored is None else stored.item()
        if clipped:
            extras["unkept"] = [*extras.get("unkept", ()), f"no-data value, which is no {dtype}"]
    return image.replace(extras=extras)


def is_narrowed(kind: Format, image: Image, dtype: Any) -> bool:
    """A photograph of more than 8 bits goes into a format of 8 without being asked."""
    return bool(image.extras.get("photograph")) and dtype == np.uint16 and kind.dtypes == ("uint8",)


@dataclass(frozen=True)
class Look:
    """What makes a picture look in a viewer as it should, and gives it its type."""

    dtype: Any
    factor: float
    white: float
    """Once the factor is applied."""
    new_white: float
    negative: float | None = None
    """The sum of the least and the largest value, if they are to change places."""
    develops: bool = False
    states_depth: bool = False

    @classmethod
    def of(cls, kind: Format, image: Image, dtype: Any, factor: float) -> tuple[Look, Image]:
        """With the metadata that then holds."""
        image, dtype = in_scale(image, dtype, factor), np.dtype(dtype)
        extras = dict(image.extras)
        white = new_white = extras.get("white") or full_scale(dtype)
        if not kind.is_viewed:
            return cls(dtype, factor, white, white), image
        _require_shown_right(kind, image)
        # A grey TIFF is for measuring, and its viewers find their own levels.
        is_shown = kind.largest_side or colours(image) == 3 or extras.get("raw")
        is_photograph = extras.get("photograph") and dtype.kind == "u" and is_shown
        if is_photograph and math.log2(round(white) + 1) not in kind.depths:
            if is_narrowed(kind, image, dtype):
                warn_caller(f"{kind.name} holds 8 bits, to which the photograph is rounded")
                dtype = np.dtype(np.uint8)
            elif extras.get("white"):
                warn_caller(f"its values are scaled so that its white, {white:g}, is {kind.name}'s")
            new_white, extras["white"] = full_scale(dtype), None
        elif not is_photograph and kind.largest_side:
            if extras.get("white") and dtype.kind == "u" and not extras.get("as_they_are"):
                # Deblurring gathers light beyond a camera's white, and none of that is cut off.
                new_white, white = full_scale(dtype), max(white, float(image.data.max()) * factor)
                warn_caller(
                    f"its values are scaled so that {white:g} is {kind.name}'s white; TIFF keeps "
                    "them as they are, and so does a dtype (--dtype)"
                )
            extras["white"] = None
        negative = extras.pop("negative", None)
        if negative is not None and extras.get("nodata") is not None:
            extras["nodata"] = negative - extras["nodata"]
        develops = bool(is_photograph and extras.pop("raw", None) and image.curve == "linear")
        image = image.replace(extras=extras, curve="sRGB" if develops else image.curve)
        needs_profile = "ICC profile" in kind.holds and "colour space" not in kind.holds
        if needs_profile and colour_space.unusual(image) and not image.icc_profile:
            image = image.replace(icc_profile=colour_space.profile_for(image))
        states_depth = bool(is_photograph and extras.get("white"))
        look = cls(dtype, factor, white, new_white, negative, develops, states_depth)
        return look, image

    def __call__(self, values: Array) -> tuple[Array, int]:
        """With the number that were clipped."""
        factor = self.factor
        if self.negative is not None:
            values, factor = self.negative - values * np.float64(factor), 1.0
        if self.develops:
            light = np.maximum(values.astype(np.float32) * np.float32(factor), 0)
            values, factor = srgb_from_linear(light, self.white), 1.0
        stored, clipped = converted(values, self.dtype, factor * self.new_white / self.white)
        if not self.states_depth:
            return stored, clipped
        top = int(self.white)
        return np.minimum(stored, top), clipped + int(np.count_nonzero(stored > top))


def with_alpha_as(image: Image, dtype: Any, white: float | None = None) -> Image:
    """Opacity means a share of white, so it is rescaled when that changes."""
    alpha, dtype = image.alpha, np.dtype(dtype)
    if alpha is None or (alpha.dtype == dtype and not white):
        return image
    scaled = alpha * np.float64((white or full_scale(dtype)) / full_scale(alpha.dtype))
    return image.replace(alpha=(np.rint(scaled) if dtype.kind in "iu" else scaled).astype(dtype))


def as_photograph(image: Image, white: int | None = None) -> Image:
    """From a format whose white is meant to be shown as white."""
    image = image.replace(extras=image.extras | {"photograph": True})
    return with_white(image, white) if white else image


def with_white(image: Image, white: int) -> Image:
    """As the file states it, unless the values gainsay that. Opacity gets its type's range."""
    dtype, alpha = image.data.dtype, image.alpha
    if dtype.kind != "u" or not image.data.max() <= white < full_scale(dtype):
        return image
    if alpha is not None:
        alpha = converted(alpha, dtype, full_scale(dtype) / white)[0]
    return image.replace(alpha=alpha, extras=image.extras | {"white": white})
