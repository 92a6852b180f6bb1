"""Plug-and-play steps with a non-local ridge filter, from the TV result z::

    t = u + argmin ‖A x − data‖² + tie ‖x − (z − u)‖²
    z ← filter(t, with the pilot z + 0.35 (t − z))
    u ← memory (next level / level)² (t − z)

The filter is that of Herbreteau and Kervrann's NL-Ridge. This is no minimisation, and it does not
improve by running on.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.backends.protocol import Backend, Diagonal
from tvrestore.estimation.noise_model import relative_variance
from tvrestore.operators.blur import DiagonalBlur, LopsidedBlur
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.problems.observation import Units
from tvrestore.refinement.schedule import Schedule
from tvrestore.support.arrays import Array, to_host

_PILOT = 0.35


def _mixed(out: Array, matrix: Array, x: Array, backend: Backend) -> Array:
    """Of channels. A matrix of another size than 3 is the identity."""
    if len(x) != 3:
        return backend.combine(out, (1.0, x))
    for channel, row in enumerate(matrix.tolist()):
        backend.combine(out[channel], *((factor, x[i]) for i, factor in enumerate(row)))
    return out


class _DataStep:
    """In the filter's channels, and with each frequency trusted as far as its noise allows."""

    def __init__(self, problem: ImageTerms, schedule: Schedule, start: Array) -> None:
        self._settled = schedule.style.settled if len(start) == 3 else 0.0
        self._colours = [start[1], start[2]] if self._settled else []
        self._problem, self._basis, backend = problem, schedule.basis, problem.backend
        kernel, whitening = problem.model.kernel, schedule.whitening
        self._whiten = self._system = None
        self._spare, self._target = (backend.empty(problem.shape, problem.dtype) for _ in range(2))
        if whitening is not None:
            self._whiten = self._system = DiagonalBlur(
                Kernel(whitening), problem.grid, problem.dtype, backend
            )
            if kernel:
                self._system = DiagonalBlur(
                    kernel.followed_by(Kernel(whitening)), problem.grid, problem.dtype, backend
                )
                self._system.transform = self._whiten.transform
        elif isinstance(problem.fidelity.operator, DiagonalBlur):
            self._system = problem.fidelity.operator

    def __call__(self, out: Array, z: Array, u: Array, tie: float) -> None:
        problem, backend, spare, target = (
            self._problem,
            self._problem.backend,
            self._spare,
            self._target,
        )
        # What was not measured, or is saturated, is taken from the picture so far.
        term = problem.fidelity.function
        blurred = problem.fidelity.blurred(_mixed(spare, self._basis.T, z, backend))
        backend.residual(out, blurred, term.data, term.ceiling)
        _mixed(target, self._basis, backend.combine(out, (1.0, blurred), (-1.0, out)), backend)
        for channel, settled in enumerate(self._colours, start=1):
            backend.combine(
                target[channel], (1 - self._settled, target[channel]), (self._settled, settled)
            )
        if self._whiten:
            spare, target = target, self._whiten.apply(target, spare)
        backend.combine(spare, (tie, z), (-tie, u))
        if system := self._system:
            system.transform.solve(
                out, spare, Diagonal(tie, 1.0, 0.0, system.symbol), target=target
            )
            backend.combine(out, (1.0, out), (1.0, u))
        else:
            backend.combine(out, (1 / (1 + tie), target), (1 / (1 + tie), spare), (1.0, u))


def _on_a_diagonal_canvas(problem: ImageTerms, x: Array) -> tuple[ImageTerms, Array]:
    """No transform diagonalises a lopsided blur with a mirror, so the mirror image becomes unknown."""
    if not isinstance(problem.fidelity.operator, LopsidedBlur):
        return problem, x
    model = dataclasses.replace(problem.model, boundary="unknown")
    wider = ImageTerms(problem.fidelity.function.data, 0.0, model, problem.backend)
    extended = problem.backend.empty(wider.shape, wider.dtype)
    problem.backend.extend(extended, x, model.margins(x.shape[1:]))
    return wider, extended


def _relative_variances(brightness: Array, patches: Patches, schedule: Schedule) -> Array:
    """At the middle of each reference patch."""
    middles = (
        corners + side // 2 for corners, side in zip(patches.corners, patches.sides, strict=True)
    )
    at = brightness.reshape(patches.size)[np.ix_(*middles)]
    return np.maximum(relative_variance(schedule.noise, at), 0.05)


def refine(problem: ImageTerms, x: Array, schedule: Schedule, units: Units) -> Array:
    """From the solvers' x to the refined frame. x is used up."""
    problem, x = _on_a_diagonal_canvas(problem, x)
    backend, channels = problem.backend, range(len(x))
    layouts = [Patches(problem.grid.space, schedule.cubes, shifted) for shifted in (False, True)]
    if not layouts[0].fits:  # a sliver of a tile
        return x[problem.frame]
    guide = backend.zeros(problem.grid.space, x.dtype)
    for channel in channels:
        backend.combine(guide, (1.0, guide), (1 / len(x), x[channel]))
    tables = [backend.match_patches(guide, layout) for layout in layouts]
    brightness = to_host(guide) * units.scale + units.offset
    variances = [
        backend.asarray(_relative_variances(brightness, p, schedule), x.dtype) for p in layouts
    ]
    del brightness

    style, levels = schedule.style, np.divide(schedule.levels, units.scale).tolist()
    start = _mixed(backend.empty(x.shape, x.dtype), schedule.basis, x, backend)
    data_step, t, pilot = _DataStep(problem, schedule, start), x, guide
    z, u = backend.copy(start), backend.zeros(x.shape, x.dtype)
    for step, (level, tie) in enumerate(zip(levels, schedule.ties, strict=True)):
        data_step(t, z, u, tie)
        table, layout = tables[step % 2], layouts[step % 2]
        for c in channels:
            own = level * (style.colour if c and len(x) == 3 else 1)
            backend.combine(pilot, (1 - _PILOT, z[c]), (_PILOT, t[c]))
            backend.filter_groups(z[c], t[c], pilot, table, variances[step % 2] * own**2, layout)
        memory = style.memory * (levels[-1] / levels[-2]) ** 2
        backend.combine(u, (memory, t), (-memory, z))
    backend.combine(z, (style.share, z), (1 - style.share, start))
    return _mixed(t, schedule.basis.T, z, backend)[problem.frame]
