"""A result as a notebook shows it."""

from __future__ import annotations

import base64
import io

import numpy as np

from tvrestore.model.plan import Plan
from tvrestore.support.arrays import Array, is_lazy, to_host

_WIDEST = 700
# Not tuned.
SHOWN = (0.05, 99.95)
"""The percentiles that are black and white, unless the values are those of a photograph."""


def _plane(image: Array, plan: Plan) -> Array | None:
    """The middle one, as (Y, X) or (Y, X, 3), and thinned to at most twice what is shown."""
    if plan.batch_axis is not None:
        image = image[(slice(None),) * plan.batch_axis + (image.shape[plan.batch_axis] // 2,)]
    space = [axis for axis in range(image.ndim) if axis != plan.channel_axis]
    if len(space) < 2:
        return None
    image = (
        image[..., None]
        if plan.channel_axis is None
        else image.transpose(*space, plan.channel_axis)
    )
    image = image[tuple(n // 2 for n in image.shape[:-3])]
    step = max(max(image.shape[:2]) // (2 * _WIDEST), 1)
    return to_host(image[::step, ::step, slice(None) if image.shape[-1] == 3 else 0])


def html_picture(image: Array, plan: Plan) -> str:
    from PIL import Image

    if is_lazy(image) or (plane := _plane(image, plan)) is None:
        return ""
    plane = np.nan_to_num(abs(plane) if plane.dtype.kind == "c" else plane)
    low, high = (0, 255) if plan.dtype == "uint8" else np.percentile(plane, SHOWN)
    picture = Image.fromarray(np.uint8(((plane - low) / (high - low or 1)).clip(0, 1) * 255 + 0.5))
    picture.thumbnail((_WIDEST, _WIDEST))
    picture.save(file := io.BytesIO(), "JPEG", quality=92)
    source = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="the restored image" src="data:image/jpeg;base64,{source}">'
