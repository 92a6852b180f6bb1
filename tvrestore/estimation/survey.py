"""What is measured of one image: each thing once, and bad pixels before noise and camera."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvrestore.estimation.coarse_stack import CoarseStack
from tvrestore.estimation.defects import CLIPPED_FROM, find_defects
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.noise.blocks import BlockSample, sample_blocks
from tvrestore.estimation.noise.look import Look, look_of
from tvrestore.estimation.noise.measuring import measure_noise
from tvrestore.estimation.sampling import busy_parts, levels_of, spread_parts, thinned
from tvrestore.model.cleaning import Cleaning
from tvrestore.model.defects import Defects
from tvrestore.model.fit import Camera
from tvrestore.model.forward import Blur
from tvrestore.model.noise import NoiseModel
from tvrestore.model.observation import Observation
from tvrestore.model.units import Levels
from tvrestore.operators.kernel import Kernel
from tvrestore.optics.srgb import white_level
from tvrestore.support.arrays import Array, is_lazy, to_host
from tvrestore.support.checks import require_choice

MASKS = ("auto", "clipped", "finite", "none")
BAD = "bad"
"""A mask that we take ourselves: as "auto", but saturated values stay as they are."""
_SOME = 200_000
"""Values that stand for an image's."""


@dataclass(frozen=True)
class Reading:
    """How an image's stored values are to be taken."""

    masks: tuple[str, ...] = ()
    """Any of `MASKS`."""
    linear: bool = False
    white: float | None = None
    """If its file says."""
    is_light: bool = False
    """Its file says that the values have no curve."""

    def __post_init__(self) -> None:
        for name in set(self.masks) - {BAD}:
            require_choice("mask", name, MASKS)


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


