"""Light sources: photon counts, Good's roughness, and a background that the result stays above."""

from __future__ import annotations

import math
from dataclasses import replace

from tvrestore.estimation.noise.camera import measure_camera
from tvrestore.estimation.survey import Survey
from tvrestore.model.cells import CellMap
from tvrestore.model.fit import Camera
from tvrestore.model.prior import Roughness
from tvrestore.planning.background import floor_for, note_on, on_floor
from tvrestore.planning.blur import host_backend
from tvrestore.planning.draft import Draft
from tvrestore.planning.options import Options
from tvrestore.tuning.automatic import for_light_sources


def _camera(survey: Survey, options: Options) -> tuple[Camera, float]:
    """With the value that no light gives."""
    if options.offset is not None and options.offset >= survey.levels.high > survey.levels.low:
        raise ValueError(
            f"offset={options.offset:g} leaves no light: the image ends at {survey.levels.high:g}"
        )
    if options.gain is not None and options.offset is not None:
        return Camera(options.gain, options.offset), options.offset
    return measure_camera(survey.some_values, survey.noise, options.gain, options.offset)


def as_sources(draft: Draft, options: Options, prior: Roughness, given: CellMap | None) -> Draft:
    """`given` is the background, if the options have one."""
    (camera, dark), model = _camera(draft.survey, options), draft.model
    low, spacing = model.bounds[0] if model.bounds else -math.inf, model.spacing
    model = replace(
        model,
        fit=replace(model.fit, noise="poisson", camera=camera),
        prior=prior,
        spacing=spacing and tuple(size / min(spacing) for size in spacing),
        bounds=(max(dark, low), math.inf),
    )
    backend = options.background is not None and host_backend(options, options.workers)
    if backend and (floor := floor_for(draft.survey, given, camera, backend)):
        model = on_floor(model, floor, low, camera.offset)
        draft = draft if given else draft.noting(note_on(floor))
    reason = "that would blunt light sources"
    return replace(draft, model=model, rule=for_light_sources, why_unrefined=reason)
