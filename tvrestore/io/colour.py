"""Colour conversions."""

from __future__ import annotations

import io

import numpy as np

from tvrestore.io.image import Image
from tvrestore.support.messages import warn_caller


def full_scale(dtype: np.dtype[np.generic]) -> float:
    """White: the largest value of an integer type, and 1 for the rest."""
    return float(np.iinfo(dtype.str).max) if dtype.kind in "iu" else 1.0


def rgb_from_cmyk(image: Image) -> Image:
    """By the image's profile if it has one and is 8-bit, or else by the plain formula."""
    inks, white = image.data, full_scale(image.data.dtype)
    if image.icc_profile and inks.dtype == np.uint8 and inks.ndim == 3:
        from PIL import Image as Pillow
        from PIL import ImageCms

        target = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
        picture = Pillow.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
        try:
            rgb = ImageCms.profileToProfile(
                picture, io.BytesIO(image.icc_profile), target, outputMode="RGB"
            )
        except ImageCms.PyCMSError:
            pass
        else:
            warn_caller("CMYK was converted to sRGB by its ICC profile")
            return image.replace(data=np.array(rgb), icc_profile=target.tobytes())
    unused = "; its ICC profile was not used, and is dropped" if image.icc_profile else ""
    warn_caller(f"CMYK was converted to RGB as (1 - ink)(1 - black){unused}")
    light = (white - inks[..., :3]) * (white - inks[..., 3:]) / white
    light = np.rint(light) if inks.dtype.kind in "iu" else light
    return image.replace(data=light.astype(inks.dtype), icc_profile=None)


def white_of(image: Image) -> float:
    """As the file states it; or that of a camera's 10, 12 or 14 bits, if the values end just there."""
    whole = full_scale(image.data.dtype)
    if white := image.extras.get("white"):
        return min(float(white), whole) if image.data.dtype.kind in "iu" else whole
    if image.data.dtype != np.uint16 or (largest := int(image.data.max())) > 16383:
        return whole
    if largest in (1023, 4095, 16383):
        return largest
    if largest < 4096:
        warn_caller(
            f"its values end at {largest}, but 65535 is taken as white; "
            "if it has fewer bits, the result is dark"
        )
    return whole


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