class Survey:
    """Each thing is measured when it is first asked for.

    `read` gives the image, which a survey need not keep: see `forget_pixels`. A known `blur`
    sharpens the test for hot pixels.
    """

    def __init__(
        self, read: Callable[[], Observation], reading: Reading, blur: Blur | None = None
    ) -> None:
        self._read, self._reading, self._blur = read, reading, blur

    @property
    def psf(self) -> Kernel | None:
        return self._blur.typical if self._blur else None

    @property
    def _sharpest(self) -> Kernel | None:
        return self._blur.sharpest if self._blur else None

    def under(self, blur: Blur | None) -> Survey:
        """With a blur that has since been found. The noise is not measured again."""
        if blur is self._blur:
            return self
        survey = copy.copy(self)
        survey._blur = blur
        survey._forget("defects", "cleaning", "_masked", "pixels", "spread", "busy", "levels")
        return survey

    def of_channel(self, number: int, blur: Blur | None) -> Survey:
        read = self._read
        return Survey(lambda: read().channel(number), self._reading, blur)

    def forget_pixels(self) -> None:
        """Keep only what was measured, so that a long series can be surveyed."""
        self._forget(
            "stored", "_masked", "pixels", "spread", "busy", "blocks", "some_values", "luminance"
        )

    def _forget(self, *names: str) -> None:
        for name in names:
            with contextlib.suppress(AttributeError):
                delattr(self, name)

    @cached_property
    def stored(self) -> Observation:
        return self._read()

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return _ends(self.stored)

    @cached_property
    def found_defects(self) -> Defects:
        """Whether or not they are to be left out, and for no known PSF."""
        return find_defects(spread_parts(self.stored), self._ends)

    @cached_property
    def defects(self) -> Defects | None:
        """Those that the named masks ask for."""
        masks = self._reading.masks
        if not set(masks) - {"none"}:
            return None
        if BAD in masks:
            return dataclasses.replace(self.found_defects.under(self._sharpest), ceiling=math.inf)
        defects = self.found_defects.under(self._sharpest) if "auto" in masks else Defects()
        if "clipped" not in masks:
            return defects
        # Values that pile up below white were clipped there.
        ceiling = min(CLIPPED_FROM * self._white, self.found_defects.ceiling)
        return defects if self._ends[1] < ceiling else dataclasses.replace(defects, ceiling=ceiling)

    @property
    def _white(self) -> float:
        return self._reading.white or white_level(self.stored.values.dtype, lambda: self._ends[1])

    @property
    def is_light(self) -> bool:
        """The values that are solved for are known to have no curve."""
        return self._reading.linear or self._reading.is_light

    @cached_property
    def white(self) -> float | None:
        """Of the sRGB curve, if that is to be undone."""
        return self._white if self._reading.linear else None

    @cached_property
    def _masked(self) -> Observation:
        return Cleaning(self.defects).masked(self.stored)

    @cached_property
    def cleaning(self) -> Cleaning:
        return Cleaning(self.defects, self.white, is_clean=self._masked is self.stored)

    @cached_property
    def pixels(self) -> Observation:
        """As the solvers will see them. All that follows is measured on these."""
        return self.cleaning.in_light(self._masked)

    @cached_property
    def luminance(self) -> Luminance:
        """Of a 2-D image. Bad pixels are left out of it, even if no mask asks for that."""
        is_clipped = self.found_defects.ceiling < math.inf
        if self.defects is not None:
            return Luminance(self.pixels, self.levels[:2], is_clipped)
        pixels = Cleaning(self.found_defects, self.white).applied(self.stored)
        return Luminance(pixels, levels_of(spread_parts(pixels))[:2], is_clipped)

    @cached_property
    def spread(self) -> list[Observation]:
        return spread_parts(self.pixels)

    @cached_property
    def busy(self) -> list[Observation]:
        return busy_parts([self.pixels], self.psf.radius if self.psf else None)

    @cached_property
    def levels(self) -> Levels:
        """It refuses an image with nothing to restore, or with NaN that no mask hides."""
        if not is_lazy(self.stored.values):
            return Levels.of(self.pixels.measured())
        return levels_of(self.busy)

    @cached_property
    def some_values(self) -> Array:
        values = thinned(self.spread, _SOME)
        return values[np.isfinite(values)].astype(float)

    @cached_property
    def blocks(self) -> BlockSample:
        return sample_blocks(self.spread)

    @cached_property
    def noise(self) -> NoiseModel:
        return measure_noise(self.blocks)

    @cached_property
    def look(self) -> Look | None:
        """Of the values as they are stored, since models were fitted on those."""
        if self._reading.linear:
            return Survey(self._read, dataclasses.replace(self._reading, linear=False)).look
        return look_of(self.blocks, self.noise)

    def coarse_stack(self, camera: Camera) -> CoarseStack | None:
        """Of one channel of a stack whose PSF spreads along every axis."""
        if len(self.stored.space) != 3 or len(self.stored.values) > 1:
            return None
        if self.psf is None or min(self.psf.radius) < 2:
            return None
        ceiling = self.defects.ceiling if self.defects else math.inf
        return CoarseStack.of(self.busy[-1], camera, ceiling)

    def count_defects(self) -> dict[str, int]:
        """By kind, of those that are allowed for. A lazy image's are not counted."""
        stored, defects = self.stored, self.defects
        if defects is None or is_lazy(stored.values):
            return {}
        return defect_counts(defects, stored.on_host(), to_host(self._masked.mask))

    def count_ignored_defects(self) -> dict[str, int]:
        """Of those that no mask asks for. Off the host, a sample stands for all pixels."""
        stored = self.stored
        if set(self._reading.masks) - {BAD}:
            return {}
        defects = self.found_defects.under(self._sharpest)
        if self._reading.masks:
            defects = Defects(ceiling=defects.ceiling)
        counts = Counter[str]()
        for part in [stored] if isinstance(stored.values, np.ndarray) else spread_parts(stored):
            counts.update(defect_counts(defects, part, Cleaning(defects).masked(part).mask))
        return counts

    @property
    def takes_bad_pixels_out(self) -> bool:
        """Though no mask asked for that."""
        return BAD in self._reading.masks

    def without_bad_pixels(self) -> Survey:
        """Deblurring would turn each into rings. NaN is still refused, since it may be a mistake."""
        _ = self.levels
        if not set(self.count_ignored_defects()) - {"saturated", "NaN or infinite"}:
            return self
        survey = Survey(self._read, dataclasses.replace(self._reading, masks=(BAD,)), self._blur)
        survey.found_defects = self.found_defects
        return survey


def defect_counts(defects: Defects, stored: Observation, good: Array | None) -> dict[str, int]:
    """`good` is the mask that leaves them out."""
    counts = {}
    if good is not None and good is not stored.mask:
        bad = ~good if stored.mask is None else ~good & stored.mask
        values = stored.values[np.broadcast_to(bad, stored.values.shape)]
        fills = {
            f"filled with {fill:g}": np.count_nonzero(values == fill) for fill in defects.fills
        }
        counts = {
            "hot or dead": np.count_nonzero(np.isfinite(values)) - sum(fills.values()),
            "NaN or infinite": np.count_nonzero(~np.isfinite(values)),
        } | fills
    if defects.ceiling < math.inf:
        counts["saturated"] = np.count_nonzero(stored.measured() >= defects.ceiling)
    return {kind: int(count) for kind, count in counts.items() if count}
