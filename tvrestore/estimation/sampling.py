"""The parts of a large image that stand for the whole."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvrestore.estimation.noise.blocks import JPEG_GRID, BlockSample
from tvrestore.model.forward import Blur, Convolution
from tvrestore.model.model import Model
from tvrestore.model.noise import NoiseModel
from tvrestore.model.observation import Observation
from tvrestore.model.units import Levels, Units
from tvrestore.support.arrays import Array, Region, Shape, to_host

# Chosen on scikit-image's samples, under simulated blur and noise.
_WHOLE_UP_TO = 300_000
"""The pixels up to which an image stands for itself."""
_PIXELS = (100_000, 260_000)
"""The least and the most that stand for a larger one."""
_FOR_TRIALS, _CUT_FROM = (40_000, 130_000), 150_000
"""The same for trial solves in 2-D, of which more pixels choose no better a weight."""
_BLOCK = 50_000
"""The voxels of a stack's trial block."""
_RANKS = {1: (0.8,), 2: (0.5, 0.9), 3: (0.35, 0.65, 0.92), 4: (0.25, 0.5, 0.75, 0.95)}
"""By detail, among the windows. They lean to the busy ones, which are what people look at."""
_BLANK = 0.02
"""A window is blank below this share of the most detail."""
_WHOLE_STACK, _BUSY = 1.5, 0.9
"""A stack of up to so many blocks is tried whole. Otherwise the block has this rank by detail."""
_SPAN = (0.01, 0.99)
"""The quantiles that bound the usual values."""
_LAMP, _MOST_LEFT_OUT = 10, 0.7
"""A lamp lies so many spans above those. It is left out unless that would take this share of a crop."""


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


