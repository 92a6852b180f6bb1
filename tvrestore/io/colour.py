"""Colour conversions."""

from __future__ import annotations

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.image import Image
from tvrestore.optics.srgb import white_level
from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller


def full_scale(dtype: np.dtype[np.generic]) -> float:
    """White: the largest value of an integer type, and 1 for the rest."""
    return float(np.iinfo(dtype.str).max) if dtype.kind in "iu" else 1.0


def _in_srgb(values: Array, profile: bytes, model: str) -> Array | None:
    """None if the profile does not describe such values."""
    if values.dtype not in (np.uint8, np.uint16):
        return None
    rows = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]))
    spaces = {"colorspace": model, "outcolorspace": "rgb", "planar": False}
    try:
        rgb = codecs.cms_transform(rows, profile, codecs.cms_profile("srgb"), **spaces)
    except codecs.CmsError:
        return None
    return rgb.reshape(*values.shape[:-1], 3)


def shown_as_srgb(image: Image, profile: bytes) -> Image:
    """An RGB picture in memory, for a format that cannot say what its colours are."""
    dtype, white = image.data.dtype, image.extras.get("white") or full_scale(image.data.dtype)
    factor = full_scale(dtype) / white
    whole = image.data if factor == 1 else np.rint(image.data * factor).astype(dtype)
    rgb = _in_srgb(whole, profile, "rgb") if image.axes == "YXS" else None
    if (
        rgb is None
        or (np.maximum(rgb, whole) - np.minimum(rgb, whole)).max() <= factor * white / 255
    ):
        return image
    rgb = rgb if factor == 1 else np.rint(rgb / factor).astype(dtype)
    warn_caller("its colours are converted to sRGB, since the format cannot name others")
    return image.replace(data=rgb)


def rgb_from_cmyk(image: Image) -> Image:
    """By the image's profile if it has one, or else by the plain formula."""
    inks, white = image.data, full_scale(image.data.dtype)
    if image.icc_profile and (rgb := _in_srgb(inks, image.icc_profile, "cmyk")) is not None:
        warn_caller("CMYK was converted to sRGB by its ICC profile")
        return image.replace(data=rgb, icc_profile=bytes(codecs.cms_profile("srgb")))
    unused = "; its ICC profile does not fit it, and is dropped" if image.icc_profile else ""
    warn_caller(f"CMYK was converted to RGB as (1 - ink)(1 - black){unused}")
    light = (white - inks[..., :3]) * (white - inks[..., 3:]) / white
    light = np.rint(light) if inks.dtype.kind in "iu" else light
    return image.replace(data=light.astype(inks.dtype), icc_profile=None)


def white_of(image: Image) -> float:
    """As the file states it; or that of a camera's 10, 12 or 14 bits, if the values end just there."""
    whole = full_scale(image.data.dtype)
    if stated := image.extras.get("white"):
        return min(float(stated), whole) if image.data.dtype.kind in "iu" else whole
    if image.data.dtype != np.uint16:
        return whole
    largest = int(image.data.max())
    if (white := white_level(image.data.dtype, lambda: largest)) == whole and largest < 4096:
        warn_caller(
            f"its values end at {largest}, but 65535 is taken as white; "
            "if it has fewer bits, the result is dark"
        )
    return white


def straight(image: Image) -> Image:
    """With colours that are not multiplied by alpha."""
    if image.alpha is None or not image.extras.get("premultiplied"):
        return image
    data, opacity = np.asarray(image.data), np.asarray(image.alpha) / full_scale(image.alpha.dtype)
    opacity = opacity if image.channel_axis is None else np.expand_dims(opacity, image.channel_axis)
    light = data / np.where(opacity > 0, opacity, 1)
    light = np.rint(light.clip(max=full_scale(data.dtype))) if data.dtype.kind in "iu" else light
    return image.replace(
        data=light.astype(data.dtype), extras=image.extras | {"premultiplied": False}
    )
