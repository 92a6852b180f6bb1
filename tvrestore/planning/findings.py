"""What a plan needs to know of one frame, read off its survey while the pixels are at hand."""

from __future__ import annotations

import dataclasses
import math

from tvrestore.estimation.noise.camera import measure_camera
from tvrestore.estimation.survey import Survey
from tvrestore.operators.blur import Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.optics.shapes import gaussian
from tvrestore.planning.background import floor_for, note_on, on_floor
from tvrestore.planning.blur import Blurring, host_backend
from tvrestore.planning.keeping import keeping_for
from tvrestore.planning.notes import counted
from tvrestore.planning.options import Options
from tvrestore.planning.plan import Treatment
from tvrestore.planning.prior import shows_sources, smoothness
from tvrestore.planning.wariness import caution_for
from tvrestore.planning.weight import needs_noise
from tvrestore.problems.cells import Floor
from tvrestore.problems.model import Camera, Model
from tvrestore.problems.observation import Units
from tvrestore.support.messages import warn_caller


class Findings:
    """Of channels that are restored together. The prior is still open, since a series may vote."""

    def __init__(
        self, survey: Survey, blurring: Blurring, options: Options, floor: Floor | None
    ) -> None:
        self.survey, self.blurring, self._options = survey, blurring, options
        self._channels, self._dims = len(survey.stored.values), len(survey.stored.space)
        self._levels = survey.levels
        self._cleaning = dataclasses.replace(survey.cleaning, keeps_fills=options.decides)
        self._ceiling = survey.defects.ceiling if survey.defects else math.inf
        self._defects = (
            survey.count_defects() if options.decides or survey.takes_bad_pixels_out else {}
        )
        if options.decides and not blurring.blur:  # saturation then does no harm
            self._ceiling = math.inf
            self._defects.pop("saturated", None)
        if blurring.blur and options.noise != "impulse":
            _warn_of(survey.count_ignored_defects())
        if survey.takes_bad_pixels_out:
            warn_caller(
                f"left out {counted(self._defects) or 'its bad pixels'}, which deblurring would turn into "
                "rings; mask='auto' (--mask auto) asks for that, and mask='none' keeps them"
            )
        if needs_noise(options):
            _ = survey.noise
        self.shows_sources: bool | None = True if options.prior == "sources" else None
        if options.prior == "auto" and self._channels == 1:
            self.shows_sources = shows_sources(survey)
        is_open = options.decides and options.prior == "auto" and isinstance(options.weight, str)
        self.smoothness = smoothness(survey) if is_open and not blurring.blur else 0.0
        self._camera = None if self.shows_sources is None else _camera(survey, options)
        self._floor = None
        if self._camera and options.background is not None:
            backend = host_backend(options, options.workers)
            self._floor = floor_for(survey, floor, self._camera[0], backend)
        self._caution = None if self.shows_sources else caution_for(survey, blurring, options)
        self._keeping = None
        if options.decides and not self.shows_sources:
            self._keeping = keeping_for(survey, blurring, self._caution, options.strength)

    def treatment(self, prior: str, smoothness: float) -> Treatment:
        """With no weight yet, unless that follows from how well the PSF fits."""
        model, notes = self._model(prior), self.blurring.notes
        if smoothness and not model.blur:
            blur = Convolution(Kernel(gaussian(smoothness)[None]))
            model = dataclasses.replace(model, blur=blur, keeps_blur=True, boundary="reflect")
        if model.wariness and self._caution:
            lacking = self._caution.psf_fit.lacking
            left = f"left {lacking:.0%} of it as it came, where the PSF does not hold"
            notes += (left,) * bool(round(100 * lacking))
        if model.keeps_blur:
            notes += (
                f"took it for faint, smooth light, and used TV under a blur of {smoothness} pixels",
            )
        if model.wariness and model.wariness.curve:
            notes += ("allowed for a camera's curve",)
        if prior == "sources" and self._options.decides:
            notes += ("took it for photon counts from light sources",)
        if prior == "sources" and self._floor and isinstance(self._options.background, str):
            notes += (note_on(self._floor),)
        units, defects = Units.of(self._levels, model), tuple(self._defects.items())
        weight = self._caution.weight if self._caution and prior == "tv" else 0.0
        keeping = self._keeping if prior == "tv" and not model.keeps_blur else None
        return Treatment(
            self._cleaning, model, units, weight, defects=defects, notes=notes, keeping=keeping
        )

    def _model(self, prior: str) -> Model:
        model = self._options.model(self.blurring.blur, self._dims, prior)
        tv = "vectorial" if self._options.decides and prior == "tv" else model.tv
        low, high = map(self._cleaning.level_in_light, model.bounds or (-math.inf, math.inf))
        model = dataclasses.replace(
            model,
            tv="isotropic" if tv == "vectorial" and self._channels == 1 else tv,
            bounds=model.bounds and (low, high),
            ceiling=self._cleaning.ceiling_in_light(self._ceiling),
        )
        if prior == "tv":
            return dataclasses.replace(model, wariness=self._caution and self._caution.wariness)
        assert self._camera
        camera, dark = self._camera
        model = dataclasses.replace(
            model,
            camera=camera,
            bounds=(max(dark, low), math.inf),
            mends_flux=self._options.decides and self._dims < 3,
        )
        return on_floor(model, self._floor, low) if self._floor else model


def _camera(survey: Survey, options: Options) -> tuple[Camera, float]:
    """With the value that no light gives."""
    if options.offset is not None and options.offset >= survey.levels.high > survey.levels.low:
        raise ValueError(
            f"offset={options.offset:g} leaves no light: the image ends at {survey.levels.high:g}"
        )
    if options.gain is not None and options.offset is not None:
        return Camera(options.gain, options.offset), options.offset
    return measure_camera(survey.some_values, survey.noise, options.gain, options.offset)


def _warn_of(defects: dict[str, int]) -> None:
    if defects:
        warn_caller(
            f"the image has {counted(defects)}, which deblurring turns into rings; "
            "mask='auto' (--mask auto) allows for them"
        )
