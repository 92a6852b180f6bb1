"""The few crops on which a large image's weight is chosen."""

from __future__ import annotations

import itertools
import math

import numpy as np

from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Region, Shape, to_host

_WHOLE_UP_TO = 300_000
_PIXELS = (100_000, 260_000)
_RANKS = {1: (0.8,), 2: (0.5, 0.9), 3: (0.35, 0.65, 0.92), 4: (0.25, 0.5, 0.75, 0.95)}
"""By detail, among the windows. They lean to the busy ones, which are what people look at."""


def _window(space: Shape, radius: Shape, pixels: float) -> Shape:
    """As near to a cube as the image allows, and wide beside the PSF."""
    sides = {}
    for done, axis in enumerate(np.argsort(space)):
        sides[axis] = min(
            space[axis], max(round(pixels ** (1 / (len(space) - done))), 6 * radius[axis])
        )
        pixels = max(pixels / sides[axis], 8 ** (len(space) - done - 1))
    return tuple(sides[axis] for axis in range(len(space)))


def detail(part: Observation) -> tuple[float, float]:
    """The share that was measured, and the mean difference between pixels four apart."""
    sparse = (slice(None), *(slice(None, None, 4 if n >= 16 else 1) for n in part.space))
    values = np.array(to_host(part.values[sparse]), float)
    share = 1.0
    if part.mask is not None:
        share = float(part.mask.mean())
        values[~np.broadcast_to(to_host(part.mask[sparse]), values.shape)] = np.nan
    values[np.isinf(values)] = np.nan
    steps = np.abs(np.concatenate([np.diff(values, axis=a).ravel() for a in range(1, values.ndim)]))
    steps = steps[np.isfinite(steps)]
    return share, float(steps.mean()) if steps.size else 0.0


def representative_parts(observation: Observation, model: Model) -> list[Observation]:
    """The whole of a small image. Of a large one, up to four windows that are not blank."""
    space = observation.space
    pixels, everything = math.prod(space), tuple(slice(0, n) for n in space)
    if pixels <= _WHOLE_UP_TO:
        return [observation.part(everything)]
    budget = min(max(pixels / 10, _PIXELS[0]), _PIXELS[1])
    window = _window(space, model.kernel.radius if model.kernel else (0,) * len(space), budget / 4)
    cut = [side < n for side, n in zip(window, space, strict=True)]
    most = {0: 1, 1: 25, 2: 6, 3: 3}[sum(cut)]
    starts = []
    for side, n in zip(window, space, strict=True):
        count = min(most, -(-n // side))
        centres = (np.arange(count) + 0.5) * n / count
        starts.append(np.clip(centres - side / 2, 0, n - side).astype(int).tolist())
    regions: list[Region] = [
        tuple(slice(start, start + side) for start, side in zip(corner, window, strict=True))
        for corner in itertools.product(*starts)
    ]
    shares, details = np.array([detail(observation.part(region)) for region in regions]).T
    usable = shares >= shares.max() / 2
    usable &= details >= 0.02 * details[usable].max()
    ranked = [regions[i] for i in np.argsort(details, kind="stable") if usable[i]]
    count = min(max(round(budget / math.prod(window)), 1), 4)
    chosen = sorted({int(rank * len(ranked)) for rank in _RANKS[count]})
    return [observation.part(ranked[i]) for i in chosen]
