"""From the arguments to an observation and a model, and on to a solve in memory or in tiles."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore.api.channels import goes_in_turn
from tvrestore.api.choice import Choice, choose
from tvrestore.api.inputs import observe
from tvrestore.api.job import Job
from tvrestore.api.masks import named_defects, warn_of_defects, without
from tvrestore.api.memory import working_bytes
from tvrestore.api.options import Options
from tvrestore.api.result import Result, with_image
from tvrestore.api.tiled import restore_in_tiles
from tvrestore.backends.devices import attempted, claimed, host_instead
from tvrestore.backends.protocol import Backend
from tvrestore.estimation.camera import measure_camera
from tvrestore.estimation.defects import Defects
from tvrestore.estimation.sampling import Sample, spread_parts
from tvrestore.operators.kernel import Kernel
from tvrestore.optics.checking import checked_kernel
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.support.arrays import Array, is_lazy, namespace, to_host, user_layout
from tvrestore.support.messages import warn_caller
from tvrestore.tiling.plan import memory_budget, smallest_tile

_LARGE_PSF = 50_000


def model_of(observation: Observation, psf: Any, options: Options) -> Model:
    kernel = (
        None
        if psf is None
        else checked_kernel(psf, observation.user_shape(), observation.channel_axis)
    )
    if kernel and kernel.taps[0].size == 1:
        kernel = None
    if kernel and options.boundary == "unknown" and kernel.taps[0].size > _LARGE_PSF:
        kernel = kernel.within(observation.space)
    return model_with(kernel, observation, options)


def model_with(kernel: Kernel | None, observation: Observation, options: Options) -> Model:
    model = options.model(kernel, len(observation.space))
    if model.tv == "vectorial" and len(observation.values) == 1:
        model = dataclasses.replace(model, tv="isotropic")
    if options.prior == "tv":
        return model
    camera, dark = measure_camera(spread_parts(observation), options.gain, options.offset)
    floor = max(dark, model.bounds[0]) if model.bounds else dark
    return dataclasses.replace(model, camera=camera, bounds=(floor, math.inf))


def allowing_for(
    defects: Defects | None, observation: Observation, model: Model
) -> tuple[Observation, Model]:
    """With None nobody has looked for them, so a warning says if there are any that matter."""
    if defects is not None:
        return without(defects, observation), dataclasses.replace(model, ceiling=defects.ceiling)
    if model.kernel and model.noise != "impulse":
        warn_of_defects(observation, model.kernel)
    return observation, model


def describe(
    image: Any, psf: Any, mask: Any, channel_axis: Any, options: Options
) -> tuple[Observation, Model]:
    observation = observe(image, mask, channel_axis, may_be_colour=psf is None)
    model = model_of(observation, psf, options)
    defects = named_defects(mask, observation, model.kernel) if isinstance(mask, str) else None
    return allowing_for(defects, observation, model)


def backend_for(observation: Observation, model: Model, options: Options) -> Backend:
    least = working_bytes(observation, model, options, "cuda", smallest_tile(observation, model))
    return backends.select(options.backend, options.workers, observation.values, least)


def prepare_job(
    observation: Observation,
    model: Model,
    options: Options,
    backend: Backend,
    choice: Choice | None = None,
) -> Job:
    with backend.activated():
        units = Units.of(observation.measured(), model)
    choice = choice or choose(Sample([observation], model), units, options, backend)
    return Job(observation, model, units, choice, backend)


def solve_anywhere(
    observation: Observation,
    model: Model,
    options: Options,
    reference: Any = None,
    choice: Choice | None = None,
) -> Result:
    """A `choice` of weight that was made before takes the place of the options'."""
    backend = backend_for(observation, model, options)
    is_split = goes_in_turn(observation, model, options, reference)
    needed = working_bytes(
        observation, model, options, backend.name, (1, *observation.space) if is_split else None
    )
    if is_lazy(observation.values) or needed > memory_budget(options.memory_limit, backend, needed):
        return restore_in_tiles(observation, model, options, backend, reference, choice)

    with claimed(backend, observation.values) as chosen:
        result = attempted(
            lambda: prepare_job(observation, model, options, chosen, choice).run(
                options, reference
            ),
            chosen,
        )
    if result is None:
        return _with_less_memory(observation, model, options, reference, choice, needed // 2)
    warn_if_cut_short(result.stop_reason, result.iterations, options.tol)
    return result


def _with_less_memory(
    observation: Observation,
    model: Model,
    options: Options,
    reference: Any,
    choice: Choice | None,
    limit: int,
) -> Result:
    """After a GPU has run out: smaller tiles, and if those cannot be had, the CPU."""
    if reference is None:
        smaller = dataclasses.replace(options, memory_limit=limit)
        with contextlib.suppress(MemoryError):
            result = restore_in_tiles(
                observation, model, smaller, backend_for(observation, model, smaller), None, choice
            )
            warn_caller("the GPU ran out of memory, so the image was solved in tiles")
            return result
    options = dataclasses.replace(
        options, backend=host_instead(options.backend, options.workers).name
    )
    result = solve_anywhere(observation.on_host(), model, options, to_host(reference), choice)
    return with_image(result, namespace(observation.values).asarray)


def scaled_psf(given: Any, model: Model, observation: Observation) -> Array | None:
    """The PSF as it is used, in a layout that `deblur` takes."""
    if model.kernel is None:
        return None if given is None else np.ones((1,) * len(observation.space))
    taps = model.kernel.taps
    return taps[0] if len(taps) == 1 else user_layout(taps, observation.channel_axis)
