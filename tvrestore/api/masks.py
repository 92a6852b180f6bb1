"""The masks that are asked for by name, and the warning that suggests one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tvrestore.estimation.defects import CLIPPED_FROM, REACH, Defects, find_defects, white_level
from tvrestore.estimation.sampling import spread_parts
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array, is_lazy, namespace, to_host, user_layout
from tvrestore.support.checks import require_choice
from tvrestore.support.messages import warn_caller

MASKS = ("auto", "clipped", "finite")


def _ends(observation: Observation) -> tuple[float, float]:
    """The least and the largest finite value that was measured."""
    values = observation.values
    if is_lazy(values):
        values = values if observation.mask is None else np.where(observation.mask, values, np.nan)
        finite = np.isfinite(values)
        ends: Array = np.stack(
            [np.where(finite, values, np.inf).min(), np.where(finite, values, -np.inf).max()]
        )
        return tuple(ends.compute().tolist())
    values = to_host(observation.measured())
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if not math.isfinite(high - low):
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return low, high


def named_defects(name: str, observation: Observation, kernel: Kernel | None) -> Defects:
    require_choice("mask", name, MASKS)
    if name == "finite":
        return Defects()
    ends = _ends(observation)
    if name == "auto":
        return find_defects(spread_parts(observation), ends, kernel)
    ceiling = CLIPPED_FROM * white_level(observation.values.dtype, ends[1])
    return Defects(ceiling=ceiling if ends[1] >= ceiling else math.inf)


def _everywhere(test: Callable[[Array], Array], values: Array) -> Array:
    """A test of host pixels and their neighbours, on any kind of array."""
    if not is_lazy(values):
        return namespace(values).asarray(test(to_host(values)))
    depth = (0, *(min(REACH, n - 1) for n in values.shape[1:]))
    return values.map_overlap(
        test, depth=depth, boundary="none", meta=np.zeros((0,) * values.ndim, bool)
    )


def without(defects: Defects, observation: Observation) -> Observation:
    good, mask = _everywhere(defects.good, observation.values), observation.mask
    if not is_lazy(good) and not bool((~good).any()):
        return observation
    return dataclasses.replace(observation, mask=good if mask is None else good & mask)


def filled_areas(defects: Defects, observation: Observation) -> Array | None:
    """In the user's layout. They are no part of the picture, and so are best left as they are."""
    if not defects.fills:
        return None
    return user_layout(_everywhere(defects.areas, observation.values), observation.channel_axis)


def defect_counts(defects: Defects, observation: Observation) -> dict[str, int]:
    """By kind, among the measured values of a host image. Kinds with none are left out."""
    values = observation.measured()
    fills = {
        f"filled with {fill:g}": int(np.count_nonzero(values == fill)) for fill in defects.fills
    }
    mask = observation.mask
    spikes = defects.spikes(
        observation.values,
        None if mask is None else np.broadcast_to(mask, observation.values.shape),
    )
    counts = {
        "hot or dead": int(np.count_nonzero(~np.isin(observation.values[*spikes], defects.fills)))
    } | fills
    if defects.ceiling < math.inf:
        counts["saturated"] = int(np.count_nonzero(values >= defects.ceiling))
    return {kind: count for kind, count in counts.items() if count}


def in_words(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} value{'s' * (count > 1)} {kind}" for kind, count in counts.items())


def warn_of_defects(observation: Observation, kernel: Kernel) -> None:
    """Only on the host, where a look at every pixel is cheap."""
    if isinstance(observation.values, np.ndarray):
        counts = defect_counts(named_defects("auto", observation, kernel), observation)
        if counts:
            warn_caller(
                f"the image has {in_words(counts)}, which deblurring turns into rings; "
                "mask='auto' (--mask auto) allows for them"
            )
