"""Our denoiser: Herbreteau and Kervrann's NL-Ridge, on groups of patches that are matched once."""

from __future__ import annotations

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.model.noise import relative_variance
from tvrestore.model.stages import Refine
from tvrestore.model.units import Units
from tvrestore.problems.inverse import InverseProblem
from tvrestore.refinement.turns import Turn
from tvrestore.support.arrays import Array, to_host

# Chosen on simulated blur and noise on sample pictures, and the real camera noise.
_PILOT = 0.35
"""How far the pilot lies from the last picture towards the noisy one."""
_LEAST_VARIANCE = 0.05
"""The least variance of the noise, over its mean."""


def _relative_variances(
    brightness: Array, patches: Patches, schedule: Refine, units: Units
) -> Array:
    """At the middle of each reference patch."""
    middles = (
        corners + side // 2 for corners, side in zip(patches.corners, patches.sides, strict=True)
    )
    at = brightness.reshape(patches.size)[np.ix_(*middles)] * units.scale + units.offset
    return np.maximum(relative_variance(schedule.noise, at), _LEAST_VARIANCE)


class NonlocalRidge:
    """It matches patches on the TV result x, on two grids that take turns."""

    def __init__(self, problem: InverseProblem, x: Array, schedule: Refine, units: Units) -> None:
        self._backend = backend = problem.backend
        self._colour = schedule.style.colour if len(x) == 3 else 1.0
        self._pilot = guide = backend.zeros(problem.grid.space, x.dtype)
        for channel in range(len(x)):
            backend.combine(guide, (1.0, guide), (1 / len(x), x[channel]))
        brightness, self._groupings = to_host(guide), []
        for shifted in (False, True):
            layout = Patches(problem.grid.space, schedule.cubes, shifted)
            variances = _relative_variances(brightness, layout, schedule, units)
            table = backend.match_patches(guide, layout)
            self._groupings.append((layout, table, backend.asarray(variances, x.dtype)))

    def __call__(self, z: Array, noisy: Array, turn: Turn) -> None:
        backend, (layout, table, variances) = self._backend, self._groupings[turn.step % 2]
        level = turn.level * (self._colour if turn.channels.start else 1)
        backend.combine(self._pilot, (1 - _PILOT, z[0]), (_PILOT, noisy[0]))
        backend.filter_groups(z[0], noisy[0], self._pilot, table, variances * level**2, layout)
