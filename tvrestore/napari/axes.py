"""What a layer's labels, scale and units say of its axes."""

from __future__ import annotations

from typing import Any

from tvrestore.support.extras import require_extra

_NOT_SPACE = ("t", "time", "frame", "frames", "c", "channel", "channels")


def _steps_in(layer: Any, unit: str) -> list[float | None]:
    """None along an axis whose own unit is of another kind."""
    registry = require_extra("pint").get_application_registry()
    steps = (
        abs(size) * registry.Quantity(1, own)
        for size, own in zip(layer.scale, layer.units, strict=True)
    )
    return [
        float(step.to(unit).magnitude) if step.is_compatible_with(unit) else None for step in steps
    ]


def separate_axes(layer: Any) -> list[int]:
    """Time and channels, along which nothing is smoothed."""
    labels = getattr(layer, "axis_labels", [""] * layer.ndim)
    seconds = _steps_in(layer, "s")
    return [
        axis
        for axis in range(layer.ndim - 2)
        if seconds[axis] is not None or str(labels[axis]).lower() in _NOT_SPACE
    ]


def voxel_nanometres(layer: Any) -> tuple[float, ...]:
    """Of the last three axes of space; nothing if one of them has no unit of length."""
    apart = separate_axes(layer)
    sizes = [size for axis, size in enumerate(_steps_in(layer, "nm")) if axis not in apart][-3:]
    return () if None in sizes else tuple(round(size, 3) for size in sizes if size is not None)


def spacing(layer: Any, axes: list[int]) -> tuple[float, ...]:
    """Relative to the finest. An axis without a length, beside those with one, counts as that."""
    lengths = [_steps_in(layer, "nm")[axis] for axis in axes]
    if not any(lengths):
        lengths = [abs(float(layer.scale[axis])) for axis in axes]
    finest = min(filter(None, lengths))
    return tuple(round((length or finest) / finest, 4) for length in lengths)
