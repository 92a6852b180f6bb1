"""Plug-and-play steps with any denoiser, from the TV result z::

    t = u + argmin ‖A x − data‖² + penalty ‖x − (z − u)‖²
    z ← denoiser(t, level)
    u ← memory (next level / level)² (t − z)

This is no minimisation, and it does not improve by running on.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator

from tvrestore.backends.patches import Patches
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Refine
from tvrestore.model.units import Units
from tvrestore.operators.base import NoSpectrum
from tvrestore.problems.inverse import InverseProblem
from tvrestore.refinement.channels import mixed
from tvrestore.refinement.data_step import data_steps
from tvrestore.refinement.given_denoiser import Function, GivenDenoiser
from tvrestore.refinement.nonlocal_ridge import NonlocalRidge
from tvrestore.refinement.turns import Turn, turns
from tvrestore.support.arrays import Array

Denoiser = Callable[[Array, Array, Turn], None]
"""``(z, t, turn)``: it overwrites the last picture z with t, less noise. Both have the turn's channels."""


def _on_the_best_canvas(problem: InverseProblem, x: Array) -> tuple[InverseProblem, Array]:
    """A lopsided convolution has a spectrum once the mirror image is taken as unknown."""
    try:
        problem.fidelity.operator.spectrum(problem.grid, problem.dtype)
    except NoSpectrum:
        if problem.model.blur and problem.model.blur.is_uniform:
            model = dataclasses.replace(problem.model.without_robustness(), boundary="unknown")
            wider = InverseProblem(problem.fidelity.function.data, 0.0, model, problem.backend)
            extended = problem.backend.empty(wider.shape, wider.dtype)
            problem.backend.extend(extended, x, model.margins(x.shape[1:]))
            return wider, extended
    return problem, x


def refinement_steps(
    problem: InverseProblem,
    x: Array,
    schedule: Refine,
    units: Units,
    observation: Observation,
    given: Function | None = None,
) -> Iterator[Callable[[], Array]]:
    """After each step, a function that gives the frame so far in the solvers' units.

    x and the problem are used up. There are no steps for a sliver of a tile, in which our patches do not fit.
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
    towards_data, start = data_steps(problem, x, schedule)
    z, u = backend.combine(x, (1.0, start)), backend.zeros(x.shape, x.dtype)
    t = backend.empty(x.shape if given else (1, *x.shape[1:]), x.dtype)

    def frame(is_last: bool) -> Array:
        blend, out = (u, z) if is_last else (backend.empty(x.shape, x.dtype) for _ in range(2))
        backend.combine(blend, (style.share, z), (1 - style.share, start))
        return mixed(out, schedule.basis.T, blend, backend)[problem.frame]

    for step, penalty in enumerate(schedule.penalties):
        for turn in turns(schedule, step, units, apart=not given):
            own_z, own_u = z[turn.channels], u[turn.channels]
            backend.combine(t, (penalty, own_z), (-penalty, own_u))
            for number, data_step in enumerate(towards_data[turn.channels]):
                data_step(t[number : number + 1], penalty)
            denoiser(own_z, backend.combine(t, (1.0, t), (1.0, own_u)), turn)
            backend.combine(own_u, (turn.memory, t), (-turn.memory, own_z))
        yield functools.cache(functools.partial(frame, step == len(schedule.penalties) - 1))
