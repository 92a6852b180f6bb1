"""The floor under light sources: as it was given, or as it is measured."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.estimation.sky import background_under_haze, measure_sky
from tvrestore.estimation.survey import Survey
from tvrestore.model.cells import CellMap
from tvrestore.model.fit import Camera
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.optics.srgb import linear_from_srgb
from tvrestore.support.arrays import channel_first, to_host
from tvrestore.support.checks import real_array, require_finite

# Chosen on simulated stacks, and the real one.
_DARKEST_BINS, _DARKEST = 0.01, 0.02
"""The quantiles of the darkest part: of the binned stack, and of the whole."""


def given_floor(background: Any, observation: Observation) -> CellMap | None:
    """In the stored values."""
    if background is None or isinstance(background, str):
        return None
    values = np.asarray(to_host(real_array("background", np.atleast_1d(background))), float)
    require_finite("background", values)
    dims, shape = len(observation.space), observation.user_shape()
    if values.size == 1:
        cells = values.reshape((1,) * (dims + 1))
    elif values.shape in (shape, observation.space):
        cells = channel_first(values, observation.channel_axis if values.shape == shape else None)
    else:
        raise ValueError(
            f"background of shape {values.shape} does not fit an image of shape {shape}"
        )
    return CellMap(cells, (1.0,) * dims, (0,) * dims)


def floor_for(
    survey: Survey, given: CellMap | None, camera: Camera, backend: Backend
) -> CellMap | None:
    """In light. It is measured unless it is given."""
    if given:
        if survey.white is None:
            return given
        return dataclasses.replace(given, cells=linear_from_srgb(given.cells, survey.white))
    # Only a frame whose sky was subtracted may go below zero.
    lowest = max(camera.offset, 0) if survey.levels.low >= 0 else camera.offset
    return measure_sky(survey.pixels, lowest) or _under_haze(survey, camera, lowest, backend)


def _under_haze(survey: Survey, camera: Camera, lowest: float, backend: Backend) -> CellMap | None:
    if not (survey.psf and (stack := survey.coarse_stack(camera))):
        return None
    darkest = np.nanquantile(stack.photons, _DARKEST_BINS) / math.prod(stack.factors)
    background = background_under_haze(stack.fitted(survey.psf, backend).scene, float(darkest))
    # The busiest part was fitted, and the rest may be darker.
    level = min(camera.offset + camera.gain * background, np.quantile(survey.some_values, _DARKEST))
    return CellMap(np.full((1, 1, 1, 1), level), (1.0,) * 3, (0,) * 3) if level > lowest else None


def on_floor(model: Model, floor: CellMap, low: float, offset: float) -> Model:
    """`low` is a bound that was asked for, and `offset` the camera's."""
    cells = np.maximum(floor.cells, max(low, offset))
    varying = dataclasses.replace(floor, cells=cells) if np.ptp(cells) else None
    return dataclasses.replace(model, bounds=(float(cells.min()), math.inf), floor=varying)


def note_on(floor: CellMap) -> str:
    low, high = (f"{value:.4g}" for value in (floor.cells.min(), floor.cells.max()))
    return f"kept it above a background of {low}" + f" to {high}" * (high != low)