def spaced_regions(space: Shape, window: Shape) -> list[Region]:
    """Up to 36 windows all over the image. They start on JPEG's grid."""
    cut = [side < n for side, n in zip(window, space, strict=True)]
    most = {0: 1, 1: 25, 2: 6, 3: 3}[sum(cut)]
    starts = []
    for side, n in zip(window, space, strict=True):
        count = min(most, -(-n // side))
        centres = (np.arange(count) + 0.5) * n / count
        starts.append(np.clip(centres - side / 2, 0, n - side).astype(int) // JPEG_GRID * JPEG_GRID)
    return [
        tuple(
            slice(int(start), int(start) + side) for start, side in zip(corner, window, strict=True)
        )
        for corner in itertools.product(*starts)
    ]


def representative_parts(observation: Observation, radius: Shape | None) -> list[Observation]:
    """The whole of a small image. Of a large one, up to four windows that are not blank.

    They are wide beside a blur of that radius.
    """
    space = observation.space
    if (pixels := math.prod(space)) <= _WHOLE_UP_TO:
        return [observation.part(tuple(slice(0, n) for n in space))]
    return _windows(observation, radius, min(max(pixels / 10, _PIXELS[0]), _PIXELS[1]), 4)


def _ranked_regions(observation: Observation, window: Shape) -> list[Region]:
    """Those that are measured and not blank, by rising detail."""
    regions = spaced_regions(observation.space, window)
    shares, details = np.array([detail(observation.part(region)) for region in regions]).T
    usable = shares >= shares.max() / 2
    usable &= details >= _BLANK * details[usable].max()
    return [regions[i] for i in np.argsort(details, kind="stable") if usable[i]]


def _windows(
    observation: Observation, radius: Shape | None, budget: float, most: int
) -> list[Observation]:
    space = observation.space
    window = _window(space, radius or (0,) * len(space), budget / most)
    ranked = _ranked_regions(observation, window)
    count = min(max(round(budget / math.prod(window)), 1), most)
    chosen = sorted({int(rank * len(ranked)) for rank in _RANKS[count]})
    return [observation.part(ranked[i]) for i in chosen]


def busiest_regions(
    observation: Observation, radius: Shape, pixels: int, count: int
) -> list[Region]:
    return _ranked_regions(observation, _window(observation.space, radius, pixels))[-count:]


def _typical_region(observation: Observation, blur: Blur) -> Region:
    """A busy one whose blur is typical. A stack's PSF is too large to ask for room beside it."""
    space, area = observation.space, blur.typical.area
    ranked = _ranked_regions(
        observation, _window(space, blur.radius if len(space) < 3 else (0, 0, 0), _BLOCK)
    )
    return min(ranked[len(ranked) // 2 :], key=lambda one: abs(math.log(blur.psf(one).area / area)))


def spread_parts(observation: Observation) -> list[Observation]:
    """All of an image on the host. Of one that is lazy or on a device, windows all over it."""
    space = observation.space
    if isinstance(observation.values, np.ndarray) or math.prod(space) <= _WHOLE_UP_TO:
        regions = [tuple(slice(0, n) for n in space)]
    else:
        regions = spaced_regions(space, _window(space, (0,) * len(space), _WHOLE_UP_TO / 30))
    return [observation.part(region).on_host() for region in regions]


def busy_parts(frames: Sequence[Observation], radius: Shape | None) -> list[Observation]:
    """The `representative_parts` of one image or several, as many as trial solves can afford."""
    parts = [part for frame in frames for part in representative_parts(frame, radius)]
    most = max(round(_WHOLE_UP_TO / math.prod(parts[0].space)), 2)
    places = np.linspace(0, len(parts) - 1, min(most, len(parts))).round().astype(int)
    return [parts[i] for i in np.unique(places)]


@dataclass(frozen=True)
class Sample:
    """What a weight is chosen on: of one image, or of several frames that are to share one."""

    space: Shape
    """Of a whole image."""
    busy: Sequence[Observation]
    blocks: BlockSample
    noise: NoiseModel
    model: Model

    @property
    def cropped(self) -> bool:
        return self.busy[0].space != self.space

    def in_one_place(self, image: Observation) -> Sample:
        """For a blur that varies: one window alone, with the blur that it has."""
        blur = self.model.blur
        assert blur
        region = _typical_region(image, blur)
        own = Convolution(blur.psf(region)) if len(self.space) == 3 else blur.cropped(region)
        model = dataclasses.replace(self.model, forward=own)
        return dataclasses.replace(self, busy=[image.part(region)], model=model)

    def for_trials(self) -> Sample:
        """With no more pixels than they need."""
        if self.model.blur and not self.model.blur.is_uniform:
            return self
        space, radius = self.busy[0].space, self.model.blur.radius if self.model.blur else None
        if len(space) != 2 or len(self.busy) * math.prod(space) <= _CUT_FROM:
            return self
        if len(self.busy) == 1:
            busy = _windows(self.busy[0], radius, _FOR_TRIALS[0], 2)
        else:
            window = _window(space, radius or (0, 0), _FOR_TRIALS[1] / len(self.busy))
            starts = (
                (n - side) // 2 // JPEG_GRID * JPEG_GRID
                for n, side in zip(space, window, strict=True)
            )
            middle = tuple(slice(s, s + side) for s, side in zip(starts, window, strict=True))
            busy = [part.part(middle) for part in self.busy]
        shares = (detail(part)[0] for part in busy)
        return dataclasses.replace(self, busy=busy) if min(shares) > 0.5 else self

    def with_one_block(self) -> Sample:
        """Of a stack, a busy one. Its PSF is too large to ask for room beside it."""
        if len(space := self.busy[0].space) != 3:
            return self
        if len(self.busy) == 1 and math.prod(space) <= _WHOLE_STACK * _BLOCK:
            return self
        regions = spaced_regions(space, _window(space, (0, 0, 0), _BLOCK))
        blocks = [part.part(region) for part in self.busy for region in regions]
        ranked = np.argsort([math.prod(detail(block)) for block in blocks], kind="stable")
        return dataclasses.replace(self, busy=[blocks[ranked[int(_BUSY * len(ranked))]]])


def levels_of(parts: Sequence[Observation]) -> Levels:
    return Levels.of(np.concatenate([to_host(part.measured()).ravel() for part in parts]))


def thinned(parts: Sequence[Observation], count: int) -> Array:
    """About so many of each part's measured values, on the host."""
    return np.concatenate(
        [to_host(part.measured()).ravel()[:: max(part.values.size // count, 1)] for part in parts]
    )


def value_span(sample: Sample) -> tuple[float, float]:
    """Of the values, but for the outermost hundredths."""
    values = thinned(sample.busy, 5000)
    low, high = np.quantile(values.astype(float), _SPAN)
    return float(low), float(high)


def trial_crops(sample: Sample, units: Units) -> list[Array]:
    """In the solvers' units, and without lamps, which would make all of the TV and the residual."""
    crops = [np.asarray(to_host(part.normalised(units)), np.float32) for part in sample.busy]
    model, span = sample.model, value_span(sample)
    bright = (span[1] + _LAMP * (span[1] - span[0]) - units.offset) / units.scale
    for crop in crops if model.blur and model.fit.noise != "impulse" and span[1] > span[0] else ():
        if (crop > bright).any():
            from scipy.ndimage import maximum_filter

            lit = maximum_filter(crop > bright, (1, *(2 * r + 1 for r in model.blur.radius)))  # type: ignore[union-attr]
            crop[lit if (lit | np.isnan(crop)).mean() < _MOST_LEFT_OUT else False] = np.nan
    return crops


def trial_model(sample: Sample, units: Units) -> Model:
    """In the solvers' units. The scene goes on beyond a crop."""
    model = sample.model
    if sample.cropped:
        model = dataclasses.replace(model, boundary="unknown")
    return units.inner(model)
