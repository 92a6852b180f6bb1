"""Plug-and-play steps with any denoiser, from the TV result z::

    t = u + argmin ‖A x − data‖² + tie ‖x − (z − u)‖²
    z ← denoiser(t, level)
    u ← memory (next level / level)² (t − z)

This is no minimisation, and it does not improve by running on.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.operators.base import NoSpectrum
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.problems.observation import Observation, Units
from tvrestore.refinement.channels import mixed
from tvrestore.refinement.data_step import DataStep
from tvrestore.refinement.given_denoiser import Function, GivenDenoiser
from tvrestore.refinement.nonlocal_ridge import NonlocalRidge
from tvrestore.refinement.schedule import Schedule
from tvrestore.support.arrays import Array

Denoiser = Callable[[Array, Array, float], None]
"""``(z, t, level)``: it overwrites the last picture z with t, less noise of that level."""


def _on_the_best_canvas(problem: ImageTerms, x: Array) -> tuple[ImageTerms, Array]:
    """A lopsided convolution has a spectrum once the mirror image is taken as unknown."""
    try:
        problem.fidelity.operator.spectrum(problem.grid, problem.dtype)
    except NoSpectrum:
        if problem.model.blur and problem.model.blur.is_uniform:
            model = dataclasses.replace(problem.model, boundary="unknown")
            wider = ImageTerms(problem.fidelity.function.data, 0.0, model, problem.backend)
            extended = problem.backend.empty(wider.shape, wider.dtype)
            problem.backend.extend(extended, x, model.margins(x.shape[1:]))
            return wider, extended
    return problem, x


def refinement_steps(
    problem: ImageTerms,
    x: Array,
    schedule: Schedule,
    units: Units,
    observation: Observation,
    given: Function | None = None,
) -> Iterator[Callable[[], Array]]:
    """After each step, a function that gives the frame so far in the solvers' units. x is used up.

    There are no steps for a sliver of a tile, in which our patches do not fit.
    """
    problem, x = _on_the_best_canvas(problem, x)
    backend, style = problem.backend, schedule.style
    denoiser: Denoiser
    if given:
        denoiser = GivenDenoiser(given, observation, problem, schedule, units)
    elif Patches(problem.grid.space, schedule.cubes).fits:
        denoiser = NonlocalRidge(problem, x, schedule, units)
    else:
        return
    levels = np.divide(schedule.levels, units.scale).tolist()
    start = mixed(backend.empty(x.shape, x.dtype), schedule.basis, x, backend)
    data_step, t = DataStep(problem, schedule, start), x
    z, u = backend.copy(start), backend.zeros(x.shape, x.dtype)
    memory = style.memory * (levels[-1] / levels[-2]) ** 2

    def frame() -> Array:
        blend = backend.combine(data_step.spare, (style.share, z), (1 - style.share, start))
        return mixed(t, schedule.basis.T, blend, backend)[problem.frame]

    for level, tie in zip(levels, schedule.ties, strict=True):
        data_step(t, z, u, tie)
        denoiser(z, t, level)
        backend.combine(u, (memory, t), (-memory, z))
        yield frame
